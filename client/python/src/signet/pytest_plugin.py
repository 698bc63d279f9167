"""Fixtures, which pytest finds by itself once the package is installed."""

from collections.abc import Iterator

import pytest

from ._client import Client
from ._connection import File
from .testing import DevServer


@pytest.fixture
def signet_keys() -> File | None:
    """The file of declared keys that signet_server starts with. Override it to have any."""
    return None


@pytest.fixture
def signet_server(signet_keys: File | None) -> Iterator[DevServer]:
    """A Signet server of this test's own."""
    with DevServer(signet_keys) as server:
        yield server


@pytest.fixture
def signet_client(signet_server: DevServer) -> Client:
    """A client of signet_server that may do everything."""
    return signet_server.client
