import asyncio
import copy
import functools
import inspect
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable, Iterator, Sequence
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack, cast

import grpc

from . import op
from ._connection import (
    DEFAULT_RETRY_TIME,
    DEFAULT_TIMEOUT,
    Call,
    Connection,
    File,
    bearer,
    checked_timeout,
    fetching_token,
    with_request_id,
)
from ._duration import Duration
from ._errors import SignetError, TemporaryError, error_of
from ._key_cache import DEFAULT_MAX_STALE, FETCH_TIMEOUT
from ._verifier import AsyncVerifier, Checks, Verifier
from .v1.batch_pb2 import BatchRequest
from .v1.service_pb2_grpc import SignetServiceStub

P = ParamSpec("P")
T = TypeVar("T")
Metadata = Sequence[tuple[str, str | bytes]]


class _Channel:
    """Stands in for a channel under the generated stub, so that all calls take one path."""

    def __init__(self, connection: Connection, timeout: Duration) -> None:
        self._connection = connection
        self._timeout = checked_timeout(timeout)

    def stub(self) -> SignetServiceStub:
        return SignetServiceStub(cast(grpc.Channel, self))

    def _begin(self, timeout: float | None) -> Call:
        return Call(self._connection, self._timeout if timeout is None else timeout)


class _SyncChannel(_Channel):
    def _metadata(self, more: Metadata) -> Metadata:
        if self._connection.token is None:
            return more
        with fetching_token():
            token = self._connection.token()
        return (*more, bearer(token))

    def unary_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        def invoke(request: Any, timeout: float | None = None, metadata: Metadata = ()) -> Any:
            call, request = self._begin(timeout), with_request_id(request)
            while True:
                headers = self._metadata(metadata)
                try:
                    send = call.channel().unary_unary(method, **codecs)
                    return send(request, timeout=call.remaining(), metadata=headers)
                except grpc.RpcError as failure:
                    pause = call.pause_after(failure)
                time.sleep(pause)

        return invoke

    def stream_stream(self, method: str, **codecs: Any) -> Callable[..., Any]:
        def invoke(requests: Iterable[Any], timeout: float | None = None, metadata: Metadata = ()) -> Iterator[Any]:
            call, headers = self._begin(timeout), self._metadata(metadata)
            send = call.channel().stream_stream(method, **codecs)
            stream = send(iter(requests), timeout=call.remaining(), metadata=headers)
            try:
                yield from stream
            except grpc.RpcError as failure:
                raise error_of(failure) from None
            finally:
                stream.cancel()

        return invoke

    def stream_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        def invoke(*args: Any, **options: Any) -> Any:
            (response,) = self.stream_stream(method, **codecs)(*args, **options)
            return response

        return invoke


class _AsyncChannel(_Channel):
    async def _metadata(self, call: Call, more: Metadata) -> Metadata:
        if self._connection.token is None:
            return more
        try:
            async with asyncio.timeout(call.remaining()):
                with fetching_token():
                    token = self._connection.token()
                    if inspect.isawaitable(token):
                        token = await token
        except TimeoutError:
            raise TemporaryError("DEADLINE_EXCEEDED", "the token callback took too long") from None
        return (*more, bearer(token))

    def unary_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        async def invoke(request: Any, timeout: float | None = None, metadata: Metadata = ()) -> Any:
            call, request = self._begin(timeout), with_request_id(request)
            while True:
                headers = await self._metadata(call, metadata)
                try:
                    send = call.channel().unary_unary(method, **codecs)
                    return await send(request, timeout=call.remaining(), metadata=headers)
                except grpc.RpcError as failure:
                    pause = call.pause_after(failure)
                await asyncio.sleep(pause)

        return invoke

    def stream_stream(self, method: str, **codecs: Any) -> Callable[..., Any]:
        async def invoke(requests: Any, timeout: float | None = None, metadata: Metadata = ()) -> AsyncIterator[Any]:
            call = self._begin(timeout)
            headers = await self._metadata(call, metadata)
            send = call.channel().stream_stream(method, **codecs)
            stream = send(requests, timeout=call.remaining(), metadata=headers)
            try:
                async for response in stream:
                    yield response
            except grpc.RpcError as failure:
                raise error_of(failure) from None
            finally:
                stream.cancel()

        return invoke

    def stream_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        async def invoke(*args: Any, **options: Any) -> Any:
            (response,) = [one async for one in self.stream_stream(method, **codecs)(*args, **options)]
            return response

        return invoke


def _method(make: Callable[P, op.Operation[T]]) -> Callable[Concatenate[Any, P], T]:
    def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        operation = make(*args, **kwargs)
        return operation.read(getattr(self.stub, operation.method)(operation.request))

    _describe(method, make)
    return method


def _async_method(make: Callable[P, op.Operation[T]]) -> Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]:
    async def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        operation = make(*args, **kwargs)
        return operation.read(await getattr(self.stub, operation.method)(operation.request))

    _describe(method, make)
    return method


