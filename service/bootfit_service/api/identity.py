"""Bearer tokens, and the route that says whose one is."""

from apiflask import APIBlueprint
from flask import g, request

from bootfit.schema.wire import Identity
from bootfit_service.api.backend import backend
from bootfit_service.api.problems import rejection
from bootfit_store.accounts import User, user_with

_OPEN_BLUEPRINTS = ("health", "openapi", "swagger_ui")

routes = APIBlueprint("identity", __name__)


def require_token() -> None:
    """Runs before every request, so that a new route is closed unless it is listed as open."""
    if request.blueprint in _OPEN_BLUEPRINTS or request.url_rule is None:
        return
    if "web" in request.blueprints:  # which has a guard of its own
        return
    g.user = bearer()
    if g.user is None:
        denial = rejection(401, "unauthorized", "a valid token is needed, as in `Authorization: Bearer TOKEN`")
        denial.headers["WWW-Authenticate"] = "Bearer"
        raise denial


def bearer() -> User | None:
    given = request.authorization
    return user_with(backend().database, given.token) if given and given.type == "bearer" and given.token else None


def current_user() -> User:
    user: User = g.user
    return user


@routes.get("/me")
@routes.output(Identity)
def me() -> Identity:
    """Whose token this is"""
    return Identity(
        user=current_user().name, admin=current_user().admin, max_upload_bytes=backend().settings.max_upload_bytes
    )
