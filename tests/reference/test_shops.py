"""Fixed effects against lm."""

from scripts.validation.cases import CASES
from tests.reference.recorded import check_coefficients, check_scales


def test_factors_and_interactions():
    fit = CASES["factors and interactions"].fit()
    # lm(sales ~ price * region + region * kind + log(area), d)
    coefficients = {
        "(Intercept)": (2.23037715, 1.68312),
        "price": (-0.432555592, 0.0122949),
        "regionnorth": (0.451236981, 0.49036),
        "regionsouth": (1.28739039, 0.580608),
        "regionwest": (0.688550098, 1.05717),
        "kindstreet": (-0.156084911, 0.251287),
        "log(area)": (2.18834394, 0.291905),
        "price:regionnorth": (0.088201457, 0.0200937),
        "price:regionsouth": (0.141274074, 0.0236743),
        "price:regionwest": (0.269712137, 0.0420557),
        "regionnorth:kindstreet": (1.52048148, 0.400424),
        "regionsouth:kindstreet": (-0.292307512, 0.499569),
        "regionwest:kindstreet": (0.173441414, 0.841294),
    }
    check_coefficients(fit, coefficients, within=0.0001, sd_within=0.001)
    check_scales(fit, {"residual": 3.88483}, within=0.001)


def test_no_intercept():
    fit = CASES["no intercept"].fit()
    # lm(sales ~ region + price:kind - 1, d)
    coefficients = {
        "regioneast": (13.2749057, 0.219983),
        "regionnorth": (16.2167224, 0.238013),
        "regionsouth": (17.2148836, 0.283257),
        "regionwest": (19.4130242, 0.451186),
        "price:kindmall": (-0.371407893, 0.00958335),
        "price:kindstreet": (-0.363840766, 0.0098631),
    }
    check_coefficients(fit, coefficients, within=0.0001, sd_within=0.001)
    check_scales(fit, {"residual": 4.0167}, within=0.001)


def test_weights_and_offset():
    fit = CASES["weights and offset"].fit()
    # lm(sales ~ price + I(price^2) + offset(base), d, weights = weight)
    coefficients = {
        "(Intercept)": (5.01441544, 0.240347),
        "price": (-0.360766128, 0.0202647),
        "I(price^2)": (5.54541821e-05, 0.000383087),
    }
    check_coefficients(fit, coefficients, within=0.0001, sd_within=0.001)
    check_scales(fit, {"residual": 4.65766}, within=0.001)


def test_date():
    fit = CASES["date"].fit()
    # lm(sales ~ day * kind, d)
    coefficients = {
        "(Intercept)": (-7.83827144, 16.613),
        "day": (0.000796749744, 0.000858066),
        "kindstreet": (-25.4971565, 23.9554),
        "day:kindstreet": (0.00133833602, 0.00123737),
    }
    check_coefficients(fit, coefficients, within=0.0001, sd_within=0.001)
    check_scales(fit, {"residual": 5.80364}, within=0.001)
