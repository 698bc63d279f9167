"""The server's rules for claims. No refusal repeats a claim's value, since refusals reach logs."""

import time
from typing import Any

from ._errors import InvalidObjectError, invalid
from ._strict_json import Number, malformed, over_limit, strings_of, text_of
from .v1.tokens_pb2 import ClaimRequirement, VerifyJWTRequest

_DEFAULT_LEEWAY = 10.0
_MOST_LEEWAY = 300.0
_MOST_REQUIRED_VALUES = 256
# The last second of the year 9999. A later time is likely to be in milliseconds.
_END_OF_TIME = 253_402_300_799


class Expectation:
    """What a request to VerifyJWT would ask of a token."""

    def __init__(self, request: VerifyJWTRequest) -> None:
        self._request = request
        self._leeway = request.leeway.ToTimedelta().total_seconds() if request.HasField("leeway") else _DEFAULT_LEEWAY
        self.critical = {"b64", *request.understood_critical}
        if self._leeway > _MOST_LEEWAY:
            raise over_limit("the leeway is over the limit of 5 minutes")
        if request.allow_any_audience and request.audiences:
            raise invalid("an audience is named, and the check of the audience is also waived")
        if sum(len(one.one_of) + len(one.contains) for one in request.required_claims) > _MOST_REQUIRED_VALUES:
            raise over_limit(f"the required claims are over the limit of {_MOST_REQUIRED_VALUES} values")

    def check(self, claims: dict[str, Any], header: dict[str, Any], *, profile_issuer: str, profile_typ: str) -> None:
        # A claim of the wrong type is refused first. To take it for absent would turn its check off.
        issuer, subject, _ = (text_of(claims, name) for name in ("iss", "sub", "jti"))
        audiences = [claims["aud"]] if isinstance(claims.get("aud"), str) else strings_of(claims, "aud")
        self._check_times(*(_time(claims, name) for name in ("exp", "nbf", "iat")))

        wanted = self._request
        wanted_issuer, wanted_typ = wanted.issuer or profile_issuer, wanted.type or profile_typ
        if wanted_issuer and issuer not in (wanted_issuer, *wanted.other_issuers):
            raise _mismatch(f'the token\'s "iss" is not "{wanted_issuer}"')
        typ = text_of(header, "typ")
        if "aud" in claims and not wanted.audiences and not wanted.allow_any_audience:
            raise _mismatch('the token has an "aud", and the caller has neither named one nor waived the check')
        if wanted.audiences and set(audiences).isdisjoint(wanted.audiences):
            raise _mismatch('the token\'s "aud" does not have the expected audience')
        if wanted.subject and subject != wanted.subject:
            raise _mismatch('the token\'s "sub" is not the expected subject')
        if wanted_typ and ("typ" not in header or _media_type(typ) != _media_type(wanted_typ)):
            raise _mismatch(f'the token\'s "typ" is not "{wanted_typ}"')
        for requirement in wanted.required_claims:
            _require(claims, requirement)

    def _check_times(self, expires: float | None, not_before: float | None, issued: float | None) -> None:
        now = time.time()
        if expires is None or expires > _END_OF_TIME:
            if not self._request.allow_missing_expiry:
                raise _mismatch(
                    'the token has no "exp", or one after the year 9999, and the caller has not allowed that'
                )
        elif now >= expires + self._leeway:
            raise InvalidObjectError("TOKEN_EXPIRED", "the token has expired")
        if max(not_before or 0, issued or 0) > now + self._leeway:
            raise InvalidObjectError("TOKEN_NOT_YET_VALID", 'the token\'s "nbf" or "iat" is in the future')


def _mismatch(message: str) -> InvalidObjectError:
    return InvalidObjectError("CLAIM_MISMATCH", message)


def _time(claims: dict[str, Any], name: str) -> float | None:
    if name not in claims:
        return None
    if not isinstance(claims[name], Number):
        raise malformed(f'"{name}" must be a number of seconds since 1970')
    return float(claims[name].text)


def _media_type(typ: str) -> bytes:
    # Bytes, so that only ASCII letters are folded (RFC 7515 §4.1.9).
    return typ.encode().lower().removeprefix(b"application/")


def _require(claims: dict[str, Any], requirement: ClaimRequirement) -> None:
    value = _find(claims, requirement.name)
    if value is None:
        raise _mismatch(f'the token has no "{requirement.name}", which the caller requires')
    text = _scalar_text(value)
    if requirement.one_of and text not in list(requirement.one_of):
        raise _mismatch(f'the token\'s "{requirement.name}" is not the expected value')
    parts = map(_scalar_text, value) if isinstance(value, list) else (text or "").split(" ")
    if not set(requirement.contains).issubset(parts):
        raise _mismatch(f'the token\'s "{requirement.name}" does not contain all that the caller requires')


def _find(claims: dict[str, Any], name: str) -> object:
    """Look up a name or a JSON Pointer, which leads only through objects."""
    if not name.startswith("/"):
        return claims.get(name)
    value: object = claims
    for step in name.split("/")[1:]:
        value = value.get(step.replace("~1", "/").replace("~0", "~")) if isinstance(value, dict) else None
    return value


def _scalar_text(value: object) -> str | None:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Number):
        return value.text
    return value if isinstance(value, str) else None
