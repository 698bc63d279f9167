"""Operations: each is a method of the clients and, but for rotate, an item for a batch."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from types import EllipsisType
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message

from ._errors import SignetError, invalid
from .v1 import batch_pb2, keys_pb2, operations_pb2, tokens_pb2

T = TypeVar("T", covariant=True)
Scalar = str | int | bool


@dataclass(frozen=True)
class Operation(Generic[T]):
    """A request that is not yet sent, and the way to read its answer."""

    method: str
    request: Message = field(repr=False)
    read: Callable[[Any], T] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class _Used:
    version: int
    kid: str


@dataclass(frozen=True)
class Signed(_Used):
    jws: str


@dataclass(frozen=True)
class Verified(_Used):
    payload: bytes


@dataclass(frozen=True)
class Encrypted(_Used):
    jwe: str


@dataclass(frozen=True)
class Decrypted(_Used):
    plaintext: bytes = field(repr=False)


@dataclass(frozen=True)
class SignedJWT(_Used):
    jwt: str = field(repr=False)


@dataclass(frozen=True)
class VerifiedJWT(_Used):
    claims: dict[str, Any]
    header: dict[str, Any]


@dataclass(frozen=True)
class Rotated(_Used):
    """The primary version. It is still the old one if the promotion has a scheduled_time."""

    scheduled_time: datetime | None
    warnings: list[str]


class OneOf:
    """Requires a claim to be one of the values."""

    def __init__(self, *values: Scalar) -> None:
        self.values = values


class Contains:
    """Requires a claim to have all the values: as elements of an array, or as words, as in "scope"."""

    def __init__(self, *values: Scalar) -> None:
        self.values = values


def sign(key: str, payload: bytes, *, header: Mapping[str, Any] | None = None) -> Operation[Signed]:
    """Make a JWS with the key's primary version."""
    request = operations_pb2.SignRequest(key=key, payload=_bytes("payload", payload), protected_header=_header(header))
    return Operation("Sign", request, lambda r: Signed(r.jws, **_used(r)))


def verify(key: str, jws: str) -> Operation[Verified]:
    """Get the payload of a JWS, or an error if its signature does not hold."""
    request = operations_pb2.VerifyRequest(key=key, jws=_object(jws))
    return Operation("Verify", request, lambda r: Verified(r.payload, **_used(r.signatures[0])))


def encrypt(
    key: str,
    plaintext: bytes,
    *,
    aad: bytes = b"",
    context: bytes = b"",
    header: Mapping[str, Any] | None = None,
) -> Operation[Encrypted]:
    """Make a JWE. The aad, and what Vault's Transit calls the context, bind it and are readable in it."""
    request = operations_pb2.EncryptRequest(
        key=key,
        plaintext=_bytes("plaintext", plaintext),
        aad=_bytes("aad", aad),
        protected_header=_header(header),
        context=_bytes("context", context),
    )
    return Operation("Encrypt", request, lambda r: Encrypted(r.jwe, **_used(r)))


def decrypt(key: str, jwe: str, *, aad: bytes = b"", context: bytes = b"") -> Operation[Decrypted]:
    """Get the plaintext of a JWE or a Transit ciphertext, which must be bound to the same aad and context."""
    request = operations_pb2.DecryptRequest(
        key=key,
        jwe=_object(jwe),
        aad=_bytes("aad", aad),
        context=_bytes("context", context),
    )
    return Operation("Decrypt", request, lambda r: Decrypted(r.plaintext, **_used(r)))


def sign_jwt(
    key: str,
    claims: Mapping[str, Any],
    *,
    ttl: timedelta | None = None,
    header: Mapping[str, Any] | None = None,
) -> Operation[SignedJWT]:
    """Make a JWT. The server adds "iat", "exp" and "jti" where the claims lack them."""
    request = tokens_pb2.SignJWTRequest(key=key, claims=_json("claims", claims), protected_header=_header(header))
    if ttl is not None:
        if ttl <= timedelta(0):
            raise invalid("ttl must be more than zero")
        request.ttl.FromTimedelta(ttl)
    return Operation("SignJWT", request, lambda r: SignedJWT(r.jwt, **_used(r)))


def verify_jwt(
    key: str,
    jwt: str,
    *,
    audience: str | Sequence[str] | EllipsisType = ...,
    issuer: str | Sequence[str] | EllipsisType = ...,
    subject: str | EllipsisType = ...,
    typ: str | EllipsisType = ...,
    required_claims: Mapping[str, Scalar | OneOf | Contains] | EllipsisType = ...,
    leeway: timedelta | None = None,
    allow_any_audience: bool = False,
    allow_missing_expiry: bool = False,
) -> Operation[VerifiedJWT]:
    """Get the claims of a JWT. It must expire, and must have no audience unless one is named.

    A check that is None or empty is refused, so that a missing setting cannot switch it off.
    """
    request = tokens_pb2.VerifyJWTRequest(
        key=key,
        jwt=_object(jwt),
        allow_any_audience=allow_any_audience,
        allow_missing_expiry=allow_missing_expiry,
    )
    if not isinstance(audience, EllipsisType):
        request.audiences.extend(_names("audience", audience))
    if not isinstance(issuer, EllipsisType):
        request.issuer, *others = _names("issuer", issuer)
        request.other_issuers.extend(others)
    if not isinstance(subject, EllipsisType):
        request.subject = _name("subject", subject)
    if not isinstance(typ, EllipsisType):
        request.type = _name("typ", typ)
    if not isinstance(required_claims, EllipsisType):
        if not isinstance(required_claims, Mapping) or not required_claims:
            raise invalid("required_claims must be a mapping that is not empty")
        request.required_claims.extend(_requirement(name, wanted) for name, wanted in required_claims.items())
    if leeway is not None:
        request.leeway.FromTimedelta(leeway)

    def read(response: tokens_pb2.VerifyJWTResponse) -> VerifiedJWT:
        if response.required_claims_checked != len(request.required_claims):
            raise SignetError("UNSUPPORTED", "the server is too old to check required claims")
        return VerifiedJWT(json.loads(response.claims), json.loads(response.protected_header), **_used(response))

    return Operation("VerifyJWT", request, read)


