"""Global influence: the fit without each site in turn.

With P = V⁻¹ − V⁻¹Q(QᵀV⁻¹Q)⁻¹QᵀV⁻¹, deleting site i takes (Py)ᵢ²/Pᵢᵢ from δ and adds log V⁻¹ᵢᵢ to
log|V|. So the whole field's spectra give every deletion its likelihood surface. The measures
are Cook's (1977, 1986). See "Local influence" in `docs/methods.md`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_again
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.sitewise.propagation import settle
from geoxr.core.model import geometry
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import POWER
from geoxr.core.model.specification import Model
from geoxr.core.refits import maxima
from geoxr.core.refits.spectra import Grid, Spectrum
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.choice import solver_for


@dataclass(frozen=True, eq=False)
class Deletion:
    """The deletions of one fit."""

    fitted: Fitted
    grid: Grid | None

    @property
    def batch(self) -> int:
        return 1 if self.grid is None else maxima.batch_size(self.fitted) // 2

    def outcomes(self, spectra: Sequence[Spectrum], sites: slice) -> Floats:
        """Each site's estimates without it, likelihood displacement and Cook's distance."""
        numbers = range(sites.start, sites.stop)
        wanted = [at for at, site in enumerate(numbers) if self.grid and site not in self._special]
        shared = {}
        if self.grid and wanted:
            rows = maxima.maxima(
                self.fitted,
                self.grid,
                self._surfaces(spectra, sites),
                wanted,
                lambda at: self._problem(self.fitted.field.without(numbers[at])),
            )
            shared = {numbers[at]: row[:-1] for at, row in zip(wanted, rows, strict=True)}
        model = self.fitted.model
        return np.array(
            [
                self._measured(shared[i], model) if i in shared else self._refitted(i)
                for i in numbers
            ]
        )

    @lazy
    def _special(self) -> set[int]:
        """The sites that take a column of X, or a limit of the range, with them."""
        field = self.fitted.field
        distance = geometry.distances(field.points, field.points)
        special = set(np.flatnonzero(self.fitted.alone).tolist())
        for limit in (field.extent.smallest, field.extent.largest):
            special |= set(divmod(int(np.abs(distance - limit).argmin()), field.n))
        return special

    def _problem(self, field: Field) -> Problem:
        like = self.fitted.solver
        solver = solver_for(field.rows, like.neighbors, like.metric)
        return Problem(field, self.fitted.model, solver)

    def _refitted(self, site: int) -> Floats:
        fitted, field = self.fitted, self.fitted.field
        keep = np.arange(field.n) != site
        if len(geometry.distinct(field.points[keep])) < 2:
            return np.full(len(fitted.estimate) + 2, np.nan)
        if not fitted.alone[site]:
            reduced = field.without(site)
            refit = estimate_again(fitted, reduced, self._problem(reduced).solver)
            return self._measured(refit.estimate, refit.model)
        # The other sites say nothing about γ along this site's row of Q.
        rest = scipy.linalg.null_space(field.basis[[site]])
        reduced = field.part(keep, field.basis[keep] @ rest)
        refit = estimate_again(fitted, reduced, self._problem(reduced).solver)
        beta = field.to_coefficients @ rest @ refit.estimate[: reduced.p]
        lost = np.abs(field.to_coefficients @ field.basis[site])
        beta[lost > 1e-8 * np.linalg.norm(field.to_coefficients, axis=1)] = np.nan
        return np.concatenate([beta, refit.covariance.values, [np.nan, np.nan]])

    def _measured(self, estimate: Floats, model: Model) -> Floats:
        """The estimates of a deletion, with what they cost the whole field."""
        fitted, field = self.fitted, self.fitted.field
        covariance = fitted.covariance.at(estimate[field.p :])
        own = field if field.power is None else field.transformed(covariance[POWER])
        gamma = own.triangle @ estimate[: field.p] - own.offset
        moved = replace(fitted, field=own, covariance=covariance, known_jet=None).matched()
        if fitted.sites:
            held = model.holding({each: covariance[each] for each in covariance.parameters})
            moved = settle(replace(moved, model=replace(held, free_shape=False)))
        loglik = moved.loglik
        if not model.reml:
            away = gamma - moved.gamma
            densities = moved.family.log_density(
                moved.delta + np.array([away @ moved.gram[:-1, :-1] @ away, 0.0]), field.n
            )
            loglik += densities[0] - densities[1]
        # Under another Box–Cox power, the change is taken back to the fit's own scale.
        change = gamma * math.exp(field.log_gain - own.log_gain) - fitted.gamma
        information = fitted.family.information_factors(field.n)[0] * fitted.gram[:-1, :-1]
        cook = change @ information @ change / field.p
        return np.append(estimate, [max(2 * (fitted.loglik - loglik), 0.0), cook])

    def _surfaces(self, spectra: Sequence[Spectrum], sites: slice) -> maxima.Surfaces:
        field = self.fitted.field
        plain = Spectrum(
            np.eye(field.n), field.basis, np.ones((1, field.n)), np.eye(field.p)[None], np.zeros(1)
        )
        logdet, delta, gamma = (
            np.array(part) for part in zip(*(self._without(s, sites) for s in spectra), strict=True)
        )
        first, second, third = (part[0] for part in self._without(plain, sites))
        count = self._problem(field).count - 1
        return maxima.Surfaces(logdet, delta, gamma, (first, second, third), count)

    def _without(self, spectrum: Spectrum, sites: slice) -> tuple[Floats, Floats, Floats]:
        field, precision = self.fitted.field, spectrum.precision
        rows = spectrum.vectors[sites].T
        delta, gamma = spectrum.least_squares(field.response[:, None])
        residual = spectrum.vectors.T @ field.response - gamma[:, :, 0] @ spectrum.basis.T
        diagonal = precision @ (rows * rows)
        design = (spectrum.basis.T * precision[:, None]).reshape(-1, field.n) @ rows
        white = spectrum.whitener @ design.reshape(len(precision), field.p, -1)
        left = np.maximum(diagonal - np.einsum("kab,kab->kb", white, white), 1e-14 * diagonal)
        error = (residual * precision) @ rows / left
        return (
            spectrum.logdet[:, None] + np.log(left if self.fitted.model.reml else diagonal),
            delta - error**2 * left,
            gamma - spectrum.whitener.transpose(0, 2, 1) @ white * error[:, None],
        )
