"""The API's socket. It is bound before the API loads, so that early requests wait and are not refused."""

import socket

from bootfit.schema.refusal import BootfitError


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise BootfitError(f"cannot listen on {host}, port {port}: {cause}; choose another with --port") from None
    # gunicorn sets this only on sockets that it binds itself. Without it, every answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
