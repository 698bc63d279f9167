"""What the two clients share: addresses, credentials and the rules for retries."""

import ipaddress
import itertools
import math
import os
import random
import re
import ssl
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import grpc

from ._duration import Duration, seconds
from ._errors import AccessError, SignetError, TemporaryError, error_of, invalid

File = str | os.PathLike[str]

DEFAULT_TIMEOUT = 30.0
# Long enough for a restart, yet a wrong address shows well before the default deadline.
DEFAULT_RETRY_TIME = 10.0
_URL = re.compile(r"(?:^|,)((?:http|grpc)s?://)(?:.*@)?([^/?#,]*)", re.IGNORECASE | re.DOTALL)
_OPTIONS = [
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.max_receive_message_length", -1),
    # gRPC's defaults would wait up to two minutes for a server that is back.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    # Despite its name, this is the time that a connection may take.
    ("grpc.min_reconnect_backoff_ms", 5000),
    # A shared pool would make a new client wait out the backoff of another.
    ("grpc.use_local_subchannel_pool", 1),
]


class Connection:
    """A channel for each address, so that each is checked against its own name in TLS."""

    def __init__(
        self,
        api: Any,
        address: str | Sequence[str],
        token: str | Callable[[], object] | None,
        token_file: File | None,
        ca_file: File | None,
        cert_file: File | None,
        key_file: File | None,
        tls: bool | None,
        retry_time: Duration,
    ) -> None:
        targets = [one.strip() for one in (address.split(",") if isinstance(address, str) else address)]
        files = any(file is not None for file in (ca_file, cert_file, key_file))
        if not targets or not all(targets):
            raise invalid("an address is empty")
        _refuse_url(",".join(targets))
        self.retry_time = seconds("retry_time", retry_time)
        if token is not None and token_file is not None:
            raise invalid("token and token_file were both given")
        if (cert_file is None) != (key_file is None):
            raise invalid("cert_file and key_file go together")
        if tls is not None and not isinstance(tls, bool):
            raise invalid("tls must be True or False")
        if files and tls is False:
            raise invalid("TLS and plaintext were both asked for")
        if tls is None:
            tls = files or not all(map(_is_local, targets))

        self.token: Callable[[], object] | None = None
        if token_file is not None:
            path = token_file
            self.token = lambda: _decode(_read("token_file", path))
        elif callable(token):
            self.token = token
        elif token is not None:
            bearer(token)
            self.token = lambda: token

        credentials = None
        if tls:
            roots = _system_roots() if ca_file is None else _read("ca_file", ca_file)
            key = None if key_file is None else _read("key_file", key_file)
            chain = None if cert_file is None else _read("cert_file", cert_file)
            credentials = grpc.ssl_channel_credentials(roots, key, chain)
        self.channels = [_open(api, target, credentials) for target in targets]
        self.turns = itertools.count(random.randrange(len(targets)))
        self.closed = False


class Call:
    """The tries of one call, which share a deadline and take the replicas in turn."""

    def __init__(self, connection: Connection, timeout: Duration) -> None:
        self._connection = connection
        self._deadline = time.monotonic() + checked_timeout(timeout)
        self._give_up = math.inf
        self._turn = next(connection.turns)
        self._failures = 0
        self._delay = 0.05

    def remaining(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    def channel(self) -> Any:
        if self._connection.closed:
            raise TemporaryError("CANCELED", "the client is closed")
        channels = self._connection.channels
        return channels[(self._turn + self._failures) % len(channels)]

    def pause_after(self, failure: grpc.RpcError) -> float:
        """Return how long to wait before the next try, or raise the error if there is to be none."""
        error, now, pause = error_of(failure), time.monotonic(), 0.0
        self._give_up = min(self._give_up, self._deadline, now + self._connection.retry_time)
        self._failures += 1
        # There is no need to wait while a replica is still untried.
        if self._failures % len(self._connection.channels) == 0:
            pause = self._delay * random.uniform(1, 1.5)
            pause = max(pause, error.retry_delay.total_seconds() if error.retry_delay else 0)
            self._delay = min(2 * self._delay, 0.5)
        if failure.code() != grpc.StatusCode.UNAVAILABLE or now + pause >= self._give_up:
            raise error from None
        return pause


def checked_timeout(timeout: Duration) -> float:
    value = timeout.total_seconds() if isinstance(timeout, timedelta) else timeout
    # gRPC takes a time that overflows for one that has passed.
    if not isinstance(value, (int, float)) or not 0 < value < 1e9:
        raise invalid("timeout must be a number of seconds, more than zero and finite")
    return value


def with_request_id(request: Any) -> Any:
    """Give a change its ID, in a copy, since the caller may use the message for another change."""
    if getattr(request, "request_id", None) != "":
        return request
    identified = type(request)(request_id=str(uuid.uuid4()))
    identified.MergeFrom(request)
    return identified


def bearer(token: object) -> tuple[str, str]:
    # Checked here because gRPC's own complaint would quote the token.
    if not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token.strip()):
        raise AccessError("UNAUTHENTICATED", "the token is empty, or is not printable ASCII without spaces")
    return "authorization", "Bearer " + token.strip()


@contextmanager
def fetching_token() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # A callback's own message may quote the token.
        cause = error.message if isinstance(error, SignetError) else f"its source raised {type(error).__name__}"
        raise AccessError("UNAUTHENTICATED", f"the token is not usable: {cause}") from None


def _read(option: str, file: File) -> bytes:
    try:
        data = Path(file).read_bytes()
    except OSError as error:
        # The path is left out, since it may be a token in the wrong option.
        raise invalid(f"{option} cannot be read: {error.strerror}") from None
    if not data:
        raise invalid(f"{option} is empty")
    return data


def _decode(data: bytes) -> str:
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def _system_roots() -> bytes | None:
    # Left to itself, grpcio trusts a bundle of its own. That serves where the system has none.
    roots = ssl.create_default_context().get_ca_certs(binary_form=True)
    return "".join(map(ssl.DER_cert_to_PEM_cert, roots)).encode() or None


def _refuse_url(addresses: str) -> None:
    # gRPC would take a URL for a host's name, and report an outage.
    if url := _URL.search(addresses):
        scheme, host = url.groups()
        if not re.search(r":\d+$", host):
            host += ":PORT"
        raise invalid(
            f'the address starts with {scheme}, but is HOST:PORT and not a URL: write "{host}", '
            "and ask for TLS with tls=True or ca_file"
        )


def _is_local(target: str) -> bool:
    if target.startswith(("unix:", "unix-abstract:")):
        return True
    # An IPv6 address has a port only after brackets.
    host = re.sub(r"^(\[.*]|[^:]*):\d+$", r"\1", target.removeprefix("dns:///")).removeprefix("[").removesuffix("]")
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _open(api: Any, target: str, credentials: Any) -> Any:
    # A proxy would carry what is meant for this machine off it.
    options = [*_OPTIONS, ("grpc.enable_http_proxy", int(not _is_local(target)))]
    if credentials is None:
        return api.insecure_channel(target, options)
    return api.secure_channel(target, credentials, options)
