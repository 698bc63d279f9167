"""The client of Signet, a key service that speaks JOSE.

Make one Client, or AsyncClient, and share it. The generated messages are in signet.v1.
"""

from . import op
from ._client import AsyncClient, Client
from ._errors import AccessError, InvalidObjectError, RequestError, SignetError, TemporaryError
from ._verifier import AsyncVerifier, Verifier
from .op import (
    Contains,
    Created,
    DataKey,
    Decrypted,
    Encrypted,
    OneOf,
    Profile,
    PublicKey,
    PublicKeys,
    Rewrapped,
    Rotated,
    Signed,
    SignedJWT,
    Verified,
    VerifiedJWT,
)

__all__ = [
    "AccessError",
    "AsyncClient",
    "AsyncVerifier",
    "Client",
    "Contains",
    "Created",
    "DataKey",
    "Decrypted",
    "Encrypted",
    "InvalidObjectError",
    "OneOf",
    "Profile",
    "PublicKey",
    "PublicKeys",
    "RequestError",
    "Rewrapped",
    "Rotated",
    "Signed",
    "SignedJWT",
    "SignetError",
    "TemporaryError",
    "Verified",
    "VerifiedJWT",
    "Verifier",
    "op",
]
