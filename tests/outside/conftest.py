"""Tests with other people's programs, which are slow and mostly need root: pytest tests/outside"""

import os

import pytest


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def as_root():
    if os.geteuid():
        pytest.skip("this takes root")
