"""Masks that hide one party's vector and cancel in the total."""

from collections.abc import Mapping

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ring_protocol import fixed_point
from ring_protocol.fixed_point import WORD, Residues
from ring_protocol.keys import derive
from ring_protocol.limits import BLOCK_VALUES

_ZEROS = memoryview(bytes(2 * WORD.itemsize * BLOCK_VALUES))


class Keystream:
    """Uniform residues from AES-256-CTR. A key serves one sum, so the counter can start at zero."""

    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    def take(self, shape: tuple[int, ...]) -> Residues:
        """The next residues, a block's worth at most."""
        size = shape[0] * shape[1] * WORD.itemsize
        return np.frombuffer(self._cipher.update(_ZEROS[:size]), WORD).reshape(shape)


class PairwiseMasks:
    """One party's masks for one sum. Of each pair, the first by name adds what the second subtracts."""

    def __init__(self, name: str, secrets: Mapping[str, bytes], step: bytes) -> None:
        self._streams = [
            (
                fixed_point.add if name < other else fixed_point.subtract,
                Keystream(derive(secret, "mask", step)),
            )
            for other, secret in secrets.items()
        ]

    def apply(self, residues: Residues) -> None:
        """Mask the next block in place."""
        for combine, stream in self._streams:
            combine(residues, stream.take(residues.shape))
