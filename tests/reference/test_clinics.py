"""Yes/no outcomes against glm, glmer and bam."""

import pytest

from scripts.validation.cases import CASES
from tests.reference.recorded import check_coefficients, check_fitted, check_scales, total_edf


def test_successes_of_trials():
    fit = CASES["successes of trials"].fit()
    # glm(cbind(yes, no) ~ dose + treated, binomial, d)
    coefficients = {
        "(Intercept)": (-1.01445346, 0.0123244),
        "dose": (1.0299253, 0.0185981),
        "treated": (0.605689089, 0.0106383),
    }
    check_coefficients(fit, coefficients, within=0.001, sd_within=0.001)


def test_random_intercepts():
    fit = CASES["yes/no, 200 groups of 50"].fit()
    # glmer(cured ~ dose + treated + (1 | clinic), d, binomial, nAGQ = 25)
    coefficients = {
        "(Intercept)": (-1.11736054, 0.0734488),
        "dose": (1.15040244, 0.0768007),
        "treated": (0.582187394, 0.043929),
    }
    check_coefficients(fit, coefficients, within=0.1, sd_within=0.03)
    check_scales(fit, {"clinic": 0.744575}, within=0.01)


def test_curve_and_random_intercepts():
    fit = CASES["yes/no, curve and groups"].fit()
    # bam(curved ~ treated + s(dose, bs = "cr", k = 27) + s(clinic, bs = "re"), binomial, d, discrete = TRUE)
    fitted = {
        0: (1.3013, 0.2965),
        2000: (1.5768, 0.2796),
        4000: (0.6602, 0.2813),
        6000: (-0.5920, 0.3092),
        8000: (2.0689, 0.2916),
    }
    check_fitted(fit, CASES["yes/no, curve and groups"].data(), fitted, within=0.5, sd_within=0.1)
    assert total_edf(fit) == pytest.approx(9.49, rel=0.1)
    check_scales(fit, {"clinic": 0.719077}, within=0.05)
