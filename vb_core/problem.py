"""From a total to a fit."""

import math

import numpy as np

from vb_core.acceleration import Ascent, converge, sweep_once
from vb_core.blas import single_threaded
from vb_core.collinearity import Collinearity
from vb_core.coordinates import coordinates_of
from vb_core.errors import InputError
from vb_core.fit import Fit, Scale
from vb_core.horseshoe import corrected
from vb_core.mfvb import EXACT, NOISE, State
from vb_core.model import Model
from vb_core.notes import ALMOST_EXACT, fit_notes, with_convergence_note
from vb_core.posterior import Posterior
from vb_core.rows import Floats
from vb_core.summary import Summary, Tally
from vb_core.system import Equations, System


def fit_summary(model: Model, summary: Summary, start: Floats | None = None, *, one_sweep: bool = False) -> Fit:
    """The Gaussian fit, from the precisions `start` if given: converged, or after one plain sweep."""
    with single_threaded():
        problem = Problem(model, Equations.of(model, summary), summary.totals, summary.tallies)
        if one_sweep and start is not None:
            return problem.fit(sweep_once(problem.system, problem.components, start))
        return with_convergence_note(problem.fit(problem.converge(start)))


def response_sums(gram: Floats) -> Floats:
    """Σw, Σwy and Σwy²."""
    return gram[[0, 0, -1], [0, -1, -1]]


def total_square(model: Model, sums: Floats) -> float:
    """What R² is a share of, from the `response_sums`."""
    weight, moment, square = sums
    return float(square - (moment**2 / weight if model.fixed.constant else 0))


class Problem:
    def __init__(
        self,
        model: Model,
        equations: Equations,
        totals: Floats,
        tallies: Floats,
        known: Collinearity | None = None,
    ) -> None:
        self.model, self.tallies, self.count = model, tallies, float(tallies[Tally.ROWS])
        self.coordinates = coordinates_of(model, equations.gram, totals, self.count, known)
        if self.count <= self.coordinates.unpenalised + 1:
            raise InputError(
                f"{self.count:,.0f} row(s) are too few for this model, which has at least "
                f"{self.coordinates.unpenalised} fixed coefficient(s). Use fewer terms, or put some in sparse(...)."
            )
        self.components = self.coordinates.components
        self.system = System(equations, self.coordinates.transform)
        self._total_square = total_square(model, response_sums(equations.gram))

    def converge(self, start: Floats | None = None) -> Ascent:
        return converge(self.system, self.components, self._first_guess() if start is None else start)

    def _first_guess(self) -> Floats:
        """Flexible curves, and groups that vary as much as the noise: too stiff a start can stay stiff."""
        model, names = self.model, self.coordinates.component_names
        noise = 2 * self.count / max(self._total_square, 1e-12) if model.is_gaussian else model.weight_unit
        guess = np.ones(len(self.components.sizes))
        guess[: len(names)] = noise if model.is_gaussian else 4.0
        for smooth in model.smooths:
            index = names.index(smooth.name)
            guess[index] = max(noise * self.system.gram.diagonal()[self.components.block == index].mean() / 200, 1e-9)
        guess[NOISE] = noise
        return np.log(guess)

    def scale(self, size: float, precision: float, unit: float = 1.0) -> Scale:
        return Scale((size + 1) / 2, self.model.response.scale / unit / math.sqrt(precision))

    def bounds(self, ascent: Ascent) -> list[float]:
        """For the response in the user's units."""
        shift = float(self.tallies[Tally.LIKELIHOOD]) - self.count * math.log(self.model.response.scale)
        return [bound + shift for bound in ascent.bounds]

    def fit(self, ascent: Ascent) -> Fit:
        model, state, names = self.model, ascent.state, self.coordinates.component_names
        precisions, sizes = np.exp(ascent.log_precisions), self.components.sizes
        units = {"residual": model.weight_unit**-0.5} if model.is_gaussian else {}
        for grouping in model.groupings:
            if not grouping.term.private:
                units |= dict(zip(grouping.term.names, grouping.units, strict=True))
        scales = {
            name: self.scale(float(sizes[names.index(name)]), precisions[names.index(name)], unit)
            for name, unit in units.items()
        }
        freedom = 1 - state.prior * state.solution.variance
        edf = {smooth.name: float(freedom[self.coordinates.columns_of(smooth.name)].sum()) for smooth in model.smooths}
        residual_square = float(state.signal[NOISE] / state.solution.noise_precision)
        exact = model.is_gaussian and residual_square < 1000 * EXACT * self.system.response_square
        return Fit(
            model=model,
            posterior=self._posterior(state),
            scales=scales,
            edf=edf,
            count=self.count,
            rows_dropped=round(self.tallies[Tally.LEFT_OUT]),
            log_precisions=ascent.log_precisions,
            bounds=self.bounds(ascent),
            converged=ascent.converged,
            r_squared=1 - residual_square / max(self._total_square, residual_square) if model.is_gaussian else None,
            dispersion=None,
            notes=[
                *model.census.warnings,
                *model.census.notes,
                *self.coordinates.collinearity.notes,
                *fit_notes(model, self.coordinates, state, edf, self.tallies),
                *([ALMOST_EXACT] if exact else []),
            ],
            left_out={},
            warnings=model.census.warnings,
        )

    def _posterior(self, state: State) -> Posterior:
        posterior, shrunk = self.system.posterior(state.solution), self.components.local > 0
        if not shrunk.any():
            return posterior
        columns = self.model.fixed.start + np.flatnonzero([term.sparse for term in self.model.fixed.terms()])
        common_precision = math.exp(state.log_precisions[self.components.block[shrunk][0]])
        return corrected(posterior, columns, state.prior[shrunk], common_precision)
