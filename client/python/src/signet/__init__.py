"""The client of Signet, a key service that speaks JOSE.

Make one Client, or AsyncClient, and share it. The generated messages are in signet.v1.
"""

from . import op
from ._client import AsyncClient, Client
from ._errors import SignetError
from .op import Contains, Decrypted, Encrypted, OneOf, Rotated, Signed, SignedJWT, Verified, VerifiedJWT

__all__ = [
    "AsyncClient",
    "Client",
    "Contains",
    "Decrypted",
    "Encrypted",
    "OneOf",
    "Rotated",
    "Signed",
    "SignedJWT",
    "SignetError",
    "Verified",
    "VerifiedJWT",
    "op",
]
