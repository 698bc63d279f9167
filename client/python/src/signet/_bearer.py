"""What a protected route answers. A stranger learns a refusal's reason, but not what was expected."""

from typing import NamedTuple

from ._errors import InvalidObjectError, SignetError


class Refusal(NamedTuple):
    status: int
    text: str
    headers: dict[str, str]


NO_TOKEN = Refusal(401, "one bearer token is required", {"WWW-Authenticate": "Bearer"})


def refusal_for(error: SignetError) -> Refusal:
    if isinstance(error, InvalidObjectError):
        challenge = {"WWW-Authenticate": 'Bearer error="invalid_token"'}
        return Refusal(401, f"the token is not valid: {error.reason}", challenge)
    return Refusal(503, "tokens cannot be checked at the moment", {})
