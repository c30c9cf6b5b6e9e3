"""Reaching a service from a command."""

from contextlib import AbstractContextManager

from bootfit.client import Client
from bootfit.embedded import local
from bootfit.settings import find_server


def has_server() -> bool:
    return find_server() is not None


def connect() -> AbstractContextManager[Client]:
    return Client() if has_server() else local()
