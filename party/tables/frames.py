"""Tables that are already in memory."""

from typing import Any

import polars as pl


def to_frame(table: Any) -> pl.DataFrame:
    return table if isinstance(table, pl.DataFrame) else pl.DataFrame(table)
