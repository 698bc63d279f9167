"""JSON as the server reads it. The json module alone takes duplicate names, NaN and half a surrogate pair."""

import json
import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate
from typing import Any

from ._errors import InvalidObjectError

MOST_MEMBERS = 4096
_MOST_DEPTH = 64
# The closing quote is optional, so that no text makes this backtrack.
_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"?', re.DOTALL)
_BRACKET = re.compile(rb"[][{}]")


@dataclass(frozen=True)
class Number:
    """A number as it is spelled, which is how a required claim is compared."""

    text: str


def malformed(message: str) -> InvalidObjectError:
    return InvalidObjectError("MALFORMED", message)


def over_limit(message: str) -> InvalidObjectError:
    return InvalidObjectError("LIMIT_EXCEEDED", message)


def parse_object(what: str, data: bytes) -> dict[str, Any]:
    if not data.lstrip(b" \t\r\n").startswith(b"{"):
        raise malformed(f"the {what} is not a JSON object")
    if _is_too_deep(data):
        raise over_limit(f"the {what} is nested deeper than the JSON depth limit of {_MOST_DEPTH}")
    try:
        members: dict[str, Any] = _DECODER.decode(data.decode())
        if b"\\u" in data:  # Half a surrogate pair cannot be encoded.
            json.dumps(members, ensure_ascii=False, default=str).encode()
    except ValueError:
        raise malformed(f"the {what} is not valid JSON in UTF-8, or has a duplicate member name") from None
    if len(members) > MOST_MEMBERS:
        raise over_limit(f"the {what} has more members than the limit of {MOST_MEMBERS}")
    return members


def load(checked: str | bytes) -> dict[str, Any]:
    """Turn an object that has passed these rules into Python's own values."""
    # int() alone raises an error for a number of thousands of digits.
    members: dict[str, Any] = json.loads(checked, parse_int=lambda text: int(Decimal(text)))
    return members


def text_of(members: dict[str, Any], name: str) -> str:
    """Return a member that is a string, or "" if it is absent."""
    value = members.get(name, "")
    if not isinstance(value, str):
        raise malformed(f'"{name}" must be a string')
    return value


def strings_of(members: dict[str, Any], name: str) -> list[str]:
    """Return a member that is an array of strings, or [] if it is absent."""
    values = members.get(name, [])
    if isinstance(values, list) and len(values) > MOST_MEMBERS:
        raise over_limit(f'"{name}" has more entries than the limit of {MOST_MEMBERS}')
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise malformed(f'"{name}" must be an array of strings')
    return values


def _is_too_deep(data: bytes) -> bool:
    if data.count(b"{") + data.count(b"[") <= _MOST_DEPTH:
        return False
    steps = (1 if bracket[0] in b"[{" else -1 for bracket in _BRACKET.finditer(_STRING.sub(b"", data)))
    return any(depth > _MOST_DEPTH for depth in accumulate(steps))


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("a duplicate name")
    return members


def _no_constant(name: str) -> None:
    raise ValueError(name)


_DECODER = json.JSONDecoder(
    object_pairs_hook=_unique, parse_int=Number, parse_float=Number, parse_constant=_no_constant
)
