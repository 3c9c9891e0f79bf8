"""Binomial and Poisson fits: Gaussian q(β, u), with one sum for each reweighting of the rows.

At the current posterior each row has the weight w = E b″(η) and the working response E η + (y − E b′(η))/w.
Their summary is solved like a Gaussian one with a known noise, variances included. Whether to keep a step,
to go on, or to restrain a separated term follows from the totals alone, so all owners decide alike.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vb_core.acceleration import Anderson, Ascent
from vb_core.blas import single_threaded
from vb_core.errors import InputError
from vb_core.families import FAMILIES, Family
from vb_core.fit import Fit
from vb_core.mfvb import NOISE
from vb_core.model import Design, Model
from vb_core.posterior import Posterior
from vb_core.problem import Problem, with_convergence_note
from vb_core.rows import Chunk, Floats, Rows
from vb_core.steps import Procedure
from vb_core.summary import Summary, Tally, pool_summary
from vb_core.summation import Working, summarize
from vb_core.system import Equations
from vb_core.variables import OFFSET, RESPONSE, WEIGHT

MAX_SUMS = 25
_TOLERANCE = 1e-5
"""In posterior standard deviations."""
_RESTRAINED_SD = 2.5
_LARGEST = 1e15
_VOTES = 3


@dataclass(frozen=True)
class _Point:
    """The posterior that a working summary gives."""

    summary: Summary
    problem: Problem
    ascent: Ascent

    def move_to(self, other: "_Point") -> Floats:
        here, there = self.ascent.state.solution, other.ascent.state.solution
        groups = (there.group_mean - here.group_mean) / here.group_root.diagonal(axis1=1, axis2=2)
        widths = np.log(there.group_root.diagonal(axis1=1, axis2=2) / here.group_root.diagonal(axis1=1, axis2=2))
        means = (there.mean - here.mean) / np.sqrt(here.variance)
        return np.concatenate([means, np.log(there.variance / here.variance) / 2, groups.ravel(), widths.ravel()])


def fit_by_reweighting(model: Model, rows: Rows, parties: int) -> Procedure[Fit]:
    total, _ = yield from _pooled(model, rows, None, parties, 1, np.zeros(_VOTES + model.dense_width))
    first = trial = kept = best = _solve(model, total, None, np.zeros(model.dense_width, bool))
    restrained, anderson = np.zeros(model.dense_width, bool), Anderson(4)
    bounds: list[float] = []
    change, damping = np.inf, 1.0
    for number in range(2, MAX_SUMS + 1):
        votes = np.append([0, change > _TOLERANCE, change > 0.02], _separated(first, kept, trial, number))
        total, votes = yield from _pooled(model, rows, trial, parties, number, votes)
        (overflows, moving, far), separated = votes[:_VOTES] > 0, votes[_VOTES:] > 0
        bound = float(total.tallies[Tally.LIKELIHOOD]) * model.weight_unit
        if overflows and not bounds:
            raise InputError(
                "The counts are too large or too uneven for a Poisson fit. Check the offset, or model log(y)."
            )
        if overflows or (bounds and bound < bounds[-1] - 1e-9 * (1 + abs(bound))):
            anderson.forget()
            damping /= 2
            trial = _solve(model, kept.summary * (1 - damping) + best.summary * damping, kept, restrained)
            continue
        bounds.append(bound)
        if (separated & ~restrained).any():
            # The prior changes, and so does the bound. Start again from where the weights were tame.
            restrained |= separated
            anderson.forget()
            kept, trial = trial, _solve(model, total, first, restrained)
            best, bounds, change, damping = trial, [], np.inf, 1.0
            continue
        kept, best = trial, _solve(model, total, trial, restrained)
        if not moving:
            break
        move = kept.move_to(best)
        change = float(np.abs(move).max(initial=0))
        trial = _next(model, kept, best, anderson if change < 1 else None, move, damping, restrained)
        damping = min(1.0, 1.5 * damping)
    return _finished(best, bounds or [bound], not far, restrained)


def _next(
    model: Model,
    kept: _Point,
    best: _Point,
    anderson: Anderson | None,
    move: Floats,
    damping: float,
    restrained: np.ndarray,
) -> _Point:
    damped = best.summary if damping == 1 else kept.summary * (1 - damping) + best.summary * damping
    summary = anderson.guess(damped, move) if anderson else damped
    if summary is best.summary:
        return best
    try:
        return _solve(model, summary, best, restrained)
    except InputError:
        return best


def _solve(model: Model, summary: Summary, near: _Point | None, restrained: np.ndarray) -> _Point:
    with single_threaded():
        known = near.problem.coordinates.collinearity if near else None
        problem = Problem(model, Equations.of(model, summary), summary.totals, summary.tallies, known)
        problem.components.fixed_precision[np.flatnonzero(restrained)] = _RESTRAINED_SD**-2
        return _Point(summary, problem, problem.converge(near.ascent.log_precisions if near else None))


def _pooled(
    model: Model, rows: Rows, point: _Point | None, parties: int, number: int, votes: Floats
) -> Procedure[tuple[Summary, Floats]]:
    posterior = point.problem.system.posterior(point.ascent.state.solution) if point else None
    own = summarize(model, rows, partial(_working, posterior))
    own.gram[-1, -1] = 0
    if point:
        own.tallies[Tally.LIKELIHOOD] -= point.ascent.state.divergence / parties / model.weight_unit
    own.tallies[Tally.PEARSON] = min(own.tallies[Tally.PEARSON], _LARGEST / 2)
    if point and not all(np.abs(part).max() < _LARGEST for part in (own.gram, own.tallies)):
        # A step that overshot so far is rejected by all, and its sums are not needed.
        own, votes[0] = point.summary * 0.0, 1
    return (yield from pool_summary(model, own, f"reweighted summary {number}", votes))


def _working(posterior: Posterior | None, model: Model, frame: Chunk, design: Design) -> Working:
    family: Family | None = FAMILIES[model.specification.family]
    assert family is not None
    response, offset = frame.numbers[RESPONSE], frame.numbers.get(OFFSET, 0.0)
    trials = frame.numbers.get(WEIGHT, np.ones(frame.size))
    if posterior is None:
        mean, variance = family.start(response) - offset, np.zeros(frame.size)
    else:
        mean, variance = posterior.predictor(model, design)
    cumulant, expected, weights = family.expectations(mean + offset, variance)
    weights, residual = np.maximum(weights, 1e-30), response - expected
    likelihood = trials @ (response * (mean + offset) - cumulant) + family.constant(response, trials)
    pearson, unit = float(trials @ (residual**2 / weights)), model.weight_unit
    return Working(mean + residual / weights, trials * weights / unit, float(likelihood) / unit, pearson / unit)


def _separated(first: _Point, kept: _Point, trial: _Point, number: int) -> Floats:
    """Unpenalised coefficients that are running off to infinity."""
    count = trial.problem.coordinates.unpenalised
    start, before, now = (point.ascent.state.solution for point in (first, kept, trial))
    size, deviation = np.abs(now.mean[:count]), np.sqrt(now.variance[:count])
    growing = size > 1.02 * np.abs(before.mean[:count])
    vague = (deviation > 1.5) & (deviation > 4 * np.sqrt(start.variance[:count])) & (size < 12 * deviation)
    found = np.zeros(trial.problem.model.dense_width)
    found[:count] = growing & (size > 5) & (vague | (number > 15))
    return found


def _finished(point: _Point, bounds: list[float], converged: bool, restrained: np.ndarray) -> Fit:
    problem, model = point.problem, point.problem.model
    with single_threaded():
        fit = problem.fit(point.ascent)
    notes, dispersion = list(fit.notes), None
    terms = dict.fromkeys(problem.coordinates.owners[column] for column in np.flatnonzero(restrained))
    if terms:
        named = ", ".join(term for term in terms if term != "(Intercept)") or "the intercept"
        notes.append(
            f"Warning: {named} appears to separate the outcome perfectly, so no finite estimate follows from the data. "
            f"A N(0, {_RESTRAINED_SD}²) prior on the standardised scale holds it finite: trust its sign, not its size."
        )
    if model.specification.family == "poisson" or WEIGHT in model.census.scalings:
        freedom = max(problem.count - point.ascent.state.spread[NOISE], 1.0)
        dispersion = float(problem.tallies[Tally.PEARSON] * model.weight_unit / freedom)
        if dispersion > max(1.2, 1 + 3 * (2 / freedom) ** 0.5):
            notes.append(
                f"Overdispersion: the counts vary {dispersion:.3g} times as much as the family allows, so intervals "
                f"are about {dispersion**0.5:.2g} times too narrow. Add the missing terms or a random effect."
            )
    converged = converged and point.ascent.converged
    return with_convergence_note(replace(fit, bounds=bounds, converged=converged, notes=notes, dispersion=dispersion))
