"""Tables that are already in memory: polars, pandas, Arrow, and dicts of arrays."""

import datetime
import json
import sys
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from party.tables.headers import find_columns
from party.tables.parts import Asked, Batch, Part, unreadable
from party.tables.settings import Settings
from party.tables.spelling import quoted

_UNIFORM = ({str}, {int}, {bool}, {datetime.date})


def to_frame(table: Any) -> pl.DataFrame:
    """Any table in memory as a polars frame, with its values as they are."""
    if is_dask(table):
        table = table.compute()
    table = _table(table)
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table.lazy().collect()
    header = _header(table)
    if len(set(header)) < len(header):
        twice = next(name for name in header if header.count(name) > 1)
        raise unreadable(f"The table has several columns called {quoted(twice)}. Rename all but one.")
    return pl.DataFrame(_columns("The table", table, {name: at for at, name in enumerate(header)}))


def is_dask(table: Any) -> bool:
    return hasattr(table, "__dask_graph__") and hasattr(table, "columns")


@dataclass(frozen=True, eq=False)
class Frame(Part):
    name: str
    table: Any
    unit: str = "row"
    in_memory = True

    def batches(self, needs: Asked, settings: Settings, notes: list[str]) -> Iterator[Batch]:
        table = _table(self.table)
        places = find_columns(self.name, _header(table), settings.wanted(needs.columns), settings)
        columns = _columns(self.name, table, places)
        counted = columns or _columns(self.name, table, {"": 0} if _header(table) else {})
        size = len(next(iter(counted.values()), ()))
        yield Batch(self.name, columns, range(1, size + 1), self.unit)


@dataclass(frozen=True, eq=False)
class DaskFrame(Part):
    name: str
    table: Any
    distributed = True

    def needed(self, needs: Asked, settings: Settings) -> Any:
        header = [str(name) for name in self.table.columns]
        places = find_columns(self.name, header, settings.wanted(needs.columns), settings)
        return self.table[[self.table.columns[at] for at in sorted(set(places.values()) or {0})]]

    @staticmethod
    def partition(name: str, table: Any, index: int) -> Frame:
        return Frame(name, table, f"partition {index}, row")

    def batches(self, needs: Asked, settings: Settings, notes: list[str]) -> Iterator[Batch]:
        for index, task in enumerate(self.needed(needs, settings).to_delayed()):
            yield from self.partition(self.name, task.compute(), index).batches(needs, settings, notes)


