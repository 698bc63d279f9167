from pathlib import Path

import pytest


@pytest.fixture
def signet_keys():
    return Path(__file__).with_name("keys.yaml")


@pytest.fixture
def token(signet_client):
    return signet_client.sign_jwt("sessions", {"sub": "ann", "aud": "api"}).jwt


@pytest.fixture
def clock(monkeypatch):
    """The key cache's time, which passes only when a test adds to clock.now."""

    class Clock:
        now = 1000.0

    monkeypatch.setattr("signet._key_cache.monotonic", lambda: Clock.now)
    return Clock
