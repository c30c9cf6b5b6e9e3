# From the repository's root: docker build -f deploy/Dockerfile -t bootfit .
FROM python:3.11-slim
COPY . /source
RUN pip install --no-cache-dir "/source[server,postgres]" && useradd --create-home bootfit
USER bootfit
# Compiled now, so that a worker is ready in seconds. It compiles again on another kind of processor.
ENV NUMBA_CACHE_DIR=/home/bootfit/kernels
RUN python -m bootfit_worker.kernel_check --compile
EXPOSE 8750
ENTRYPOINT ["bootfit"]
CMD ["api", "--host", "0.0.0.0"]
