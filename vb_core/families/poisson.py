"""Counts under the log link. The expectations have a closed form."""

import numpy as np
from numpy.typing import NDArray

from vb_core.rows import Floats

# An overshooting step must still give finite sums, so that the lower bound can reject it.
_LARGEST_EXPONENT = 200.0


class Poisson:
    ratio = "rate ratio"
    wanted = "a whole count of zero or more. For a rate, model the count with offset(log(exposure))"

    def invalid(self, response: Floats, weights: Floats | None) -> NDArray:
        return (response < 0) | (response != np.floor(response))

    def start(self, response: Floats) -> Floats:
        return np.log(response + 0.5)

    def expectations(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        rate = self.inverse_link(mean + variance / 2)
        return rate, rate, rate

    def constant(self, response: Floats, weights: Floats) -> float:
        from scipy.special import gammaln

        return -float(weights @ gammaln(response + 1))

    def inverse_link(self, predictor: Floats) -> Floats:
        return np.exp(np.minimum(predictor, _LARGEST_EXPONENT))

    def response_variance(self, mean: Floats, variance: Floats) -> Floats:
        return np.expm1(np.minimum(variance, _LARGEST_EXPONENT)) * self.inverse_link(mean + variance / 2) ** 2

    def prediction_interval(self, mean: Floats, variance: Floats, tail: float) -> tuple[Floats, Floats]:
        """From the negative binomial with the predictive mean and variance."""
        from scipy.stats import nbinom

        size = 1 / np.expm1(np.clip(variance, 1e-12, 20))
        chance = size / (size + self.inverse_link(mean + variance / 2))
        chance = np.clip(chance, 1e-15, 1 - 1e-16)
        return nbinom.ppf(tail, size, chance), nbinom.ppf(1 - tail, size, chance)
