"""Random effects against lmer. The prior on a sd raises it by about 1/(2 × groups) over REML."""

from scripts.validation.cases import CASES
from tests.reference.recorded import check_coefficients, check_scales


def test_crossed():
    fit = CASES["crossed"].fit()
    # lmer(score ~ hours + (1 | school) + (1 | marker), d)
    coefficients = {"(Intercept)": (50.1686755, 0.111832), "hours": (1.91291088, 0.0180213)}
    check_coefficients(fit, coefficients, within=0.002, sd_within=0.003)
    check_scales(fit, {"residual": 1.92452, "marker": 0.991169, "school": 1.6687}, within=0.003)


def test_nested():
    fit = CASES["nested"].fit()
    # lmer(score ~ hours + (1 | school/room), d)
    coefficients = {"(Intercept)": (50.1838188, 0.101118), "hours": (1.90794825, 0.0192821)}
    check_coefficients(fit, coefficients, within=0.002, sd_within=0.003)
    check_scales(fit, {"residual": 2.05058, "school:room": 0.774888, "school": 1.62818}, within=0.003)


def test_independent_slopes():
    fit = CASES["independent slopes"].fit()
    # lmer(score ~ hours + (1 + hours || school), d)
    coefficients = {"(Intercept)": (50.1710769, 0.0931863), "hours": (1.91249308, 0.045219)}
    check_coefficients(fit, coefficients, within=0.002, sd_within=0.003)
    check_scales(fit, {"residual": 2.04441, "school": 1.52152, "hours | school": 0.68463}, within=0.003)


def test_weights():
    fit = CASES["weighted groups"].fit()
    # lmer(score ~ hours + (1 | school), d, weights = weight)
    coefficients = {"(Intercept)": (50.1965785, 0.100288), "hours": (1.90255002, 0.0170423)}
    check_coefficients(fit, coefficients, within=0.002, sd_within=0.003)
    check_scales(fit, {"residual": 2.98029, "school": 1.67662}, within=0.003)
