"""The demo's real flights against glm and bam."""

import pytest

from scripts.validation.cases import CASES
from tests.reference.recorded import check_coefficients, check_fitted, check_scales, total_edf


def test_late_arrivals():
    fit = CASES["flights, late"].fit()
    # glm(I(arr_delay > 15) ~ distance + temp + wind_speed + hour + origin + carrier, binomial, d)
    coefficients = {
        "(Intercept)": (-2.91325224, 0.0305679),
        "distance": (5.43932526e-05, 7.50076e-06),
        "temp": (0.00265971258, 0.000239043),
        "wind_speed": (0.0266429458, 0.000778385),
        "hour": (0.0989354722, 0.000956884),
        "originJFK": (-0.189219459, 0.0146087),
        "originLGA": (-0.0728355492, 0.0131198),
        "carrierAA": (-0.286128849, 0.0247164),
        "carrierAS": (-0.76864522, 0.112442),
        "carrierB6": (0.0857436633, 0.0210075),
        "carrierDL": (-0.379248818, 0.0230221),
        "carrierEV": (0.34244611, 0.0232548),
        "carrierF9": (0.522969871, 0.0841925),
        "carrierFL": (0.44136687, 0.0439111),
        "carrierHA": (-0.533330795, 0.167719),
        "carrierMQ": (0.147473641, 0.0240477),
        "carrierOO": (-0.380283408, 0.435814),
        "carrierUA": (-0.194270385, 0.0249194),
        "carrierUS": (-0.292304723, 0.0272992),
        "carrierVX": (-0.358362192, 0.0439145),
        "carrierWN": (0.0753132138, 0.0302045),
        "carrierYV": (0.17197198, 0.0954697),
    }
    check_coefficients(fit, coefficients, within=0.001, sd_within=0.001)


def test_late_arrivals_per_day():
    fit = CASES["flights, late per day"].fit()
    # glm(late ~ temp + wind_speed + origin + carrier + offset(log(flights)), poisson, d)
    coefficients = {
        "(Intercept)": (-1.75364491, 0.0256382),
        "temp": (0.00248625079, 0.000215046),
        "wind_speed": (0.0242532583, 0.000923679),
        "originJFK": (-0.08024395, 0.012291),
        "originLGA": (-0.0681965685, 0.0110708),
        "carrierAA": (-0.276415806, 0.0203674),
        "carrierAS": (-0.551356123, 0.10073),
        "carrierB6": (0.0531803916, 0.0174565),
        "carrierDL": (-0.308108148, 0.0190561),
        "carrierEV": (0.212206009, 0.0195103),
        "carrierF9": (0.401910773, 0.0653111),
        "carrierFL": (0.308656177, 0.0354271),
        "carrierHA": (-0.666633193, 0.153245),
        "carrierMQ": (0.0870250045, 0.0202917),
        "carrierOO": (-0.0579534799, 0.378338),
        "carrierUA": (-0.152375954, 0.0197374),
        "carrierUS": (-0.319602837, 0.0236117),
        "carrierVX": (-0.327722797, 0.0364489),
        "carrierWN": (-0.00960730806, 0.0251984),
        "carrierYV": (0.224093702, 0.0785029),
    }
    check_coefficients(fit, coefficients, within=0.001, sd_within=0.001)


@pytest.mark.slow
def test_late_arrivals_with_curves_and_groups():
    case = CASES["the same, with equal knots in both"]
    fit = case.fit()
    # bam(I(arr_delay > 15) ~ s(distance, bs = "cr", k = 14) + s(temp, bs = "cr", k = 14) + s(wind_speed, bs = "cr", k
    #   = 14) + s(hour, bs = "cr", k = 14) + s(carrier, bs = "re") + s(dest, bs = "re"), binomial, d, discrete = TRUE,
    #   knots = list(distance = seq(80, 4983, length = 14), temp = seq(10, 101, length = 14), wind_speed = seq(0, 43,
    #   length = 14), hour = seq(5, 23, length = 14)))
    fitted = {
        0: (-2.0987, 0.0663),
        65100: (-0.7571, 0.0633),
        130200: (-1.5821, 0.0500),
        195300: (-0.6081, 0.0287),
        260400: (-1.3732, 0.0360),
    }
    check_fitted(fit, case.data(), fitted, within=0.5, sd_within=0.1)
    assert total_edf(fit) == pytest.approx(32.27, rel=0.1)
    check_scales(fit, {"carrier": 0.30764, "dest": 0.15893}, within=0.05)
