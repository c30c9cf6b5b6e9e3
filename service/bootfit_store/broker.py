"""How the broker is reached: by Celery for wake-ups, and directly for all else."""

from celery import Celery
from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from bootfit_store.broker_url import with_verification

PATIENCE = {"socket_timeout": 2, "socket_connect_timeout": 2}


def celery_app(url: str, queue: str, **transport_options: object) -> Celery:
    app = Celery("bootfit", broker=with_verification(url), set_as_current=False, fixups=[])
    app.conf.update(
        task_default_queue=queue,
        task_ignore_result=True,
        accept_content=["json"],
        # Leases give redelivery. With late acknowledgement, a worker exits if the broker dies under a task.
        broker_transport_options={"ack_emulation": False, **transport_options},
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
    )
    return app


def redis_client(url: str) -> Redis:
    if url.startswith("redis+socket://"):  # Celery's spelling
        url = url.replace("redis+socket", "unix", 1).replace("virtual_host=", "db=")
    return Redis.from_url(with_verification(url), retry=Retry(NoBackoff(), 0), protocol=2, **PATIENCE)
