from contextlib import suppress
from datetime import timedelta
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from ._status_pb2 import RetryInfo, Status

# The reasons for the failures that gRPC reports by itself.
_TRANSPORT_REASONS = {
    "UNAVAILABLE": "UNAVAILABLE",
    "UNAUTHENTICATED": "UNAUTHENTICATED",
    "PERMISSION_DENIED": "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED": "OVERLOADED",
    "UNIMPLEMENTED": "UNSUPPORTED",
    "CANCELLED": "CANCELED",
    "DEADLINE_EXCEEDED": "DEADLINE_EXCEEDED",
}


class SignetError(Exception):
    """A failed call. The reason is stable, such as "KEY_NOT_FOUND"; the message is for a person."""

    def __init__(self, reason: str, message: str, retry_delay: timedelta | None = None) -> None:
        super().__init__(reason, message, retry_delay)
        self.reason = reason
        self.message = message
        self.retry_delay = retry_delay

    def __str__(self) -> str:
        return f"{self.message} ({self.reason})"


def invalid(message: str) -> SignetError:
    return SignetError("INVALID_REQUEST", message)


def error_of(failure: grpc.RpcError) -> SignetError:
    # The stubs do not know that these are pairs. Those of asyncio only look like a mapping, so they are iterated.
    pairs: Any = failure.trailing_metadata() or ()
    trailers: dict[str, Any] = dict(iter(pairs))
    delay = None
    with suppress(DecodeError):  # A proxy's details must not hide the failure.
        for detail in Status.FromString(trailers.get("grpc-status-details-bin", b"")).details:
            if detail.type_url.endswith("/google.rpc.RetryInfo"):
                delay = RetryInfo.FromString(detail.value).retry_delay.ToTimedelta()
    reason = trailers.get("signet-reason", _TRANSPORT_REASONS.get(failure.code().name, "INTERNAL"))
    return SignetError(reason, failure.details() or "the call failed", delay)
