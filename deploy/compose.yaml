# A whole service on one host. Put POSTGRES_PASSWORD in deploy/.env, and the certificate in deploy/tls.
x-bootfit: &bootfit
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  environment: &environment
    BOOTFIT_DATABASE_URL: postgresql://bootfit@database/bootfit
    BOOTFIT_BROKER_URL: redis://broker
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
  depends_on:
    database:
      condition: service_healthy
    broker:
      condition: service_started

services:
  database:
    image: postgres:16
    restart: unless-stopped
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: bootfit
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, localhost, --username, bootfit]
      interval: 2s
      retries: 30

  broker:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]

  api:
    <<: *bootfit
    command: [api, --host, 0.0.0.0]
    environment:
      <<: *environment
      # Only the containers here can reach its port, so it may believe the proxy that a request came by HTTPS.
      FORWARDED_ALLOW_IPS: "*"

  worker:
    <<: *bootfit
    command: [worker]

  proxy:
    image: nginx:stable
    restart: unless-stopped
    ports:
      - "443:443"
    volumes:
      - ./nginx.conf:/etc/nginx/conf.d/default.conf:ro
      - ./nginx-compose.conf:/etc/bootfit/nginx/compose.conf:ro
      - ./tls:/etc/bootfit/tls:ro

volumes:
  database:
