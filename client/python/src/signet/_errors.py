from contextlib import suppress
from datetime import timedelta
from typing import Any
from weakref import WeakKeyDictionary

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
    """A failed call. The reason is stable, such as "KEY_NOT_FOUND"; the message is for a person.

    Each error that the client raises is of one of four subclasses, which say what can be done about it.
    """

    def __init__(self, reason: str, message: str, retry_delay: timedelta | None = None) -> None:
        super().__init__(reason, message, retry_delay)
        self.reason = reason
        self.message = message
        self.retry_delay = retry_delay

    def __str__(self) -> str:
        return f"{self.message} ({self.reason})"


class InvalidObjectError(SignetError):
    """The token or ciphertext is bad, or its version is out of use."""


class AccessError(SignetError):
    """The caller's own credential or grant is bad."""


class RequestError(SignetError):
    """The request is wrong, or the key does not allow it."""


class TemporaryError(SignetError):
    """Nothing is known about the object. Try again later."""


_KINDS: dict[str, type[SignetError]] = {
    "MALFORMED": InvalidObjectError,
    "SIGNATURE_INVALID": InvalidObjectError,
    "DECRYPTION_FAILED": InvalidObjectError,
    "ALGORITHM_MISMATCH": InvalidObjectError,
    "UNSECURED": InvalidObjectError,
    "UNKNOWN_CRITICAL": InvalidObjectError,
    "UNKNOWN_KEY_ID": InvalidObjectError,
    "LIMIT_EXCEEDED": InvalidObjectError,
    "UNSUPPORTED": InvalidObjectError,
    "TOKEN_EXPIRED": InvalidObjectError,
    "TOKEN_NOT_YET_VALID": InvalidObjectError,
    "CLAIM_MISMATCH": InvalidObjectError,
    "UNTRUSTED": InvalidObjectError,
    "KEY_DISABLED": InvalidObjectError,
    "UNAUTHENTICATED": AccessError,
    "PERMISSION_DENIED": AccessError,
    "INVALID_REQUEST": RequestError,
    "INVALID_KEY": RequestError,
    "WRONG_PASSPHRASE": RequestError,
    "KEY_NOT_FOUND": RequestError,
    "KEY_EXISTS": RequestError,
    "NOT_ALLOWED": RequestError,
    "CONFLICT": RequestError,
}


# The gRPC code of each error that has one. It is no attribute, since programs log vars(error) as JSON.
CODES: WeakKeyDictionary[SignetError, grpc.StatusCode] = WeakKeyDictionary()


def refusal(
    reason: str, message: str, retry_delay: timedelta | None = None, code: grpc.StatusCode | None = None
) -> SignetError:
    """Make an error of the reason's kind."""
    server_is_too_old = reason == "UNSUPPORTED" and code == grpc.StatusCode.UNIMPLEMENTED
    kind = RequestError if server_is_too_old else _KINDS.get(reason, TemporaryError)
    error = kind(reason, message, retry_delay)
    if code:
        CODES[error] = code
    return error


def invalid(message: str) -> SignetError:
    return RequestError("INVALID_REQUEST", message)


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
    return refusal(reason, failure.details() or "the call failed", delay, failure.code())
