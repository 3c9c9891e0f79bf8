"""Clean tables, read whole."""

import functools
import os

import polars as pl

from party.tables.frames import to_frame
from vb_core.errors import InputError
from vb_core.rows import Chunk, Labels


def _read(source):
    if not isinstance(source, str | os.PathLike):
        return to_frame(source)
    if str(source).endswith(".parquet"):
        return pl.read_parquet(source)
    return pl.read_csv(source, null_values="NA", infer_schema_length=10000, try_parse_dates=True)


class PlainRows:
    notes = ()

    def __init__(self, source, needs):
        frames = [_read(one) for one in (source if isinstance(source, list | tuple) else [source])]
        for name in needs.columns:
            if any(name not in frame.columns for frame in frames):
                raise InputError(f'The table has no column "{name}".')
        frame = pl.concat([frame.select(needs.columns) for frame in frames], how="vertical_relaxed")
        self.kinds, numbers, labels = {}, {}, {}
        for name in needs.columns:
            column = frame[name]
            dated = column.dtype.is_temporal()
            bare = name in needs.either
            self.kinds[name] = "text"
            if name in needs.numbers or (bare and (dated or column.dtype.is_numeric())):
                self.kinds[name] = "date" if dated else "number"
                values = column.dt.epoch("us") / 86400e6 if dated else column.cast(pl.Float64)
                numbers[name] = values.to_numpy()
            if name in needs.labels or self.kinds[name] == "text":
                text = column.cast(pl.String)
                names = text.drop_nulls().unique(maintain_order=True)
                codes = text.cast(pl.Enum(names)).to_physical().cast(pl.Int32).fill_null(-1)
                labels[name] = Labels(codes.to_numpy(), names.to_list())
        self._all = Chunk(frame.height, numbers, labels)

    def chunks(self):
        return (self._all.take(slice(at, at + 65536)) for at in range(0, max(self._all.size, 1), 65536))

    def reduce(self, visit, add):
        return functools.reduce(add, map(visit, self.chunks()))
