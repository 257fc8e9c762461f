"""The spatial bootstrap: replicates y* = Xβ̂ + Lz, each refitted in full.

The resamplings are those of Solow (1985) and Tang et al. (2006). See "Bootstrap" in
`docs/methods.md`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoxr.core import moments
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_again
from geoxr.core.estimation.problem import Problem
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.refits import maxima
from geoxr.core.refits.nearby import Neighborhood
from geoxr.core.refits.spectra import Grid
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.interface import Factor

RESAMPLINGS = ("spatial", "parametric")
STATISTICS = ("minimum", "q1", "median", "mean", "q3", "maximum", "sd", "skewness")
# Latent values may have no noise at all, and a factor needs this share of their variance.
_LEAST_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The replicates of one fit.

    They are computed in batches of fixed size and place, so that every replicate sees the same
    arithmetic however the run is divided.
    """

    fitted: Fitted
    grid: Grid | Neighborhood | None
    seed: int

    @property
    def batch(self) -> int:
        return 1 if self.grid is None else maxima.batch_size(self.fitted)

    @lazy
    def _whitened(self) -> list[Floats]:
        """Each response's centred residuals, which are resampled apart to keep their shapes."""
        ends = np.flatnonzero(np.diff(self.fitted.field.rows.column("response"))) + 1
        return [own - own.mean() for own in np.split(self.fitted.whitened(), ends)]

    def samples(self, resampling: str, numbers: slice) -> Floats:
        """The replicates' responses, (replicate, site)."""
        rows = [self._responses(resampling, batch).T[own] for batch, own in self._batches(numbers)]
        each = enumerate(np.vstack(rows), numbers.start)
        return np.array([self._field(row, resampling, number).measured for number, row in each])

    def outcomes(self, spectra: Sequence[Any], resampling: str, numbers: slice) -> Floats:
        """Each replicate's `maxima.outcome`."""
        return np.vstack(
            [self._refit(spectra, resampling, batch, own) for batch, own in self._batches(numbers)]
        )

    def _batches(self, numbers: slice) -> list[tuple[range, range]]:
        """The batches that hold these replicates, each with the positions wanted of it."""
        size = self.batch
        return [
            (range(at, at + size), range(max(numbers.start - at, 0), min(numbers.stop - at, size)))
            for at in range(numbers.start // size * size, numbers.stop, size)
        ]

    @lazy
    def _factor(self) -> Factor:
        """That of the responses, or of the latent values behind counts and limits."""
        fitted, covariance = self.fitted, self.fitted.covariance
        if fitted.field.observed is None:
            return fitted.factor
        least = _LEAST_NOISE * (covariance.nugget + covariance.partial_sill or 1.0)
        return fitted.solver.with_working(np.full(fitted.field.n, least)).factor(covariance)

    def _field(self, response: Floats, resampling: str, number: int) -> Field:
        """A replicate's data. Counts and limits are drawn from its latent values."""
        fitted, field = self.fitted, self.fitted.field.with_response(response)
        if (observed := fitted.field.observed) is None:
            return field
        key = RESAMPLINGS.index(resampling), number, 0
        generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        return fitted.field.observing(observed.draw(field.y, fitted.covariance, generator))

    def _responses(self, resampling: str, numbers: range) -> Floats:
        fitted, n = self.fitted, self.fitted.field.n
        errors, factor = np.empty((n, len(numbers))), self._factor
        for column, number in enumerate(numbers):
            key = RESAMPLINGS.index(resampling), number
            generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
            if resampling == "spatial":
                pairs = [
                    (own, generator.integers(len(own), size=len(own))) for own in self._whitened
                ]
                errors[:, column] = np.concatenate([own[drawn] for own, drawn in pairs])
                # A residual was whitened with its site's weight, so the two are drawn together.
                weights = fitted.sites.weights[pairs[0][1]] if fitted.sites else None
            else:
                errors[:, column] = generator.standard_normal(n)
                errors[:, column] /= np.sqrt(fitted.family.draw(generator, 1))
                weights = fitted.model.family.draw(generator, n) if fitted.sites else None
            if weights is not None:
                factor = fitted.solver.factor(fitted.covariance, weights)
        responses: Floats = factor.color(errors) + (fitted.field.basis @ fitted.gamma)[:, None]
        return responses

    def _refit(
        self, spectra: Sequence[Any], resampling: str, batch: range, wanted: range
    ) -> Floats:
        fitted, field = self.fitted, self.fitted.field
        responses = self._responses(resampling, batch)

        def problem(column: int) -> Problem:
            own = self._field(responses[:, column], resampling, batch[column])
            return Problem(own, fitted.model, fitted.solver)

        def refit(column: int, start: Covariance) -> Floats:
            like, own = replace(fitted, covariance=start), problem(column).field
            if own.observed is not None and own.observed.is_uninformative:
                return np.full(len(fitted.estimate) + 1, np.nan)
            return maxima.outcome(estimate_again(like, own, fitted.solver))

        if self.grid is None:
            return np.array([refit(at, fitted.covariance) for at in wanted])
        if isinstance(self.grid, Neighborhood):
            return self.grid.outcomes(fitted, spectra, responses, wanted, refit)
        deltas, gammas = zip(*(each.least_squares(responses) for each in spectra), strict=True)
        gamma = field.basis.T @ responses
        delta = ((responses - field.basis @ gamma) ** 2).sum(axis=0)
        surfaces = maxima.Surfaces(
            np.array([spectrum.logdet for spectrum in spectra])[:, :, None],
            np.array(deltas),
            np.array(gammas),
            (np.zeros(len(delta)), delta, gamma),
            problem(0).count,
        )
        return maxima.maxima(fitted, self.grid, surfaces, wanted, problem)


def marginals(values: Floats, model: JointModel, response: int, like: Covariance) -> Floats:
    """One response's own parameters, from the whole's on the last axis. The rest are as `like`."""
    whole = model.covariance({})
    each = (model.marginal(whole.at(row), response) for row in values.reshape(-1, values.shape[-1]))
    found = [like.changed(own.by_parameter).numbers for own in each]
    return np.reshape(found, (*values.shape[:-1], len(like.numbers)))


def derive(values: Floats, like: Covariance) -> Floats:
    """The practical range and the nugget share, from values of the parameters on the last axis."""
    each = (like.at(row) for row in values.reshape(-1, values.shape[-1]))
    derived = [(own.practical_range, own.nugget_share) for own in each]
    return np.reshape(derived, (*values.shape[:-1], 2))


def unwound(estimates: Any, fitted: Fitted) -> Any:
    """The estimates with any angle within 90° of the fit's, so that 179° and 1° lie together."""
    is_angle = [False] * fitted.field.p + [k.scale == "angle" for k in fitted.model.parameters]
    if not any(is_angle):
        return estimates
    lowest = np.nan_to_num(fitted.estimate, nan=90.0) - 90
    return np.where(is_angle, (estimates - lowest) % 180 + lowest, estimates)


def summarize(values: Floats, kept: Flags, level: float) -> Floats:
    """For each column of the kept rows, Efron's percentile interval and then `STATISTICS`.

    A pure nugget has no range, so NaN is passed over.
    """
    rows = []
    for column in values[kept].T:
        finite, statistics = column[np.isfinite(column)], moments.summarize(column)
        limits = np.quantile(finite if finite.size else np.nan, [(1 - level) / 2, (1 + level) / 2])
        rows.append([*limits, *(statistics[name] for name in STATISTICS)])
    return np.array(rows)
