"""Protects Flask routes."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

from flask import current_app, g, request
from werkzeug.exceptions import HTTPException, ServiceUnavailable, Unauthorized

from ._bearer import NO_TOKEN, Refusal, refusal_for
from ._errors import SignetError
from ._verifier import Verifier

__all__ = ["bearer"]

P = ParamSpec("P")


def bearer(verifier: Verifier) -> Callable[[Callable[P, Any]], Callable[P, Any]]:
    """Make a decorator that puts the request's token in g.jwt. It answers 401 for a bad one, or else 503."""

    def decorate(view: Callable[P, Any]) -> Callable[P, Any]:
        @functools.wraps(view)
        def protected(*args: P.args, **kwargs: P.kwargs) -> Any:
            # request.authorization would decode other schemes too, and fail on some.
            scheme, _, token = request.headers.get("Authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not token.strip():
                raise _exception(NO_TOKEN)
            try:
                g.jwt = verifier.verify(token.strip())
            except SignetError as error:
                raise _exception(refusal_for(error)) from error
            return current_app.ensure_sync(view)(*args, **kwargs)

        return protected

    return decorate


class _Unauthorized(Unauthorized):
    """Werkzeug's own would end a bare challenge with a space, which some servers refuse to send."""

    def __init__(self, refusal: Refusal) -> None:
        super().__init__(refusal.text)
        self._challenge = refusal.headers

    def get_headers(self, *args: Any, **kwargs: Any) -> list[tuple[str, str]]:
        return [*super().get_headers(*args, **kwargs), *self._challenge.items()]


def _exception(refusal: Refusal) -> HTTPException:
    # The application's handlers for 401 and 503 are found by these classes.
    return _Unauthorized(refusal) if refusal.status == 401 else ServiceUnavailable(refusal.text)