def rotate(key: str, *, immediate: bool = False, revoke: bool = False) -> Operation[Rotated]:
    """Give the key a new primary version. With revoke, the old one is treated as leaked."""
    # Protobuf would take None for False.
    if not isinstance(immediate, bool) or not isinstance(revoke, bool):
        raise invalid("immediate and revoke must be True or False")

    def read(response: keys_pb2.RotateKeyResponse) -> Rotated:
        when = response.scheduled_time.ToDatetime().replace(tzinfo=UTC) if response.HasField("scheduled_time") else None
        return Rotated(when, list(response.warnings), **_used(response.key.primary))

    return Operation("RotateKey", keys_pb2.RotateKeyRequest(name=key, immediate=immediate, revoke=revoke), read)


_BATCH_FIELDS = {
    "Sign": "sign",
    "Verify": "verify",
    "Encrypt": "encrypt",
    "Decrypt": "decrypt",
    "SignJWT": "sign_jwt",
    "VerifyJWT": "verify_jwt",
}


def batch(operations: Iterable[Operation[T]]) -> Operation[list[T | SignetError]]:
    """Carry out many operations in one call. Each item of the answer is a result or a SignetError."""
    items = list(operations)
    request = batch_pb2.BatchRequest()
    for item in items:
        if item.method not in _BATCH_FIELDS:
            raise invalid(f"{item.method} cannot be in a batch")
        getattr(request.operations.add(), _BATCH_FIELDS[item.method]).CopyFrom(item.request)

    def read(response: batch_pb2.BatchResponse) -> list[T | SignetError]:
        if len(response.results) != len(items):
            raise SignetError("INTERNAL", "the server did not answer each operation once")
        return [_outcome(item, result) for item, result in zip(items, response.results, strict=True)]

    return Operation("Batch", request, read)


def _outcome(item: Operation[T], result: batch_pb2.Result) -> T | SignetError:
    if result.HasField("error"):
        delay = result.error.retry_delay.ToTimedelta() if result.error.HasField("retry_delay") else None
        return SignetError(result.error.reason, result.error.message, delay)
    kind = _BATCH_FIELDS[item.method]
    if result.WhichOneof("outcome") != kind:
        return SignetError("INTERNAL", "the server's answer is not of the operation's kind")
    try:
        return item.read(getattr(result, kind))
    except SignetError as error:
        return error


def _used(response: Any) -> dict[str, Any]:
    return {"version": response.version, "kid": response.kid}


def _bytes(what: str, value: bytes) -> bytes:
    # Protobuf would take None for empty.
    if not isinstance(value, (bytes, bytearray, memoryview)):
        raise invalid(f"{what} must be bytes")
    return bytes(value)


def _object(text: str) -> str:
    # An outsider's text must end in a refusal, and protobuf would raise an error of its own.
    try:
        str.encode(text)
    except (TypeError, UnicodeError):
        raise SignetError("MALFORMED", "the object is not a string of valid Unicode") from None
    return text


def _json(what: str, value: Mapping[str, Any]) -> str:
    try:
        return json.dumps({**value}, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise invalid(f"the {what} cannot be a JSON object: {error}") from None


def _header(header: Mapping[str, Any] | None) -> str:
    return "" if header is None else _json("header", header)


def _name(what: str, value: object) -> str:
    if not isinstance(value, str) or not value:
        raise invalid(f"{what} must be a string that is not empty")
    return value


def _names(what: str, value: str | Sequence[str]) -> list[str]:
    names: list[object] = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    return [_name(what, one) for one in names or [value]]


def _requirement(name: str, wanted: Scalar | OneOf | Contains) -> tokens_pb2.ClaimRequirement:
    values = wanted.values if isinstance(wanted, (OneOf, Contains)) else (wanted,)
    if not values or any(not isinstance(value, (str, int)) or value == "" for value in values):
        raise invalid(f"the claim {name!r} needs a string that is not empty, an int, a bool, or OneOf or Contains them")
    texts = [value if isinstance(value, str) else json.dumps(value) for value in values]
    requirement = tokens_pb2.ClaimRequirement(name=_name("a claim's name", name))
    (requirement.contains if isinstance(wanted, Contains) else requirement.one_of).extend(texts)
    return requirement
