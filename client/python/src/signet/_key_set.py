"""A key's public versions, which check signatures with PyJWT."""

from typing import Any

from ._errors import InvalidObjectError, invalid
from ._jws import Unverified
from ._strict_json import malformed, text_of
from .op import PublicKey, PublicKeys

# PyJWT's name for each algorithm. It has no ML-DSA.
_ALGORITHMS = {f"{family}{bits}": f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)}
_ALGORITHMS |= {"EdDSA": "EdDSA", "Ed25519": "EdDSA"}
# The server's bound on the versions that a token with no "kid" is tried with.
_MOST_TRIES = 65

Candidates = list[tuple[PublicKey, Any]]


def require_pyjwt() -> None:
    try:
        import cryptography  # noqa: F401
        import jwt.algorithms  # noqa: F401
    except ImportError as error:
        raise ImportError('verifying locally needs the extra "verify": install signet-kms[verify]') from error


class KeySet:
    def __init__(self, key: str, public: PublicKeys) -> None:
        # PyJWT is optional, so it is imported only once a verifier is made.
        import jwt.algorithms

        if public.algorithm not in _ALGORITHMS:
            raise invalid(f'key "{key}" is for {public.algorithm}, with which this client cannot verify locally')
        self.public = public
        self._algorithm = jwt.algorithms.get_default_algorithms()[_ALGORITHMS[public.algorithm]]
        try:
            self._keys: Candidates = [(one, self._algorithm.from_jwk(one.jwk)) for one in public.keys]
        except (jwt.PyJWTError, ValueError) as error:
            raise invalid(f'this client cannot read the public set of key "{key}": {error}') from None

    def find(self, header: dict[str, Any]) -> Candidates:
        """Return the versions that may have signed. The key decides the algorithm, never the token."""
        algorithm = text_of(header, "alg")
        if "alg" not in header:
            raise malformed('the header has no "alg"')
        if algorithm == "none":
            raise InvalidObjectError("UNSECURED", 'the token is unsecured ("alg":"none") and is never accepted')
        if algorithm != self.public.algorithm:
            raise InvalidObjectError("ALGORITHM_MISMATCH", f"the token's algorithm is not {self.public.algorithm}")
        kid = text_of(header, "kid")
        return [(public, key) for public, key in self._keys if kid in ("", public.kid)][:_MOST_TRIES]

    def signer(self, token: Unverified, candidates: Candidates) -> PublicKey:
        for public, key in candidates:
            # OpenSSL takes an RSA-PSS signature without its leading zeros, which would give a token two spellings.
            whole = public.jwk["kty"] != "RSA" or len(token.signature) == (key.key_size + 7) // 8
            if whole and self._algorithm.verify(token.signed, key, token.signature):
                return public
        raise InvalidObjectError("SIGNATURE_INVALID", "the signature does not match")
