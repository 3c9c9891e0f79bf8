"""Numbers as integers modulo a power of two, where adding is exact and a uniform mask hides everything.

Residues are uint64 arrays with a row per limb, lowest first. Words have one limb. A float x is
round(x · 2⁶⁴) modulo 2¹²⁸ in two limbs, so any float64 of magnitude 2⁻¹² or more is held exactly and a
smaller one to within 2⁻⁶⁵.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ring_protocol.errors import RangeError
from ring_protocol.limits import MAX_PARTIES

Residues = NDArray[np.uint64]
WORD = np.dtype("<u8")
FLOAT = np.dtype("<f8")
LARGEST = 2.0 ** (63 - MAX_PARTIES.bit_length())
"""Magnitudes must be below this, 2⁵⁶, so that no roster's total can wrap."""
_SCALE = 2.0**64


def check(vector: NDArray[Any]) -> None:
    """Refuse a vector that cannot be summed exactly. Nothing is ever clipped."""
    if vector.ndim != 1 or vector.dtype not in (np.uint64, np.float64):
        raise RangeError("only flat vectors of uint64 or float64 can be summed")
    if vector.dtype == np.float64 and vector.size:
        largest = np.maximum(vector.max(), -vector.min())
        if not np.isfinite(largest):
            raise RangeError("a value is NaN or infinite")
        if largest >= LARGEST:
            raise RangeError(f"a value is {LARGEST:.1e} or more in size, so the total could overflow")


def encode(vector: NDArray[Any]) -> Residues:
    """A new array of residues for a vector that passed `check`."""
    if vector.dtype == np.uint64:
        return vector.astype(WORD)[None]
    # Splitting at the nearest integer is exact; splitting at the floor would round tiny negatives.
    whole = np.rint(vector)
    fraction = vector - whole
    half = fraction == 0.5  # 2⁶³ does not fit a signed limb, but −2⁶³ does.
    whole[half] += 1.0
    fraction[half] = -0.5
    fraction *= _SCALE
    limbs = np.empty((2, vector.size), "<i8")
    limbs[0] = np.rint(fraction, out=fraction)
    limbs[1] = whole
    limbs[1] -= limbs[0] < 0
    return limbs.view(WORD)


def decode(residues: Residues) -> NDArray[Any]:
    if len(residues) == 1:
        return residues[0]
    low, high = residues.view("<i8")
    return ((high + (low < 0)) + low * (1 / _SCALE)).astype(FLOAT, copy=False)


def add(target: Residues, other: Residues) -> None:
    target += other
    if len(target) == 2:
        target[1] += target[0] < other[0]


def subtract(target: Residues, other: Residues) -> None:
    if len(target) == 2:
        target[1] -= target[0] < other[0]
    target -= other
