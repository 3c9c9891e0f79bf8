"""Counts with an offset against glm, glmer and bam."""

import pytest

from scripts.validation.cases import CASES
from tests.reference.recorded import check_coefficients, check_fitted, check_scales, total_edf


def test_fixed_effects():
    fit = CASES["counts"].fit()
    # glm(plain ~ power + zone + offset(log(years)), poisson, d)
    coefficients = {
        "(Intercept)": (-1.46565947, 0.0280713),
        "power": (0.294041958, 0.0140267),
        "zonez1": (0.235227883, 0.0369794),
        "zonez2": (0.486154936, 0.0352662),
    }
    check_coefficients(fit, coefficients, within=0.001, sd_within=0.001)


def test_random_intercepts():
    fit = CASES["counts, 200 groups of 50"].fit()
    # glmer(grouped ~ power + (1 | broker) + offset(log(years)), d, poisson, nAGQ = 25)
    coefficients = {"(Intercept)": (-1.2648436, 0.0399202), "power": (0.3359535, 0.0138661)}
    check_coefficients(fit, coefficients, within=0.1, sd_within=0.03)
    check_scales(fit, {"broker": 0.514952}, within=0.01)


def test_curve_and_random_intercepts():
    fit = CASES["counts, curve and groups"].fit()
    # bam(curved ~ power + zone + s(age, bs = "cr", k = 27) + s(broker, bs = "re") + offset(log(years)), poisson, d,
    #   discrete = TRUE)
    fitted = {
        0: (-1.0240, 0.2418),
        2000: (-0.5046, 0.1772),
        4000: (-2.6467, 0.2059),
        6000: (0.7041, 0.1235),
        8000: (-0.7986, 0.2172),
    }
    check_fitted(fit, CASES["counts, curve and groups"].data(), fitted, within=0.5, sd_within=0.1)
    assert total_edf(fit) == pytest.approx(8.38, rel=0.1)
    check_scales(fit, {"broker": 0.481923}, within=0.05)
