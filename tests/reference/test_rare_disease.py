"""A 1% outcome against glm."""

from scripts.validation.cases import CASES
from tests.reference.recorded import check_coefficients


def test_fixed_effects():
    fit = CASES["1% outcome"].fit()
    # glm(ill ~ age + smoker + ward, binomial, d)
    coefficients = {
        "(Intercept)": (-7.4798899, 0.267849),
        "age": (0.0393099505, 0.00376744),
        "smoker": (0.824132373, 0.0906564),
        "wardw1": (-0.00289420105, 0.136352),
        "wardw2": (0.334765824, 0.125971),
        "wardw3": (0.234114778, 0.128835),
    }
    check_coefficients(fit, coefficients, within=0.001, sd_within=0.001)
