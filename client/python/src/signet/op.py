"""Operations: each is a method of the clients and, unless it is about the key itself, an item for a batch."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from types import EllipsisType
from typing import Any, Generic, TypeVar

import grpc
from google.protobuf import duration_pb2
from google.protobuf.message import Message

from ._duration import Duration, duration
from ._errors import InvalidObjectError, RequestError, SignetError, TemporaryError, invalid, refusal
from ._strict_json import load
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


@dataclass(frozen=True)
class Rewrapped(_Used):
    jwe: str
    source_version: int


@dataclass(frozen=True)
class DataKey(_Used):
    """A secret to use and forget, and a JWE to keep, from which decrypt gets the secret back."""

    plaintext: bytes = field(repr=False)
    jwe: str


@dataclass(frozen=True)
class PublicKey(_Used):
    """The public half of a version, whose state is "next", "primary" or "retired"."""

    state: str
    jwk: dict[str, Any]
    pem: str


@dataclass(frozen=True)
class PublicKeys:
    """A key's published versions. The issuer and typ are those of its profile, or empty."""

    jwks: dict[str, Any]
    keys: list[PublicKey]
    algorithm: str
    max_age: timedelta
    issuer: str
    typ: str


@dataclass(frozen=True)
class Created(_Used):
    """A new key, and its primary version."""

    name: str
    algorithm: str


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Restricts the tokens that a key signs."""

    issuer: str = ""
    audiences: str | Sequence[str] = ()
    default_ttl: Duration | None = None
    max_ttl: Duration | None = None
    typ: str = ""
    required_claims: str | Sequence[str] = ()
    forbidden_claims: str | Sequence[str] = ()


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


def rewrap(
    key: str, jwe: str, *, destination_key: str = "", aad: bytes = b"", context: bytes = b""
) -> Operation[Rewrapped]:
    """Encrypt a JWE anew, with the primary version of its key or of another. It keeps its aad, checked if given."""
    request = operations_pb2.RewrapRequest(
        key=key,
        jwe=_object(jwe),
        destination_key=destination_key,
        aad=_bytes("aad", aad),
        context=_bytes("context", context),
    )
    return Operation("Rewrap", request, lambda r: Rewrapped(r.jwe, r.source_version, **_used(r)))


def generate_data_key(key: str, *, size: int = 32, aad: bytes = b"", context: bytes = b"") -> Operation[DataKey]:
    """Get a fresh secret of size bytes, and its JWE."""
    if not isinstance(size, int) or not 0 < size < 2**32:
        raise invalid("size must be a number of bytes, from 16 to 1024")
    request = operations_pb2.GenerateDataKeyRequest(
        key=key, size=size, aad=_bytes("aad", aad), context=_bytes("context", context)
    )
    return Operation("GenerateDataKey", request, lambda r: DataKey(r.plaintext, r.jwe, **_used(r)))


def sign_jwt(
    key: str,
    claims: Mapping[str, Any],
    *,
    ttl: Duration | None = None,
    header: Mapping[str, Any] | None = None,
) -> Operation[SignedJWT]:
    """Make a JWT. The server adds "iat", "exp" and "jti" where the claims lack them.

    The ttl is in seconds or a timedelta. "exp", "nbf" and "iat" may be datetimes that have a time zone.
    """
    if isinstance(claims, Mapping):
        claims = {**claims, **{name: _time(name, claims[name]) for name in ("exp", "nbf", "iat") if name in claims}}
    request = tokens_pb2.SignJWTRequest(key=key, claims=_json("claims", claims), protected_header=_header(header))
    if ttl is not None:
        ttl = duration("ttl", ttl)
        if not ttl:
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
    leeway: Duration | None = None,
    allow_any_audience: bool = False,
    allow_missing_expiry: bool = False,
    understood_critical: str | Sequence[str] = (),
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
    request.understood_critical.extend(_optional_names("understood_critical", understood_critical))
    if leeway is not None:
        request.leeway.FromTimedelta(duration("leeway", leeway))

    def read(response: tokens_pb2.VerifyJWTResponse) -> VerifiedJWT:
        if response.required_claims_checked != len(request.required_claims):
            raise RequestError("UNSUPPORTED", "the server is too old to check required claims")
        return VerifiedJWT(load(response.claims), load(response.protected_header), **_used(response))

    return Operation("VerifyJWT", request, read)


def public_keys(key: str) -> Operation[PublicKeys]:
    """Get the public halves of an asymmetric key's published versions."""

    def one(public: keys_pb2.PublicKey) -> PublicKey:
        state = keys_pb2.VersionState.Name(public.state).removeprefix("VERSION_STATE_").lower()
        return PublicKey(state, json.loads(public.jwk), public.pem, **_used(public))

    def read(r: keys_pb2.GetPublicKeysResponse) -> PublicKeys:
        keys = [one(public) for public in r.keys]
        return PublicKeys(json.loads(r.jwks), keys, r.algorithm, r.max_age.ToTimedelta(), r.issuer, r.type)

    return Operation("GetPublicKeys", keys_pb2.GetPublicKeysRequest(name=key), read)


