"""Reads a compact JWS by the server's rules, which are stricter than PyJWT's."""

import base64
from dataclasses import dataclass
from typing import Any

from ._strict_json import malformed, over_limit, parse_object, strings_of

_MOST_HEADER_BYTES = 64 << 10
_MOST_PAYLOAD_BYTES = 8 << 20
# The parameters of RFC 7515, 7516 and 7518, which "crit" must not name.
_REGISTERED = {
    *("alg", "enc", "zip", "jku", "jwk", "kid", "x5u", "x5c", "x5t", "x5t#S256", "typ", "cty", "crit"),
    *("epk", "apu", "apv", "iv", "tag", "p2s", "p2c"),
}


@dataclass(frozen=True)
class Unverified:
    header: dict[str, Any]
    header_json: bytes
    critical: list[str]
    payload: bytes
    signed: bytes
    signature: bytes


def parse(token: str) -> Unverified:
    if not isinstance(token, str) or token.count(".") != 2:
        raise malformed("a JWT is a string of three segments in the compact format")
    first, second, third = token.split(".")
    header_json = _decode("header", first, _MOST_HEADER_BYTES)
    header = parse_object("header", header_json)
    signature = _decode("signature", third, _MOST_PAYLOAD_BYTES)
    critical = _critical(header)
    if "b64" in header and (header["b64"] is not True or "b64" not in critical):
        raise malformed('a JWT can have "b64" only if it is true and is listed in "crit"')
    payload = _decode("payload", second, _MOST_PAYLOAD_BYTES)
    return Unverified(header, header_json, critical, payload, f"{first}.{second}".encode(), signature)


def _decode(what: str, segment: str, limit: int) -> bytes:
    if len(segment) * 3 // 4 > limit:
        raise over_limit(f"the {what} is larger than the limit of {limit} bytes")
    try:
        data = base64.urlsafe_b64decode(segment + "=" * (-len(segment) % 4))
    except ValueError:
        data = b""
    # The decoder passes over padding, spare bits and stray characters, but a value has one spelling.
    if base64.urlsafe_b64encode(data).rstrip(b"=").decode() != segment:
        raise malformed(f"the {what} is not base64url without padding")
    return data


def _critical(header: dict[str, Any]) -> list[str]:
    names = strings_of(header, "crit")
    extensions = header.keys() - _REGISTERED
    if "crit" in header and not 0 < len(names) == len(extensions.intersection(names)):
        raise malformed('"crit" must list extensions that are in the header, each of them once')
    return names
