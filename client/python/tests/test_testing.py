import os
import tempfile

import pytest

import signet
from signet.testing import DevServer


def test_it_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with DevServer() as server:
        server.client.create_key("k", "ES256")
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(ProcessLookupError):
        os.kill(server.pid, 0)


def test_stop_is_an_outage(signet_server):
    signet_server.stop()
    with pytest.raises(signet.TemporaryError):
        signet_server.client.with_timeout(0.2).sign("sessions", b"")


def test_a_failure_shows_the_servers_words(tmp_path):
    (tmp_path / "keys.yaml").write_text("keys: {k: {alg: ES999}}")
    with pytest.raises(RuntimeError, match="ES999"):
        DevServer(tmp_path / "keys.yaml")


def test_no_binary(tmp_path, monkeypatch):
    monkeypatch.delenv("SIGNET_BINARY", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RuntimeError, match=r"^signet cannot be run.*SIGNET_BINARY"):
        DevServer()


def test_a_server_that_says_nothing(tmp_path, monkeypatch):
    (tmp_path / "silent").write_text("#!/bin/sh\nread line\n")
    (tmp_path / "silent").chmod(0o700)
    monkeypatch.setenv("SIGNET_BINARY", str(tmp_path / "silent"))
    with pytest.raises(RuntimeError, match="did not start"):
        DevServer(start_timeout=0.1)
