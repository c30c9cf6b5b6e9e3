"""/metrics, for Prometheus. The gauges come from SQL, so every API process gives the same."""

import time
from collections.abc import Iterator
from typing import get_args

from apiflask import APIFlask
from flask import Response, g, request
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bootfit.schema.wire import JobState
from bootfit_service.api.backend import Backend
from bootfit_store import workers
from bootfit_store.versions import own_version


class _Gauges(Collector):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[GaugeMetricFamily]:
        database = self._backend.database
        states = dict.fromkeys(get_args(JobState), 0) | workers.jobs_by_state(database)
        yield _by("state", "bootfit_jobs", "Stored jobs", states)
        yield _by("version", "bootfit_workers", "Live workers", {own_version(): 0} | workers.live_workers(database))
        cut_off = workers.live_workers(database).total() - workers.live_workers(database, with_broker=True).total()
        for name, meaning, value in (
            ("bootfit_workers_without_broker", "Live workers that cannot reach the broker", max(cut_off, 0)),
            ("bootfit_pending_chunks", "Chunks that wait for a worker", workers.pending_chunks(database).total()),
            ("bootfit_longest_wait_seconds", "The age of the oldest queued job", workers.longest_wait(database)),
            ("bootfit_broker_up", "Whether the broker answers", self._backend.wakeups.queued() is not None),
        ):
            yield GaugeMetricFamily(name, meaning, value)


def _by(label: str, name: str, meaning: str, counts: dict[str, int]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


def measure(app: APIFlask, backend: Backend) -> None:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Gauges(backend))
    seconds = Histogram(
        "bootfit_request_seconds",
        "The time to answer, long polls included",
        ["route", "status"],
        registry=registry,
        buckets=(0.01, 0.1, 1, 10, 60),
    )

    @app.before_request
    def begin() -> None:
        g.began = time.perf_counter()

    @app.after_request
    def end(response: Response) -> Response:
        seconds.labels(request.endpoint or "none", response.status_code).observe(time.perf_counter() - g.began)
        return response

    @app.get("/metrics")
    @app.doc(hide=True)
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)
