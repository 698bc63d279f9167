import asyncio
import concurrent.futures
import threading
from collections.abc import Callable, Coroutine, Mapping, Sequence
from typing import Any, Self, TypedDict, TypeVar, cast

from . import _jws, op
from ._claims import Expectation
from ._duration import Duration, seconds
from ._errors import InvalidObjectError
from ._key_cache import KeyCache, Start, Steps
from ._key_set import require_pyjwt
from ._strict_json import load, parse_object
from .v1.tokens_pb2 import VerifyJWTRequest

T = TypeVar("T")
Finish = Callable[[op.PublicKeys | BaseException], None]


class Checks(TypedDict, total=False):
    """The keyword arguments of verify_jwt."""

    audience: str | Sequence[str]
    issuer: str | Sequence[str]
    subject: str
    typ: str
    required_claims: Mapping[str, op.Scalar | op.OneOf | op.Contains]
    leeway: Duration | None
    allow_any_audience: bool
    allow_missing_expiry: bool
    understood_critical: str | Sequence[str]


class _Base:
    def __init__(self, key: str, start: Start, max_stale: Duration, checks: Checks) -> None:
        require_pyjwt()
        # The checks are read as verify_jwt reads them, so that the two cannot differ.
        self._expectation = Expectation(cast(VerifyJWTRequest, op.verify_jwt(key, "", **checks).request))
        self._cache = KeyCache(key, start, seconds("max_stale", max_stale))

    def _verify(self, jwt: str) -> Steps[op.VerifiedJWT]:
        keys = yield from self._cache.get()
        token = _jws.parse(jwt)
        if not (candidates := keys.find(token.header)):
            keys = yield from self._cache.refetch(keys)
            if not (candidates := keys.find(token.header)):
                raise InvalidObjectError("UNKNOWN_KEY_ID", "the key's public set has no version with the token's kid")
        if not self._expectation.critical.issuperset(token.critical):
            raise InvalidObjectError("UNKNOWN_CRITICAL", '"crit" lists an extension that the caller has not declared')
        signer = keys.signer(token, candidates)
        claims = parse_object("claim set", token.payload)
        self._expectation.check(claims, token.header, profile_issuer=keys.public.issuer, profile_typ=keys.public.typ)
        return op.VerifiedJWT(load(token.payload), load(token.header_json), version=signer.version, kid=signer.kid)


class Verifier(_Base):
    """Checks one key's JWTs in this process. Client.verifier makes it; threads can share it, and it needs no closing.

    It calls the server only when the public set's max-age is over, and on meeting an unknown "kid".
    So it accepts a revoked version for up to that max-age.
    """

    @classmethod
    def _open(cls, key: str, fetch: Callable[[], op.PublicKeys], max_stale: Duration, checks: Checks) -> Self:
        def run(finish: Finish) -> None:
            try:
                outcome: op.PublicKeys | BaseException = fetch()
            except BaseException as error:
                outcome = error
            finish(outcome)

        def start(finish: Finish) -> None:
            threading.Thread(target=run, args=[finish], name="signet-verifier", daemon=True).start()

        verifier = cls(key, start, max_stale, checks)
        _run(verifier._cache.get())
        return verifier

    def verify(self, jwt: str) -> op.VerifiedJWT:
        """Return what verify_jwt would, or raise the same reason."""
        return _run(self._verify(jwt))

    async def verify_async(self, jwt: str) -> op.VerifiedJWT:
        """Do as verify does, in any event loop and without blocking it."""
        return await _run_async(self._verify(jwt))


class AsyncVerifier(_Base):
    """Verifier for the event loop of the AsyncClient that made it."""

    @classmethod
    async def _open(
        cls, key: str, fetch: Callable[[], Coroutine[Any, Any, op.PublicKeys]], max_stale: Duration, checks: Checks
    ) -> Self:
        tasks: set[asyncio.Task[op.PublicKeys]] = set()  # The loop holds a task only weakly.

        def start(finish: Finish) -> None:
            def done(task: asyncio.Task[op.PublicKeys]) -> None:
                tasks.discard(task)
                finish(asyncio.CancelledError() if task.cancelled() else task.exception() or task.result())

            task = asyncio.create_task(fetch())
            tasks.add(task)
            task.add_done_callback(done)

        verifier = cls(key, start, max_stale, checks)
        await _run_async(verifier._cache.get())
        return verifier

    async def verify(self, jwt: str) -> op.VerifiedJWT:
        """Return what verify_jwt would, or raise the same reason."""
        return await _run_async(self._verify(jwt))


def _run(steps: Steps[T]) -> T:
    try:
        while True:
            wait = next(steps)
            concurrent.futures.wait([wait.done], wait.seconds)
    except StopIteration as end:
        return cast(T, end.value)


async def _run_async(steps: Steps[T]) -> T:
    try:
        while True:
            wait = next(steps)
            done = asyncio.wrap_future(wait.done)
            try:
                await asyncio.wait([done], timeout=wait.seconds)
            finally:
                done.cancel()  # The fetch goes on, and need not report to a loop that may have closed.
    except StopIteration as end:
        return cast(T, end.value)