def to_series(values: Any) -> pl.Series:
    """One column. Values of mixed types become text, to be judged as the cells of a file are."""
    if isinstance(values, pl.Series):
        return _plain(values)
    if _is_pandas(values, "Series") and not isinstance(values.dtype, np.dtype):
        if values.dtype.name == "category":
            names = to_series(values.cat.categories.to_series()).cast(pl.String)
            codes = pl.Series(values.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
            return names.gather(codes).cast(pl.Categorical(pl.Categories.random()))
        with suppress(ImportError, TypeError, ValueError, pl.exceptions.PolarsError):
            if values.dtype.kind in "biufM" or "string" in type(values.dtype).__name__.lower():
                return _plain(pl.Series(values))
        return _from_objects(values.astype(object).where(values.notna(), None).tolist())
    if isinstance(values, np.ma.MaskedArray):
        return to_series(values.data).scatter(np.flatnonzero(np.ma.getmaskarray(values)), None)
    if type(values).__module__.startswith("pyarrow"):
        return _plain(pl.Series(values))
    if not hasattr(values, "__array__"):
        # pandas' to_dict() gives each column as a dict by row label.
        return _from_objects(list(values.values() if isinstance(values, Mapping) else values))
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        return pl.Series(array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind == "f" and array.dtype.itemsize not in (4, 8):
        array = array.astype(np.float64)
    if array.dtype.kind in "biuf":
        return pl.Series(array.astype(array.dtype.newbyteorder("="), copy=False))
    return pl.Series(array.tolist(), dtype=pl.String) if array.dtype.kind == "U" else _from_objects(array.tolist())


def _plain(column: pl.Series) -> pl.Series:
    opaque = column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary)
    return _from_objects(column.to_list()) if opaque else column


def _from_objects(values: list[Any]) -> pl.Series:
    types = set(map(type, values)) - {type(None)}
    with suppress(OverflowError, TypeError, ValueError):
        if types in _UNIFORM:
            return pl.Series(values)
        if types <= {float, int, np.float64} and not (int in types and _has_long_codes(values)):
            return pl.Series(values, dtype=pl.Float64)
    return pl.Series([None if value is None else _spelled(value) for value in values], dtype=pl.String)


def _has_long_codes(values: list[Any]) -> bool:
    return any(type(value) is int and abs(value) > 2**53 for value in values)


def _spelled(value: Any) -> str:
    if isinstance(value, bytes | memoryview):
        return bytes(value).decode(errors="backslashreplace")
    if isinstance(value, datetime.timedelta):
        return repr(value / datetime.timedelta(days=1))
    text = json.dumps(value, default=str) if isinstance(value, dict | list) else str(value)
    return text.encode(errors="backslashreplace").decode()


def _is_pandas(thing: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(thing, getattr(sys.modules["pandas"], kind, ()))


def _table(table: Any) -> Any:
    """A polars or pandas frame, or a mapping of columns."""
    if isinstance(table, pl.DataFrame | pl.LazyFrame | Mapping):
        return table
    if _is_pandas(table, "DataFrame"):
        named = [name for name in table.index.names if name is not None and name not in table.columns]
        return table.reset_index(named) if named else table
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if isinstance(table, Sequence) and table and all(isinstance(row, Mapping) for row in table):
        return {key: [row.get(key) for row in table] for key in dict.fromkeys(k for row in table for k in row)}
    if hasattr(table, "__arrow_c_stream__") or hasattr(table, "__arrow_c_array__"):
        with suppress(TypeError, ValueError, pl.exceptions.PolarsError):
            return pl.DataFrame(table)
    raise unreadable(
        f"A value of type {type(table).__name__} is not a table. Give a path, a dict of arrays, "
        "or a polars, pandas, Arrow or Dask table."
    )


def _header(table: Any) -> list[str]:
    if isinstance(table, pl.DataFrame):
        return table.columns
    return list(map(str, table.collect_schema() if isinstance(table, pl.LazyFrame) else table))


def _columns(name: str, table: Any, places: Mapping[str, int]) -> dict[str, pl.Series]:
    if isinstance(table, pl.LazyFrame):
        kept = sorted(set(places.values()))
        table, places = table.select(pl.nth(kept)).collect(), {c: kept.index(at) for c, at in places.items()}
    if isinstance(table, pl.DataFrame):
        return {column: _plain(table.to_series(at)) for column, at in places.items()}
    if not isinstance(table, Mapping):
        return {column: to_series(table.iloc[:, at]) for column, at in places.items()}
    everything = list(table.values())
    given = {column: everything[at] for column, at in places.items()}
    for column, values in given.items():
        if isinstance(values, Set | Iterator):
            raise unreadable(f"{name}, column {quoted(column)} is a {type(values).__name__}. Give a list or an array.")
        if getattr(values, "ndim", 1) > 1:
            raise unreadable(f"{name}, column {quoted(column)} has {values.ndim} dimensions. Give it one.")
    sizes = {column: len(values) for column, values in given.items() if not _is_single(values)}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{quoted(column)} has {size:,}" for column, size in sizes.items())
        raise unreadable(f"{name}: the columns differ in length ({listed}). Give each one value a row.")
    size = max(sizes.values(), default=1)
    return {column: to_series(values if column in sizes else [values] * size) for column, values in given.items()}


def _is_single(value: Any) -> bool:
    return isinstance(value, str | bytes) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0
