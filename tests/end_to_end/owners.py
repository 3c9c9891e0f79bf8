"""Small tables from one known model, split among owners."""

import numpy as np
import polars as pl

FORMULA = "y ~ x + s(t, knots=6) + (1 | ward)"


def table(seed, rows=300):
    rng = np.random.default_rng(seed)
    x, t, ward = rng.normal(size=rows), rng.uniform(size=rows), rng.integers(0, 8, rows)
    y = 1 + 2 * x + np.sin(6 * t) + np.cos(ward) + rng.normal(0, 0.3, rows)
    return pl.DataFrame({"y": y, "x": x, "t": t, "ward": [f"wardname{n}" for n in ward]})


def write_tables(folder, names="abc"):
    for seed, name in enumerate(names):
        table(seed).write_csv(folder / f"{name}.csv")
    return {name: folder / f"{name}.csv" for name in names}


def numbers(result):
    """Every estimate in a fit's `to_dict()`, by name."""
    return {
        f"{name} {key}": value
        for part in ("coefficients", "scales", "smooths")
        for name, estimate in result[part].items()
        for key, value in estimate.items()
    } | {"n": result["n"]}
