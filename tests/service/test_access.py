import re
import subprocess

import httpx
import pytest

import bootfit
from benchmarks.site import COMMAND, environment
from bootfit_service.api.backend import Backend
from bootfit_service.app import create_app
from bootfit_store import accounts
from bootfit_store.settings import Settings
from tests.service.processes import DIRECT, ENDLESS, database_of, new_member, signed_in

OPEN = {
    "health.healthz",
    "health.readyz",
    "openapi.spec",
    "swagger_ui.show",
    "web.static",
    "web.stylesheet",
    "web.sessions.sign_in",
}
OWNERS_ONLY = {"jobs.cancel", "jobs.delete", "datasets.delete", "streams.append", "streams.delete", "web.jobs.cancel"}


@pytest.fixture(scope="module")
def routes(service, dataset, finished):
    """Every route that the app has, documented or not, aimed at the administrator's things."""
    service.http.post("/streams/owned/batches", content="x\n1\n")
    backend = Backend(Settings(database_url=service.database_url, broker_url="redis://unused.invalid"))
    values = {
        "job_id": finished.id,
        "dataset_id": dataset.id,
        "name": "owned",
        "filename": "pages.js",
        "path": "index.css",
    }
    return [
        (rule.endpoint, verb, service.url + re.sub(r"<(?:\w+:)?(\w+)>", lambda name: values[name[1]], rule.rule))
        for rule in create_app(backend).url_map.iter_rules()
        for verb in rule.methods - {"HEAD", "OPTIONS"}
    ]


def test_no_token_and_a_revoked_one_open_only_health_docs_and_the_sign_in(service, routes):
    _, token = new_member(service)
    browser, csrf = signed_in(service, token)
    with database_of(service) as database:
        accounts.revoke_token(database, token)
    assert {endpoint for endpoint, _, _ in routes} > OPEN
    for endpoint, verb, url in (route for route in routes if route[0] not in OPEN):
        with httpx.Client(**DIRECT) as stranger:
            answers = [
                stranger.request(verb, url),
                stranger.request(verb, url, headers={"Authorization": f"Bearer {token}"}),
                stranger.request(verb, url, headers={"Authorization": "Basic YTpi"}),
                browser.request(verb, url, data={"csrf": csrf}),
            ]
        for answer in answers:
            if endpoint.startswith("web."):
                assert (answer.status_code, answer.headers["Location"][:6]) == (303, "/login"), endpoint
            else:
                assert (answer.status_code, answer.json()["error"]["code"]) == (401, "unauthorized"), endpoint


def test_another_member_reads_everything_and_changes_nothing_of_the_owners(service, routes):
    _, token = new_member(service)
    browser, csrf = signed_in(service, token)
    forbidden = set()
    for endpoint, verb, url in routes:
        if endpoint.startswith("web.sessions"):
            continue
        if endpoint.startswith("web."):
            answer = browser.request(verb, url.replace("/owned", "/result.json"), data={"csrf": csrf})
        else:
            answer = httpx.request(verb, url, content="x\n1\n", headers={"Authorization": f"Bearer {token}"}, **DIRECT)
        assert verb != "GET" or answer.status_code == 200, endpoint
        if answer.status_code == 403:
            forbidden.add(endpoint)
    assert forbidden == OWNERS_ONLY
    assert service.client.stream_info("owned").rows == 1


def test_the_owner_and_an_administrator_may(service, dataset):
    with bootfit.Client(service.url, new_member(service)[1]) as member:
        mine, theirs = (member.submit(ENDLESS, dataset) for _ in range(2))
        assert mine.cancel().state == service.client.job(theirs.id).cancel().state == "cancelled"


def test_a_cookie_opens_no_api_route_and_no_form_without_its_token(service, finished):
    browser, csrf = signed_in(service, service.token)
    assert browser.get("/api/v1/me").status_code == 401
    for wrong in ({}, {"csrf": "é"}, {"csrf": signed_in(service, service.token)[1]}):
        assert browser.post(f"/jobs/{finished.id}/rerun", data=wrong).status_code == 403
    assert httpx.post(f"{service.url}/login", data={"token": service.token}, **DIRECT).status_code == 403
    kept = dict(browser.cookies)
    browser.post("/logout", data={"csrf": csrf})
    assert httpx.get(service.url, cookies=kept, **DIRECT).status_code == 303


@pytest.mark.parametrize(
    "wanted", ["/workers", "//elsewhere.invalid", "/\\elsewhere.invalid", "https://elsewhere.invalid", "/\t/x"]
)
def test_signing_in_sets_a_guarded_cookie_and_leads_only_to_own_pages(service, wanted):
    browser, csrf = signed_in(service, service.token)
    answer = browser.post(
        "/login",
        params={"next": wanted},
        data={"csrf": csrf, "token": service.token},
        headers={"X-Forwarded-Proto": "https"},
    )
    assert answer.headers["Location"] == ("/workers" if wanted == "/workers" else "/")
    assert {"HttpOnly", "SameSite=Lax", "Secure"} < set(answer.headers["Set-Cookie"].split("; "))
    assert service.token not in answer.headers["Set-Cookie"]
    assert "default-src 'self'" in answer.headers["Content-Security-Policy"]


def test_users_and_tokens_from_the_command_line(service):
    def run(*words):
        variables = environment(database_url=service.database_url)
        return subprocess.run([*COMMAND, *words], env=variables, capture_output=True, text=True)

    def status(token):
        return service.http.get("/me", headers={"Authorization": f"Bearer {token}"}).status_code

    first = run("user", "add", "newcomer").stdout.strip()
    second = run("token", "create", "newcomer", "--label", "cluster").stdout.strip()
    (listed,) = [line for line in run("token", "list", "newcomer").stdout.splitlines() if "cluster" in line]
    run("token", "revoke", listed.split()[0])
    assert (status(first), status(second)) == (200, 401)
    run("user", "change", "newcomer", "--disable")
    assert status(first) == 401
    assert re.search(r"newcomer +member +disabled", run("user", "list").stdout)
    refused = run("token", "create", "stranger")
    assert (refused.returncode, refused.stderr) == (2, "error: there is no user 'stranger'\n")
