"""An invertible Bloom lookup table of (key, rows). Tables add up, and the total can be listed.

Each cell holds four wrapping 64-bit words: how many entries it has, and the sums of their keys, of their
keys' checksums and of their rows. A cell with only one key in it, perhaps from several owners, gives that
key away; taking the key out of its other cells frees more. Keys have 56 bits, so that the same key from
up to 256 owners does not wrap.
"""

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
KEY_BYTES = 7
_PARTS = 4


def cells_for(entries: int) -> int:
    """Enough cells that listing so many distinct keys rarely fails."""
    return _PARTS * (int(0.36 * entries) + 24)


def scramble(words: Words, salt: int) -> Words:
    """SplitMix64's finaliser. It spreads values over cells, and hides nothing."""
    mixed = words + np.uint64((0x9E3779B97F4A7C15 * (salt + 1)) % 2**64)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


def table_of(keys: Words, rows: Words, cells: int, holders: Words | None = None) -> Words:
    holders = np.ones_like(keys) if holders is None else holders
    table = np.zeros((4, cells), np.uint64)
    entries = (holders, holders * keys, holders * scramble(keys, 0), rows)
    part = cells // _PARTS
    for index in range(_PARTS):
        places = (scramble(keys, cells + index) % np.uint64(part)).astype(np.intp) + index * part
        for words, entry in zip(table, entries, strict=True):
            np.add.at(words, places, entry)
    return table


def list_entries(table: Words) -> tuple[Words, Words, Words] | None:
    """The keys in increasing order, with their holders and rows; None if the table is too full."""
    table = table.copy()
    found = [np.zeros((3, 0), np.uint64)]
    for _ in range(200):
        if not table.any():
            entries = np.hstack(found)
            keys, holders, rows = entries[:, np.argsort(entries[0])]
            return keys, holders, rows
        holders, key_sums, checksums, rows = table[:, table[0] > 0]
        keys = key_sums // holders
        pure = np.flatnonzero((keys * holders == key_sums) & (scramble(keys, 0) * holders == checksums))
        if len(pure) == 0:
            break
        pure = pure[np.unique(keys[pure], return_index=True)[1]]
        found.append(np.array([keys[pure], holders[pure], rows[pure]]))
        table -= table_of(keys[pure], rows[pure], table.shape[1], holders[pure])
    return None
