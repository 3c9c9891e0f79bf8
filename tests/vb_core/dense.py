"""MFVB written out as in its equations, with dense matrices and plain sweeps. The fast fit must equal it."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space
from scipy.special import gammaln

VAGUE, A = 1e8, 1e5


@dataclass
class Dense:
    fitted: np.ndarray
    fitted_sd: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    deviations: np.ndarray
    freedom: np.ndarray
    bounds: list


def dense_fit(y, X, blocks, weights=None, sweeps=20_000):
    """Results are in the units of `y`. The deviations are the noise's, then each block's."""
    C, n, p = np.hstack([X, *blocks]), len(y), X.shape[1]
    weights = np.ones(n) if weights is None else weights
    centre, scale = y.mean(), y.std()
    y = (y - centre) / scale
    CC, Cy, yy = C.T @ (C * weights[:, None]), C.T @ (weights * y), weights @ y**2
    K = np.array([n, *(Z.shape[1] for Z in blocks)])
    ends = p + np.cumsum([0, *K[1:]])
    tau, bounds = np.ones(len(K)), []
    for _ in range(sweeps):
        prior = np.concatenate([np.full(p, 1 / VAGUE), np.repeat(tau[1:], K[1:])])
        Sigma = np.linalg.inv(tau[0] * CC + np.diag(prior))
        mu = tau[0] * Sigma @ Cy
        second = mu**2 + Sigma.diagonal()
        squares = [yy - 2 * mu @ Cy + np.sum(CC * (Sigma + np.outer(mu, mu)))]
        squares += [second[a:b].sum() for a, b in itertools.pairwise(ends)]
        alpha = 1 / (tau + A**-2)
        before, tau = tau, (K + 1) / (2 * alpha + squares)
        B = (K + 1) / (2 * tau)
        bounds.append(
            len(mu) / 2
            - n / 2 * np.log(2 * np.pi)
            - len(K) * np.log(np.pi)
            - p / 2 * np.log(VAGUE)
            + np.linalg.slogdet(Sigma)[1] / 2
            - second[:p].sum() / (2 * VAGUE)
            + np.sum(gammaln((K + 1) / 2) - (K + 1) / 2 * np.log(B) - np.log(A) + np.log(alpha) + alpha * before)
            + np.log(weights).sum() / 2
            - n * np.log(scale)
        )
        if np.abs(np.log(tau / before)).max() < 1e-11:
            break
    return Dense(
        fitted=centre + scale * C @ mu,
        fitted_sd=scale * np.sqrt(np.sum(C @ Sigma * C, axis=1)),
        mean=scale * mu,
        covariance=scale**2 * Sigma,
        deviations=scale / np.sqrt(tau),
        freedom=np.diag(tau[0] * Sigma @ CC),
        bounds=bounds,
    )


def standard(x):
    return (x - x.mean()) / x.std()


def centred(columns):
    return columns - columns.mean(axis=0)


def indicators(labels):
    return (labels[:, None] == np.unique(labels)).astype(float)


def b_splines(knots):
    padded = np.concatenate([[knots[0]] * 3, knots, [knots[-1]] * 3])
    return BSpline(padded, np.eye(len(knots) + 2), 3)


def penalty(knots):
    """∫B″B″ᵀ by Simpson's rule on each interval."""
    curvature, total = b_splines(knots).derivative(2), 0
    for a, b in itertools.pairwise(knots):
        for point, weight in ((a, 1), ((a + b) / 2, 4), (b, 1)):
            total = total + np.outer(curvature(point), curvature(point)) * weight * (b - a) / 6
    return total


def o_sullivan(x, knots):
    d, U = np.linalg.eigh(penalty(knots))
    return b_splines(knots)(x) @ U[:, 2:] / np.sqrt(d[2:])


def periodic(x, knots):
    B = b_splines(knots)
    closed = null_space(np.array([B(knots[-1], order) - B(knots[0], order) for order in range(3)]))
    d, U = np.linalg.eigh(closed.T @ penalty(knots) @ closed)
    return B(x) @ closed @ U[:, 1:] / np.sqrt(d[1:])


def thin_plate(points, knots):
    def eta(a, b):
        r = np.linalg.norm(a[:, None] - b, axis=2)
        return r**2 * np.log(np.where(r > 0, r, 1))

    U, d, Vt = np.linalg.svd(eta(knots, knots))
    return eta(points, knots) @ np.linalg.inv(U * np.sqrt(d) @ Vt)
