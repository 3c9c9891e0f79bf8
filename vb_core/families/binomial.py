"""Yes/no outcomes, or proportions with their trials as weights, under the logit link."""

import numpy as np
from numpy.typing import NDArray

from vb_core.families.quadrature import normal_rule
from vb_core.rows import Floats

# Rows up to each standard deviation take a rule of so many points: about 8 digits, up to a deviation of 2.
_RULES = ((0.2, 5), (0.6, 10), (np.inf, 48))


class Binomial:
    ratio = "odds ratio"
    wanted = 'yes/no or 1/0. Write a comparison such as I(x > 15) or status == "dead", or cbind(yes, no) for counts'

    def invalid(self, response: Floats, weights: Floats | None) -> NDArray:
        return (response != 0) & (response != 1) if weights is None else (response < 0) | (response > 1)

    def start(self, response: Floats) -> Floats:
        return np.log((response + 0.5) / (1.5 - response))

    def expectations(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        deviation = np.sqrt(variance)
        found = np.full((3, len(mean)), np.nan)
        below = -1.0
        for limit, points in _RULES:
            rows = np.flatnonzero((deviation > below) & (deviation <= limit))
            nodes, weights = normal_rule(points)
            predictor = mean[rows] + nodes[:, None] * deviation[rows]
            small = np.exp(-np.abs(predictor))
            larger = 1 / (1 + small)
            found[0, rows] = weights @ (np.maximum(predictor, 0) + np.log1p(small))
            found[1, rows] = weights @ np.where(predictor > 0, larger, small * larger)
            found[2, rows] = weights @ (small * larger * larger)
            below = limit
        return found[0], found[1], found[2]

    def constant(self, response: Floats, weights: Floats) -> float:
        partial = (response > 0) & (response < 1)
        if not partial.any():
            return 0.0
        from scipy.special import gammaln

        trials, yes = weights[partial], (weights * response)[partial]
        return float(np.sum(gammaln(trials + 1) - gammaln(yes + 1) - gammaln(trials - yes + 1)))

    def inverse_link(self, predictor: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -predictor, where=~np.isnan(predictor), out=predictor.copy()))

    def response_variance(self, mean: Floats, variance: Floats) -> Floats:
        nodes, weights = normal_rule(48)
        chances = self.inverse_link(mean + nodes[:, None] * np.sqrt(variance))
        return weights @ (chances - weights @ chances) ** 2

    def prediction_interval(self, mean: Floats, variance: Floats, tail: float) -> tuple[Floats, Floats]:
        chance = self.expectations(mean, variance)[1]
        return (chance > 1 - tail).astype(float), (chance > tail).astype(float)
