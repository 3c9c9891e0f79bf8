"""Holds a fit to values recorded from R 4.2 with mgcv 1.8-41 and lme4 1.1-31. In R's commands, `d` is the table."""

import numpy as np
import pytest

from scripts.validation.agreement import linear_predictor


def check_coefficients(fit, recorded, *, within, sd_within):
    """`recorded` has R's estimates and standard errors. `within` is in standard errors; `sd_within` is relative."""
    result = fit.to_dict()
    assert result["converged"]
    ours = {name.replace("[", "").replace("]", ""): found for name, found in result["coefficients"].items()}
    assert ours.keys() == recorded.keys()
    for name, (estimate, error) in recorded.items():
        assert ours[name]["mean"] == pytest.approx(estimate, abs=within * error), name
        assert ours[name]["sd"] == pytest.approx(error, rel=sd_within), name


def check_scales(fit, recorded, *, within):
    ours = {name: scale["estimate"] for name, scale in fit.to_dict()["scales"].items()}
    assert ours == pytest.approx(recorded, rel=within)


def check_fitted(fit, data, recorded, *, within, sd_within):
    """`recorded` has predict(se.fit = TRUE) on the link scale, by row of the table counted from 0."""
    mean, sd = linear_predictor(fit, data[list(recorded)])
    their_mean, their_sd = np.transpose(list(recorded.values()))
    assert np.abs((mean - their_mean) / their_sd).max() < within
    assert sd == pytest.approx(their_sd, rel=sd_within)


def total_edf(fit):
    return sum(smooth["edf"] for smooth in fit.to_dict()["smooths"].values())
