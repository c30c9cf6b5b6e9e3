"""Bearer tokens, and the route that says whose one is."""

from apiflask import APIBlueprint, HTTPTokenAuth

from bootfit.schema.wire import Identity
from bootfit_service.api.backend import backend
from bootfit_store.accounts import User, user_with

_auth = HTTPTokenAuth(scheme="Bearer")


def _user_with(token: str) -> User | None:
    return user_with(backend().database, token) if token else None


_auth.verify_token(_user_with)


def guarded(name: str, module: str) -> APIBlueprint:
    """A blueprint whose every route needs a token."""
    blueprint = APIBlueprint(name, module)
    blueprint.before_request(blueprint.auth_required(_auth)(lambda: None))
    return blueprint


def current_user() -> User:
    user = _auth.current_user
    assert isinstance(user, User)
    return user


routes = guarded("identity", __name__)


@routes.get("/me")
@routes.output(Identity)
def me() -> Identity:
    """Whose token this is"""
    return Identity(user=current_user().name, admin=current_user().admin)
