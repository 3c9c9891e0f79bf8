"""Ephemeral X25519 keys, and the keys derived from them."""

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ring_protocol.errors import PeerError
from ring_protocol.identity import digest


def derive(secret: bytes, *labels: bytes | str) -> bytes:
    """A 256-bit key that is independent of those with other labels."""
    return HKDF(hashes.SHA256(), 32, salt=None, info=digest("sumfit key", *labels)).derive(secret)


class EphemeralKey:
    """Made for one round and never stored, so a stolen identity key opens no recorded round."""

    def __init__(self) -> None:
        self._key = X25519PrivateKey.generate()
        self.public = self._key.public_key().public_bytes_raw()

    def agree(self, their_public: bytes, transcript: bytes) -> bytes:
        """A secret that two members share only if they saw the same transcript."""
        try:
            shared = self._key.exchange(X25519PublicKey.from_public_bytes(their_public))
        except ValueError:
            raise PeerError("a key is not a usable X25519 key") from None
        return derive(shared, "pair", transcript)
