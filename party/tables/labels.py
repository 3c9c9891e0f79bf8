"""One column as labels. Cells are coded as they come, and each distinct text is cleaned once, at the end."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from party.tables.settings import Settings
from party.tables.spelling import MISSING_LABELS, MISSING_NUMBERS, NEEDS_CARE, TRUTHS, label
from party.tables.values import looks_like_value
from vb_core.rows import Labels

Codes = NDArray[np.int32]


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    elif cells.dtype == pl.Duration:
        cells = cells.dt.total_microseconds() / 86_400e6
    elif isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
        cells = cells.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return cells.cast(pl.String)


def relabelled(cells: pl.Series, mapping: Mapping[str, str]) -> pl.Series:
    """With the owner's own labels replaced by the consortium's."""
    shared = {label(own): new for own, new in mapping.items()}
    text = as_text(cells)
    changes = {cell: shared[name] for cell in text.drop_nulls().unique() if (name := label(cell)) in shared}
    return text.replace(changes) if changes else text


@dataclass(frozen=True)
class Names:
    """The clean names of a column, and where each raw code leads among them."""

    names: list[str]
    recode: Codes | None = None
    """Ends in -1, where the code of a missing cell leads. None if every code stays."""

    def labels(self, codes: Codes) -> Labels:
        return Labels(codes if self.recode is None else self.recode[codes], self.names)

    def without(self, name: str) -> "Names":
        if name not in self.names:
            return self
        gone = self.names.index(name)
        old = np.append(np.arange(len(self.names)), -1) if self.recode is None else self.recode
        recode = np.where(old == gone, -1, old - (old > gone)).astype(np.int32)
        return Names(self.names[:gone] + self.names[gone + 1 :], recode)


class Vocabulary:
    def __init__(self, settings: Settings) -> None:
        self.marks = (MISSING_LABELS - set(map(label, settings.keep_values))) | {
            "",
            *map(label, settings.missing_values),
        }
        self.categories = pl.Categories.random()
        self.counts = np.zeros(1, np.int64)
        """Missing cells, then the cells of each raw code."""
        self.declared = False
        """Whether the source itself typed the column as categories."""
        self._alive: pl.Series | None = None

    def code(self, cells: pl.Series, decimal: str | None) -> Codes:
        self.declared |= cells.dtype in (pl.Categorical, pl.Enum)
        if cells.dtype.is_integer() and len(cells) > 1000 and not cells.has_nulls():
            codes = self._integers(cells)
        elif decimal == "," and cells.dtype == pl.String:
            codes = self._coded(cells.str.replace(r"^(\s*-?[0-9]+),([0-9]+\s*)$", "${1}.${2}"))
        else:
            codes = self._coded(as_text(cells))
        counts = np.bincount(codes + 1, minlength=len(self.counts))
        counts[: len(self.counts)] += self.counts
        self.counts = counts
        return codes

    def _integers(self, cells: pl.Series) -> Codes:
        """Whole numbers that lie close together are coded through a table, and not as text."""
        if cells.dtype in (pl.Int128, pl.UInt128, pl.UInt64):
            return self._coded(as_text(cells))
        values = cells.cast(pl.Int64).to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low > 8 * len(values):
            return self._coded(as_text(cells))
        table = np.zeros(high - low + 1, np.int32)
        table[values - low] = 1
        used = np.flatnonzero(table)
        table[used] = self._coded(pl.Series(used + low).cast(pl.String))
        return table[values - low]

    def _coded(self, text: pl.Series) -> Codes:
        # polars forgets the categories as soon as no column uses them.
        self._alive = text.cast(pl.Categorical(self.categories))
        return self._alive.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()

    def finish(self, undecided: bool) -> tuple[Names, Counter[str]]:
        """The clean names, and the column's cells by sort. An undecided column might yet be numbers."""
        raw = self.categories.to_series().cast(pl.String).head(len(self.counts) - 1)
        names, counts = raw.to_list(), self.counts[1:]
        sorts: Counter[str] = Counter()
        recode = None
        suspects = (raw.str.contains(NEEDS_CARE) | raw.is_in(list(self.marks))).arg_true().to_list()
        changes = {at: name for at in suspects if (name := label(names[at])) != names[at] or name in self.marks}
        if changes:
            for at, name in changes.items():
                names[at] = name
                if name and name in self.marks:
                    sorts[f"mark {name}"] += int(counts[at])
            places: dict[str, int] = {}
            leads = [-1 if name in self.marks else places.setdefault(name, len(places)) for name in names]
            recode, names = np.array([*leads, -1], np.int32), list(places)
            counts = np.bincount(recode[:-1] + 1, counts, len(names) + 1)[1:].astype(np.int64)
            raw = pl.Series(names, dtype=pl.String)
        sorts["filled"] = int(counts.sum())
        sorts.update(_shapes(names, counts))
        if undecided:
            sorts.update({"declared": 1} if self.declared else _contents(raw, counts))
        return Names(names, recode), sorts


def _shapes(names: list[str], counts: NDArray[np.int64]) -> Counter[str]:
    """The cells that say NA, and the other cells by how much they look like codes of its sort."""
    shapes: Counter[str] = Counter()
    # Two-letter codes number about a thousand, so a column of far more names is not made of them.
    few = len(names) <= 2000
    for at in range(len(names)) if few else [names.index("NA")] if "NA" in names else []:
        shapes[_shape(names[at])] += int(counts[at])
    if not few:
        shapes["other"] = int(counts.sum()) - shapes["NA"]
    return shapes


def _shape(name: str) -> str:
    if name == "NA":
        return "NA"
    if not re.fullmatch("[A-Z0-9]{1,5}", name) or name.isdigit():
        return "other"
    # Among A, B, AB and O, or YES and NO, the two-letter label is no code from a list like NA's.
    return "answer" if len(name) == 1 or name == "YES" else "pair" if len(name) == 2 else "code"


def _contents(names: pl.Series, counts: NDArray[np.int64]) -> dict[str, int]:
    """Cells by the sorts of `Seen.counts`, as reading them as numbers would find."""
    value = looks_like_value(names).to_numpy()
    lower = names.str.to_lowercase()
    truth = lower.is_in(list(TRUTHS)).to_numpy()
    word = ~(value | truth | lower.is_in(list(MISSING_NUMBERS)).to_numpy())
    return {
        "value": int(counts[value].sum()),
        "truth": int(counts[truth].sum()),
        "word": int(counts[word].sum()),
    }
