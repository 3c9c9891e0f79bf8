"""Writes the demo's data: uv run --group benchmarks python scripts/cut_demo_sample.py

Only columns are cut. Sorted and compressed, every flight of the year fits in under 1 MB.
"""

from pathlib import Path

import polars as pl
from workloads import flights

FOLDER = Path(__file__).parent.parent / "sumfit" / "demo" / "flights"


def main():
    table = flights().with_columns(
        pl.col("time_hour").str.to_datetime(time_zone="UTC"), pl.col("distance", "hour", "arr_delay").cast(pl.Int16)
    )
    for (origin,), rows in (
        table.sort("time_hour", "dest", "carrier", "arr_delay").partition_by("origin", as_dict=True).items()
    ):
        path = FOLDER / f"{origin}.parquet"
        rows.write_parquet(path, compression="zstd", compression_level=22)
        print(f"{path.name}: {len(rows):,} rows, {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
