"""/workers"""

from apiflask import APIBlueprint

from bootfit.schema.wire import Workforce
from bootfit_service.api.backend import backend
from bootfit_store.workers import workforce

routes = APIBlueprint("workers", __name__)


@routes.get("/workers")
@routes.output(Workforce)
def listed() -> Workforce:
    """The live workers, and the work that waits for them"""
    return workforce(backend().database)
