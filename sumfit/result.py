"""A fitted model, as users see it."""

import os
import warnings
from pathlib import Path
from typing import Any, get_args

import polars as pl

import vb_core.fit
from party.durable import write_whole
from sumfit.data import Settings, open_later
from vb_core import estimates
from vb_core.errors import InputError
from vb_core.prediction import Interval, predict, predictors
from vb_core.storage import decode_fit, encode_fit


class Fit:
    """The posterior of a model. Get one from `fit`, `simulate`, `run`, `load`, a `Model` or a `Stream`."""

    def __init__(self, core: vb_core.fit.Fit) -> None:
        self._core = core

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, as `--json` prints it."""
        core = self._core
        names, normal = estimates.coefficients(core)
        columns = {key: values.tolist() for key, values in normal.columns().items()}
        scales = {name: (scale.estimate, *estimates.scale_interval(scale)) for name, scale in core.scales.items()}
        return {
            "formula": core.model.specification.formula,
            "family": core.model.specification.family,
            "n": round(core.count),
            "rows_dropped": core.rows_dropped,
            "converged": bool(core.converged),
            "iterations": len(core.bounds),
            "lower_bound": core.bounds[-1],
            "r_squared": core.r_squared,
            "coefficients": {name: {key: columns[key][row] for key in columns} for row, name in enumerate(names)},
            "scales": {
                name: dict(zip(("estimate", "lower", "upper"), found, strict=True)) for name, found in scales.items()
            },
            "smooths": {name: {"edf": edf} for name, edf in core.edf.items()},
            "notes": list(core.notes),
        }

    def predict(self, data: Any, *, interval: Interval = "credible", read: Settings = None) -> pl.DataFrame:
        """For each row, the mean response with its 95% interval: mean, sd, lower, upper.

        With `interval="prediction"` they describe a new observation. A row that lacks a predictor gets nulls.
        That, extrapolation and new groups each raise a warning.
        """
        table, notes = predicted(self._core, data, interval, read)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, which `sumfit.load` opens. It discloses about as much as the totals do."""
        try:
            write_whole(Path(path), encode_fit(self._core), public=True)
        except OSError as error:
            raise InputError(f"Cannot write the fit to {path}: {error.strerror}. Choose another path.") from None

    def __str__(self) -> str:
        from sumfit.text_summary import text_summary

        return text_summary(self.to_dict())

    __repr__ = __str__


def predicted(core: vb_core.fit.Fit, data: Any, interval: Interval, read: Settings) -> tuple[pl.DataFrame, list[str]]:
    if interval not in get_args(Interval):
        raise InputError(f'There is no interval {interval!r}. Choose "credible" or "prediction".')
    with open_later(data, core.model, read, predictors(core, interval).needs) as rows:
        prediction = predict(core, rows, interval)
        return pl.DataFrame(prediction.columns, nan_to_null=True), [*rows.notes, *prediction.notes]


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a saved fit. No code in the file is run."""
    try:
        return Fit(decode_fit(Path(path).read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read the fit {path}: {error.strerror}. Save one with --out.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
