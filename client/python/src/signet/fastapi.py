"""Protects FastAPI routes."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ._bearer import NO_TOKEN, refusal_for
from ._errors import SignetError
from ._verifier import AsyncVerifier, Verifier
from .op import VerifiedJWT

__all__ = ["bearer"]

# This puts the scheme in the OpenAPI document. Its own refusal is a 403 in older releases.
_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(bearerFormat="JWT", auto_error=False))]


def bearer(verifier: Verifier | AsyncVerifier) -> Callable[..., Awaitable[VerifiedJWT]]:
    """Make a dependency that gives the request's token. It answers 401 for a bad one, and 503 if it cannot tell."""
    verify = verifier.verify if isinstance(verifier, AsyncVerifier) else verifier.verify_async

    async def dependency(request: Request, credentials: _Credentials) -> VerifiedJWT:
        if credentials is None or len(request.headers.getlist("Authorization")) > 1:
            raise HTTPException(*NO_TOKEN)
        try:
            return await verify(credentials.credentials.lstrip(" "))
        except SignetError as error:
            raise HTTPException(*refusal_for(error)) from error

    return dependency
