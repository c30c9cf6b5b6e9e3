"""The broker's address, with safe defaults."""

from urllib.parse import parse_qsl, urlencode

_CHECKS = ("required", "optional", "none")


def with_verification(url: str) -> str:
    """Left to itself, Celery takes any certificate. `?ssl_cert_reqs=none` asks for that."""
    if not url.startswith("rediss://"):
        return url
    address, _, query = url.partition("?")
    options = dict(parse_qsl(query))
    check = options["ssl_cert_reqs"] = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if check not in _CHECKS:
        raise ValueError("its ssl_cert_reqs should be required or none")
    options.setdefault("ssl_check_hostname", "false" if check == "none" else "true")
    return f"{address}?{urlencode(options)}"