def create_key(
    key: str,
    algorithm: str,
    *,
    encryption: str = "",
    curve: str = "",
    rsa_bits: int = 0,
    provider: str = "",
    allow: str | Sequence[str] = (),
    hide_from_http: bool = False,
    rotation_period: Duration | None = None,
    retention: Duration | None = None,
    profile: Profile | None = None,
) -> Operation[Created]:
    """Make a key. ES256 is a good algorithm to sign, and A256KW to encrypt."""
    spec = keys_pb2.KeySpec(
        algorithm=algorithm, encryption=encryption, curve=curve, rsa_bits=rsa_bits, provider=provider
    )
    policy = keys_pb2.KeyPolicy(
        allow=_optional_names("allow", allow),
        hide_from_http=hide_from_http,
        rotation_period=_optional_duration("rotation_period", rotation_period),
        retention=_optional_duration("retention", retention),
        profile=None if profile is None else _profile(profile),
    )
    request = keys_pb2.CreateKeyRequest(name=key, spec=spec, policy=policy)
    return Operation("CreateKey", request, lambda r: Created(r.key.name, r.key.spec.algorithm, **_used(r.key.primary)))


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
    "Rewrap": "rewrap",
    "GenerateDataKey": "generate_data_key",
}
_CODES = {code.value[0]: code for code in grpc.StatusCode}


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
            raise TemporaryError("INTERNAL", "the server did not answer each operation once")
        return [_outcome(item, result) for item, result in zip(items, response.results, strict=True)]

    return Operation("Batch", request, read)


def _outcome(item: Operation[T], result: batch_pb2.Result) -> T | SignetError:
    if result.HasField("error"):
        delay = result.error.retry_delay.ToTimedelta() if result.error.HasField("retry_delay") else None
        return refusal(result.error.reason, result.error.message, delay, _CODES.get(result.error.code))
    kind = _BATCH_FIELDS[item.method]
    if result.WhichOneof("outcome") != kind:
        return TemporaryError("INTERNAL", "the server's answer is not of the operation's kind")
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
        raise InvalidObjectError("MALFORMED", "the object is not a string of valid Unicode") from None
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


def _optional_names(what: str, value: str | Sequence[str]) -> list[str]:
    return _names(what, value) if value else []


def _optional_duration(what: str, value: Duration | None) -> duration_pb2.Duration | None:
    if value is None:
        return None
    message = duration_pb2.Duration()
    message.FromTimedelta(duration(what, value))
    return message


def _time(claim: str, value: object) -> object:
    if not isinstance(value, date):
        return value
    # Libraries disagree on whether such a time is local or UTC.
    if not isinstance(value, datetime) or value.utcoffset() is None:
        raise invalid(f'"{claim}" needs a datetime with a time zone, such as datetime.now(UTC), or a number of seconds')
    return int(value.timestamp())


def _profile(profile: Profile) -> keys_pb2.TokenProfile:
    return keys_pb2.TokenProfile(
        issuer=profile.issuer,
        audiences=_optional_names("audiences", profile.audiences),
        default_ttl=_optional_duration("default_ttl", profile.default_ttl),
        max_ttl=_optional_duration("max_ttl", profile.max_ttl),
        type=profile.typ,
        required_claims=_optional_names("required_claims", profile.required_claims),
        forbidden_claims=_optional_names("forbidden_claims", profile.forbidden_claims),
    )


def _requirement(name: str, wanted: Scalar | OneOf | Contains) -> tokens_pb2.ClaimRequirement:
    values = wanted.values if isinstance(wanted, (OneOf, Contains)) else (wanted,)
    if not values or any(not isinstance(value, (str, int)) or value == "" for value in values):
        raise invalid(f"the claim {name!r} needs a string that is not empty, an int, a bool, or OneOf or Contains them")
    texts = [value if isinstance(value, str) else json.dumps(value) for value in values]
    requirement = tokens_pb2.ClaimRequirement(name=_name("a claim's name", name))
    (requirement.contains if isinstance(wanted, Contains) else requirement.one_of).extend(texts)
    return requirement
