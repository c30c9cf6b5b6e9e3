"""Signing in and out, and the proof that a form came from one of these pages."""

import hashlib
import hmac
import re
import secrets

from apiflask import APIBlueprint
from flask import g, make_response, redirect, render_template, request, url_for
from werkzeug import Response

from bootfit_service.api.backend import backend
from bootfit_service.api.identity import bearer
from bootfit_service.api.problems import rejection
from bootfit_store import accounts

_OPEN = ("web.static", "web.stylesheet")
_SIGN_IN = "web.sessions.sign_in"

routes = APIBlueprint("sessions", __name__, enable_openapi=False)


def require_session() -> Response | None:
    """Runs before every page, so that a new one is closed, and its forms checked, unless it is listed as open."""
    if request.endpoint in _OPEN:
        return None
    g.secret = request.cookies.get(_cookie_name(), "")
    g.user = accounts.browser_user(backend().database, g.secret) if g.secret else bearer()
    if request.endpoint == _SIGN_IN:
        request.max_content_length = 1 << 16
    elif g.user is None:
        back = request.full_path.removesuffix("?") if request.method == "GET" else None
        return redirect(url_for(_SIGN_IN, next=back), 303)
    if request.method == "POST":
        given = request.form.get("csrf", "").encode(errors="replace")
        if not (g.secret and hmac.compare_digest(given, csrf_token().encode())):
            raise rejection(403, "forbidden", "this form is out of date, or from another site; reload its page")
    return None


def csrf_token() -> str:
    """Only a page that was given to the cookie's holder has it."""
    return hmac.new(g.secret.encode(errors="replace"), b"csrf", hashlib.sha256).hexdigest()


@routes.route("/login", methods=["GET", "POST"])
def sign_in() -> Response:
    token = request.form.get("token", "").strip()
    if secret := token and accounts.begin_browser_session(backend().database, token):
        wanted = request.args.get("next", "")
        is_own_page = re.fullmatch(r"/(?![/\\])[^\x00-\x20]*", wanted)
        return _with_cookie(redirect(wanted if is_own_page else url_for("web.jobs.listed"), 303), secret)
    g.secret = g.secret or secrets.token_urlsafe(32)  # of no session, but good for this form
    refused = request.method == "POST"
    return _with_cookie(
        make_response(render_template("login.html", refused=refused), 401 if refused else 200), g.secret
    )


@routes.post("/logout")
def sign_out() -> Response:
    accounts.end_browser_session(backend().database, g.secret)
    response = redirect(url_for(_SIGN_IN), 303)
    response.delete_cookie(_cookie_name(), httponly=True, samesite="Lax")
    return response


def _with_cookie(response: Response, secret: str) -> Response:
    secure = request.is_secure or request.headers.get("X-Forwarded-Proto") == "https"
    # Lax and not Strict, so that a link from a colleague opens signed in.
    response.set_cookie(_cookie_name(), secret, accounts.BROWSER_SESSION, httponly=True, samesite="Lax", secure=secure)
    return response


def _cookie_name() -> str:
    """Browsers share cookies among a host's ports."""
    port = request.host.rpartition(":")[2]
    return f"bootfit_{port}" if port.isdecimal() else "bootfit"