def _describe(method: Any, make: Callable[..., Any]) -> None:
    """Let help() and mocks see the operation's parameters, after self."""
    own, signature = inspect.signature(method), inspect.signature(make)
    functools.update_wrapper(method, make)
    method.__signature__ = signature.replace(
        parameters=[own.parameters["self"], *signature.parameters.values()],
        return_annotation=signature.empty,
    )


class Client:
    """A client that threads can share. It connects on first use.

    The address is HOST:PORT, unix:PATH or a list. Unless tls is set, loopback and Unix sockets
    get plaintext and all else TLS. The timeout is each call's deadline, and retry_time is how long
    a call is tried again while the server is unavailable. Both are in seconds or timedeltas.
    """

    def __init__(
        self,
        address: str | Sequence[str],
        *,
        token: str | Callable[[], str] | None = None,
        token_file: File | None = None,
        ca_file: File | None = None,
        cert_file: File | None = None,
        key_file: File | None = None,
        tls: bool | None = None,
        timeout: Duration = DEFAULT_TIMEOUT,
        retry_time: Duration = DEFAULT_RETRY_TIME,
    ) -> None:
        self._connection = Connection(grpc, address, token, token_file, ca_file, cert_file, key_file, tls, retry_time)
        self.stub = _SyncChannel(self._connection, timeout).stub()

    sign = _method(op.sign)
    verify = _method(op.verify)
    encrypt = _method(op.encrypt)
    decrypt = _method(op.decrypt)
    sign_jwt = _method(op.sign_jwt)
    verify_jwt = _method(op.verify_jwt)
    rewrap = _method(op.rewrap)
    generate_data_key = _method(op.generate_data_key)
    public_keys = _method(op.public_keys)
    create_key = _method(op.create_key)
    rotate = _method(op.rotate)

    def verifier(self, key: str, *, max_stale: Duration = DEFAULT_MAX_STALE, **checks: Unpack[Checks]) -> Verifier:
        """Fetch the key's public set, to verify its JWTs in this process with the checks of verify_jwt.

        In an outage, the set serves for max_stale past its max-age. This needs the extra "verify".
        """
        fetch = functools.partial(self.with_timeout(FETCH_TIMEOUT).public_keys, key)
        return Verifier._open(key, fetch, max_stale, checks)

    def batch(self, operations: Iterable[op.Operation[T]]) -> list[T | SignetError]:
        """Carry out operations from signet.op in one call. Each item is a result or a SignetError."""
        batch = op.batch(operations)
        return batch.read(self.stub.Batch(cast(BatchRequest, batch.request)))

    def with_timeout(self, seconds: Duration) -> Self:
        """Return a client with another deadline, on the same connections."""
        other = copy.copy(self)
        other.stub = _SyncChannel(self._connection, seconds).stub()
        return other

    def close(self) -> None:
        self._connection.closed = True
        for channel in self._connection.channels:
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncClient:
    """Client for asyncio. Make it in the event loop that will use it."""

    def __init__(
        self,
        address: str | Sequence[str],
        *,
        token: str | Callable[[], str | Awaitable[str]] | None = None,
        token_file: File | None = None,
        ca_file: File | None = None,
        cert_file: File | None = None,
        key_file: File | None = None,
        tls: bool | None = None,
        timeout: Duration = DEFAULT_TIMEOUT,
        retry_time: Duration = DEFAULT_RETRY_TIME,
    ) -> None:
        self._connection = Connection(
            grpc.aio, address, token, token_file, ca_file, cert_file, key_file, tls, retry_time
        )
        # The generated types describe only the blocking stub.
        self.stub: Any = _AsyncChannel(self._connection, timeout).stub()

    sign = _async_method(op.sign)
    verify = _async_method(op.verify)
    encrypt = _async_method(op.encrypt)
    decrypt = _async_method(op.decrypt)
    sign_jwt = _async_method(op.sign_jwt)
    verify_jwt = _async_method(op.verify_jwt)
    rewrap = _async_method(op.rewrap)
    generate_data_key = _async_method(op.generate_data_key)
    public_keys = _async_method(op.public_keys)
    create_key = _async_method(op.create_key)
    rotate = _async_method(op.rotate)

    async def verifier(
        self, key: str, *, max_stale: Duration = DEFAULT_MAX_STALE, **checks: Unpack[Checks]
    ) -> AsyncVerifier:
        """Fetch the key's public set, to verify its JWTs in this process with the checks of verify_jwt.

        In an outage, the set serves for max_stale past its max-age. This needs the extra "verify".
        """
        fetch = functools.partial(self.with_timeout(FETCH_TIMEOUT).public_keys, key)
        return await AsyncVerifier._open(key, fetch, max_stale, checks)

    async def batch(self, operations: Iterable[op.Operation[T]]) -> list[T | SignetError]:
        """Carry out operations from signet.op in one call. Each item is a result or a SignetError."""
        batch = op.batch(operations)
        return batch.read(await self.stub.Batch(batch.request))

    def with_timeout(self, seconds: Duration) -> Self:
        """Return a client with another deadline, on the same connections."""
        other = copy.copy(self)
        other.stub = _AsyncChannel(self._connection, seconds).stub()
        return other

    async def close(self) -> None:
        self._connection.closed = True
        for channel in self._connection.channels:
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
