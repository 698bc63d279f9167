"""Follows a key's public set. Fetches are shared and limited in rate, so tokens cannot turn into requests.

Nothing here waits. A method that must wait yields a Wait, so that threads and asyncio share these rules.
"""

import copy
import logging
import math
import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple, TypeVar

import grpc

from ._errors import CODES, InvalidObjectError, SignetError, TemporaryError, invalid
from ._key_set import KeySet
from .op import PublicKeys

DEFAULT_MAX_STALE = 3600.0
FETCH_TIMEOUT = 5.0
_SHORTEST_AGE = 1.0
_LONGEST_AGE = 3600.0
_PATIENCE = 0.5  # with a slow fetch, if there is a set to fall back on
_RETRY_AFTER = 1.0  # between fetches that fail
_REFETCH_AFTER = 5.0  # between fetches for an unknown kid
_OUTAGE_KNOWN_FOR = 5.0  # after a fetch has failed
# A deadline does not interrupt a token callback, so callers have a bound of their own.
_LONGEST_WAIT = FETCH_TIMEOUT + 1
# These say nothing of the key or the caller. UNKNOWN is gRPC's code for a proxy's HTTP 500.
_OUTAGE_CODES = {
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.INTERNAL,
    grpc.StatusCode.UNKNOWN,
}

_log = logging.getLogger("signet")


class Wait(NamedTuple):
    done: Future[SignetError | None]
    seconds: float


T = TypeVar("T")
Steps = Generator[Wait, None, T]
# Starts a fetch in the background, and later passes on its answer or its exception.
Start = Callable[[Callable[[PublicKeys | BaseException], None]], None]


@dataclass(frozen=True)
class _Fetch:
    began: float
    done: Future[SignetError | None] = field(default_factory=Future)

    def wait(self, most: float) -> Steps[SignetError | None]:
        yield Wait(self.done, max(self.began + most - monotonic(), 0))
        if self.done.done():
            return self.done.result()
        return TemporaryError("DEADLINE_EXCEEDED", "the key's public set was not fetched in time")


class KeyCache:
    """Holds the last good set. It runs nothing while it is not used."""

    def __init__(self, key: str, start: Start, max_stale: float) -> None:
        self._key = key
        self._start_fetch = start
        self._max_stale = max_stale
        self._lock = threading.Lock()
        self._set: KeySet | None = None
        self._running: _Fetch | None = None
        self._failure: SignetError | None = None  # of the latest fetch
        self._expires = self._failed_at = self._refetched_at = -math.inf

    def get(self) -> Steps[KeySet]:
        """Return the set, which is fetched if it is not fresh."""
        with self._lock:
            now = monotonic()
            if self._set and now < self._expires:
                return self._set
            failure, since_failure = self._failure, now - self._failed_at
            if not failure or since_failure >= _RETRY_AFTER:
                self._start()
            running, usable = self._running, self._is_usable()
        if running and not usable:
            failure = yield from running.wait(_LONGEST_WAIT)
        elif running and not (failure and since_failure < _OUTAGE_KNOWN_FOR):
            failure = yield from running.wait(_PATIENCE)
        with self._lock:
            # With no failure, the fetch has only taken longer than the set is fresh.
            if self._set and (self._is_usable() or not failure):
                return self._set
            raise self._own_copy(failure)

    def refetch(self, seen: KeySet) -> Steps[KeySet]:
        """Try for a newer set than one that lacks a kid. An outage is raised, as the kid may well be good."""
        with self._lock:
            now = monotonic()
            if not self._running and self._set is seen and now - self._refetched_at >= _REFETCH_AFTER:
                self._refetched_at = now
                self._start()
            running, failure = self._running, self._failure
        if running:
            failure = yield from running.wait(_LONGEST_WAIT)
        with self._lock:
            if self._set and not failure:
                return self._set
            raise self._own_copy(failure)

    def _is_usable(self) -> bool:
        return self._set is not None and monotonic() - self._expires < self._max_stale

    def _own_copy(self, failure: SignetError | None) -> SignetError:
        # One exception that is raised for every request would gather all their tracebacks.
        return copy.copy(failure or self._failure or TemporaryError("UNAVAILABLE", "the key's public set is gone"))

    def _start(self) -> None:
        if self._running:
            return
        fetch = _Fetch(monotonic())
        fetch.done.set_running_or_notify_cancel()  # From here on, no one caller can cancel it.
        self._start_fetch(lambda outcome: self._finish(fetch, outcome))
        self._running = fetch

    def _finish(self, fetch: _Fetch, outcome: PublicKeys | BaseException) -> None:
        try:
            result = KeySet(self._key, outcome) if isinstance(outcome, PublicKeys) else _restated(outcome)
        except Exception as error:
            result = _restated(error)
        with self._lock:
            if isinstance(result, KeySet):
                age = min(max(result.public.max_age.total_seconds(), _SHORTEST_AGE), _LONGEST_AGE)
                self._set, self._expires, failure = result, fetch.began + age, None
            else:
                failure, self._failed_at = result, monotonic()
                if not _is_outage(failure):
                    self._set = None
            self._running, self._failure = None, failure
        fetch.done.set_result(failure)
        if failure:
            _log.warning("the public set of key %r cannot be fetched: %s", self._key, failure)


def _restated(error: BaseException) -> SignetError:
    if not isinstance(error, SignetError):
        return TemporaryError("INTERNAL", f"the fetch ended with {type(error).__name__}")
    # As it stands, a route would blame the token.
    if isinstance(error, InvalidObjectError) or CODES.get(error) == grpc.StatusCode.INVALID_ARGUMENT:
        return invalid(error.message)
    return error


def _is_outage(error: SignetError) -> bool:
    if error not in CODES:  # The error is the client's own.
        return error.reason in ("DEADLINE_EXCEEDED", "INTERNAL")
    return CODES[error] in _OUTAGE_CODES
