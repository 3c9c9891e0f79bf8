"""Every kind of smooth against mgcv's gam, whose bases differ a little from ours."""

import pytest

from scripts.validation.cases import CASES
from tests.reference.recorded import check_fitted, check_scales, total_edf


def test_cubic():
    fit = CASES["cubic"].fit()
    # gam(additive ~ s(x, bs = "cr", k = 27) + s(z, bs = "cr", k = 27), gaussian, d, method = "REML")
    fitted = {
        0: (0.6555, 0.0512),
        400: (0.7989, 0.0535),
        800: (1.8787, 0.0508),
        1200: (-1.2895, 0.0450),
        1600: (0.1262, 0.0460),
    }
    check_fitted(fit, CASES["cubic"].data(), fitted, within=0.5, sd_within=0.1)
    assert total_edf(fit) == pytest.approx(20.82, rel=0.1)
    check_scales(fit, {"residual": 0.504338}, within=0.005)


def test_by_a_factor():
    fit = CASES["by a factor"].fit()
    # gam(by_arm ~ arm + s(x, bs = "cr", k = 27, by = arm), gaussian, d, method = "REML")
    fitted = {
        0: (0.0890, 0.0675),
        400: (-0.0061, 0.0680),
        800: (1.3940, 0.0740),
        1200: (2.8987, 0.0768),
        1600: (1.7679, 0.0700),
    }
    check_fitted(fit, CASES["by a factor"].data(), fitted, within=0.5, sd_within=0.1)
    assert total_edf(fit) == pytest.approx(33.60, rel=0.1)
    check_scales(fit, {"residual": 0.513973}, within=0.005)


def test_by_a_number():
    fit = CASES["by a number"].fit()
    # gam(varying ~ s(u, bs = "cr", k = 27) + s(x, bs = "cr", k = 27, by = z), gaussian, d, method = "REML")
    fitted = {
        0: (-1.2222, 0.0514),
        400: (-1.1683, 0.0581),
        800: (0.3552, 0.0576),
        1200: (0.0285, 0.0341),
        1600: (-0.9491, 0.0333),
    }
    check_fitted(fit, CASES["by a number"].data(), fitted, within=0.5, sd_within=0.1)
    assert total_edf(fit) == pytest.approx(18.67, rel=0.1)
    check_scales(fit, {"residual": 0.504682}, within=0.005)


def test_cyclic():
    fit = CASES["cyclic"].fit()
    # gam(daily ~ s(hour, bs = "cc", k = 27), data = d, method = "REML", knots = list(hour = c(0, 24)))
    fitted = {
        0: (-1.2202, 0.0469),
        400: (0.6018, 0.0472),
        800: (1.0310, 0.0452),
        1200: (-0.6218, 0.0427),
        1600: (-0.5738, 0.0463),
    }
    check_fitted(fit, CASES["cyclic"].data(), fitted, within=0.5, sd_within=0.1)
    assert total_edf(fit) == pytest.approx(16.61, rel=0.1)
    check_scales(fit, {"residual": 0.503296}, within=0.005)


def test_thin_plate():
    fit = CASES["thin plate"].fit()
    # gam(height ~ s(u, v, k = 100), gaussian, d, method = "REML")
    fitted = {
        0: (0.4176, 0.1115),
        400: (0.1598, 0.0708),
        800: (0.2674, 0.0897),
        1200: (0.3560, 0.0729),
        1600: (0.6027, 0.0726),
    }
    check_fitted(fit, CASES["thin plate"].data(), fitted, within=0.5, sd_within=0.2)
    assert total_edf(fit) == pytest.approx(47.48, rel=0.1)
    check_scales(fit, {"residual": 0.49401}, within=0.005)
