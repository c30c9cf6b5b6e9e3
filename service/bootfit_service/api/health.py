"""The routes that a supervisor or a load balancer asks. They need no token."""

from apiflask import APIBlueprint

from bootfit.schema.wire import Health
from bootfit_service.api.backend import backend
from bootfit_service.api.problems import rejection
from bootfit_store.versions import own_version
from bootfit_store.workers import live_workers

routes = APIBlueprint("health", __name__)


@routes.get("/healthz")
@routes.output(Health)
def healthz() -> Health:
    """The process lives"""
    return Health()


@routes.get("/readyz")
@routes.output(Health)
@routes.doc(responses={503: "The database, the broker or a worker is missing"})
def readyz() -> Health:
    """A submitted job would run"""
    if not (live := live_workers(backend().database))[own_version()]:
        raise rejection(503, "unavailable", f"no worker {'of this version ' if live else ''}is running")
    if backend().wakeups.queued() is None:
        raise rejection(503, "unavailable", "the broker is out of reach")
    if not live_workers(backend().database, with_broker=True)[own_version()]:
        raise rejection(503, "unavailable", "no worker can reach the broker, so jobs begin up to a second late")
    return Health()
