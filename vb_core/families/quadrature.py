"""Gauss-Hermite rules for expectations under a standard normal."""

from functools import cache

from numpy.polynomial.hermite_e import hermegauss

from vb_core.rows import Floats


@cache
def normal_rule(points: int) -> tuple[Floats, Floats]:
    nodes, weights = hermegauss(points)
    return nodes, weights / weights.sum()
