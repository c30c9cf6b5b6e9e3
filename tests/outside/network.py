"""Hosts on one machine: network namespaces around a bridge, none of them with a way to the machine's own network."""

import ctypes
import os
import secrets
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.service.processes import program

_HUB = "hub"


class Network:
    def __init__(self, *hosts):
        self._ip, self._tag = program("ip"), f"bootfit-{secrets.token_hex(3)}"
        self._addresses = {host: f"10.231.0.{number}" for number, host in enumerate((_HUB, *hosts), 1)}

    @contextmanager
    def built(self):
        """Within the block, this thread and what it starts are on the hub."""
        if subprocess.run([self._ip, "netns", "add", self._name(_HUB)], capture_output=True).returncode:
            pytest.skip("network namespaces cannot be made here; that takes root")
        try:
            self._run(_HUB, "link add name switch type bridge")
            for host, address in self._addresses.items():
                device = "switch" if host == _HUB else "wire"
                if host != _HUB:
                    subprocess.run([self._ip, "netns", "add", self._name(host)], check=True)
                    self._run(_HUB, f"link add name to-{host} type veth peer name wire netns {self._name(host)}")
                    self._run(_HUB, f"link set dev to-{host} master switch up")
                self._run(host, f"address add {address}/24 dev {device}", f"link set dev {device} up", "link set lo up")
            with self.on(_HUB):
                yield self
        finally:
            for host in self._addresses:
                subprocess.run([self._ip, "netns", "delete", self._name(host)], capture_output=True)

    @contextmanager
    def on(self, host):
        """Yields its address."""
        with Path("/proc/thread-self/ns/net").open() as before, Path("/run/netns", self._name(host)).open() as there:
            _enter(there)
            try:
                yield self._addresses[host]
            finally:
                _enter(before)

    def cut(self, host):
        """Its packets vanish, and neither end is told."""
        self._run(_HUB, f"link set dev to-{host} nomaster")

    def mend(self, host):
        self._run(_HUB, f"link set dev to-{host} master switch")

    def _name(self, host):
        return f"{self._tag}-{host}"

    def _run(self, host, *commands):
        for command in commands:
            subprocess.run([self._ip, "-netns", self._name(host), *command.split()], check=True)


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
        raise OSError(os.strerror(ctypes.get_errno()))
