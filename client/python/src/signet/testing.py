"""A real server for tests. With pytest, the fixtures signet_server and signet_client start one."""

import json
import os
import subprocess
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Self, cast

from ._client import Client
from ._connection import File

__all__ = ["DevServer"]


class DevServer:
    """Runs `signet serve --dev` from $SIGNET_BINARY or else the PATH. It keeps nothing, and ends with this process.

    keys is a file of declared keys to create. The server has start_timeout seconds to do so.
    """

    address: str
    http_address: str
    token: str
    client: Client
    pid: int

    def __init__(self, keys: File | None = None, *, start_timeout: float = 60) -> None:
        command = [os.environ.get("SIGNET_BINARY") or "signet", "serve", "--dev", "--until-stdin-closes"]
        if keys is not None:
            command += ["--keys", os.fspath(keys)]
        with ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="signet-test-"))
            log = Path(folder, "stderr")
            self._process = stack.enter_context(_start(command, folder, log))
            stack.callback(self.stop)
            line = self._first_line(start_timeout)
            try:
                announced = json.loads(line)
                self.address, self.http_address = announced["address"], announced["http_address"]
                self.token = announced["token"]
            except (ValueError, KeyError, TypeError):
                self.stop()
                raise RuntimeError(f"{command[0]} did not start:\n{log.read_text(errors='replace')}") from None
            self.pid = self._process.pid
            self.client = stack.enter_context(Client(self.address, token=self.token))
            self._resources = stack.pop_all()

    def stop(self) -> None:
        """End the server and leave its client open, as in an outage."""
        # A gentler end would wait for idle clients, and would never come to a frozen server.
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """Close the client, end the server and delete its files."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _first_line(self, timeout: float) -> bytes:
        timer = threading.Timer(timeout, self._process.kill)
        timer.start()
        try:
            return cast(IO[bytes], self._process.stdout).readline()
        finally:
            timer.cancel()


def _start(command: list[str], folder: str, log: Path) -> subprocess.Popen[bytes]:
    # The server's files go in our folder, since one that is killed cannot delete them.
    environment = os.environ | dict.fromkeys(("TMPDIR", "TMP"), folder)
    with log.open("wb") as stderr:
        try:
            return subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=stderr, env=environment
            )
        except OSError as error:
            advice = "put signet on the PATH, or name it in SIGNET_BINARY"
            raise RuntimeError(f"{command[0]} cannot be run: {error.strerror}; {advice}") from None
