"""Which proxy, if any, the environment names for a server.

httpx would read these variables itself, but one entry that it cannot parse stops it, even if that is about other hosts.
"""

import ipaddress
import re
from contextlib import suppress
from fnmatch import fnmatchcase
from importlib.util import find_spec
from typing import NamedTuple
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies

from bootfit.errors import Unreachable

_LOOPBACK = ("127.0.0.1", "localhost", "::1")  # a cluster's proxy cannot reach this host's


class Proxy(NamedTuple):
    """`advice` is for an error message, and holds no password."""

    url: str
    advice: str


def proxy_for(server: SplitResult) -> Proxy | None:
    host, named = server.hostname or "", {} if server.hostname in _LOOPBACK else getproxies()
    key = next((key for key in (server.scheme, "all") if named.get(key)), None)
    entries = re.split(r"[\s,;]+", named.get("no", "").strip("\"' ").lower())
    port = server.port or (443 if server.scheme == "https" else 80)
    if key is None or any(_covers(entry, host, port) for entry in entries):
        return None
    url = named[key] if "://" in named[key] else f"http://{named[key]}"
    scheme, variable = url.partition("://")[0].lower(), f"{key.upper()}_PROXY"
    direct = f"to reach {host} directly, add it to NO_PROXY"
    if scheme not in ("http", "https", "socks5", "socks5h"):
        raise Unreachable(
            f"{variable} names a {scheme}:// proxy, but only http, https and socks5 can be used; {direct}"
        )
    if scheme.startswith("socks") and find_spec("socksio") is None:
        raise Unreachable(f"{variable} names a SOCKS proxy, which needs `pip install socksio`; or, {direct}")
    try:
        address = urlsplit(url)
        shown = f"{address.hostname}:{address.port}" if address.port else address.hostname
    except ValueError:
        raise Unreachable(f"{variable} does not hold a proxy's address; correct it or, {direct}") from None
    return Proxy(url, f"this went through the proxy {shown}, from {variable}; {direct}")


def _covers(entry: str, host: str, port: int) -> bool:
    """An entry of NO_PROXY is a host, a domain, a pattern such as 10.*, or a network such as 10.0.0.0/8."""
    entry = entry.rpartition("://")[2].removesuffix("/").removesuffix(f":{port}").strip("[]")
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    return bool(entry) and (fnmatchcase(host, entry) or f".{host}".endswith(f".{entry.lstrip('*.')}"))
