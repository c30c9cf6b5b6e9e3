"""The client behind what stands between it and a server: a scripted gateway, and proxies named in the environment."""

import json
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx
import pytest

import bootfit
from benchmarks.site import free_port
from bootfit.proxies import proxy_for
from tests.service.processes import DIRECT, SMALL

ELSEWHERE = "http://bootfit.invalid:8750"  # which no test looks up: it is refused, or goes to the gateway


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in ("http", "https", "all", "no"):
        for variable in (f"{name}_proxy", f"{name}_proxy".upper()):
            monkeypatch.delenv(variable, raising=False)


@pytest.fixture
def gateway(service):
    """Gives each answer in its `script`, and after those the service's, without the headers of this release."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.seen.append((time.time(), self.path, body))
            if server.script:
                (status, headers), content = server.script.pop(0), b"<html>"
            else:
                url = service.url + self.path.removeprefix(ELSEWHERE)
                answer = httpx.request(self.command, url, content=body, headers=dict(self.headers), **DIRECT)
                status, headers, content = answer.status_code, {}, answer.content
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(content)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

        def do_POST(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.script, server.seen, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_busy_gateway_is_tried_again_and_not_before_it_says(service, gateway):
    date = int(time.time()) + 2
    gateway.script += [(429, {"Retry-After": 1}), (503, {"Retry-After": formatdate(date, usegmt=True)})]
    gateway.script += [(408, {}), (429, {"Retry-After": "soon"})]
    with bootfit.Client(gateway.url, service.token) as client:
        assert client.identity().admin
    times = [when for when, _, _ in gateway.seen]
    assert (len(times), times[1] - times[0] >= 1, times[2] >= date) == (5, True, True)


def test_a_wait_beyond_the_clients_patience_is_reported_and_not_sat_out(service, gateway):
    gateway.script += [(429, {"Retry-After": 7200}), (413, {})]
    with bootfit.Client(gateway.url, service.token) as client:
        with pytest.raises(bootfit.Unreachable, match=r"429 Too Many Requests; .* 7200 s"):
            client.identity()
        with pytest.raises(bootfit.ServerError, match="proxy in front of the server"):
            client.upload(SMALL[1])


def test_a_server_of_the_first_release_gets_only_requests_that_it_knows(service, gateway):
    with bootfit.Client(gateway.url, service.token) as client:
        assert [client.submit(*SMALL).result().groups[0].n for _ in range(2)] == [3, 3]
    submissions = [json.loads(body) for _, path, body in gateway.seen if path.endswith("/jobs")]
    assert [set(one) for one in submissions] == [{"dataset", "spec", "tags", "cache"}] * 2


def test_a_proxy_is_used_whatever_else_no_proxy_holds_and_is_named_when_it_fails(service, gateway, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "[::1], fe80::/10,<local>;*.example.org:*,http://[")
    monkeypatch.setenv("HTTP_PROXY", gateway.url)
    with bootfit.Client(ELSEWHERE, service.token) as client:
        assert client.identity().admin
    monkeypatch.setenv("HTTP_PROXY", f"user:secret@127.0.0.1:{free_port()}")
    with pytest.raises(bootfit.Unreachable, match=r"from HTTP_PROXY.*NO_PROXY") as raised:
        bootfit.Client(ELSEWHERE, service.token, patience=0).identity()
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize(("scheme", "words"), [("socks5h", "pip install socksio"), ("socks4", "socks4:// proxy")])
def test_a_socks_proxy_is_explained_unless_it_does_not_apply(monkeypatch, scheme, words):
    monkeypatch.setattr("bootfit.proxies.find_spec", lambda _: None)
    monkeypatch.setenv("ALL_PROXY", f"{scheme}://127.0.0.1:{free_port()}")
    with pytest.raises(bootfit.Unreachable, match=f"ALL_PROXY.*{words}.*NO_PROXY"):
        bootfit.Client(ELSEWHERE, "token")
    monkeypatch.setenv("NO_PROXY", "invalid")
    bootfit.Client(ELSEWHERE, "token").close()


@pytest.mark.parametrize(
    ("entries", "direct", "proxied"),
    [
        (".uni.edu", "fit.uni.edu", "fit.muni.edu"),
        ("other, *.UNI.edu", "uni.edu", "edu"),
        ("10.0.0.0/8", "10.1.2.3", "110.1.2.3"),
        ("192.168.*", "192.168.0.4", "192.169.0.4"),
        ("fit:8750 [fd00::1]", "fit:8750", "fit:8751"),
        ("fd00::/8", "[fd00::1]", "[fe00::1]"),
    ],
)
def test_the_forms_of_no_proxy(monkeypatch, entries, direct, proxied):
    monkeypatch.setenv("HTTPS_PROXY", "proxy:3128")
    monkeypatch.setenv("NO_PROXY", entries)
    assert [proxy_for(urlsplit(f"https://{host}")) is None for host in (direct, proxied)] == [True, False]
