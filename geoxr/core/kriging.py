"""Universal kriging."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.sitewise.noise import Noise
from geoxr.core.estimation.sitewise.relief import Relief
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.interface import Smoother
from geoxr.core.solvers.random_effects import GroupedFactor


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that kriging needs of a fit, small enough to send to a dask worker.

    The mean is x₀ᵀβ + c₀ᵀΣ⁻¹(y − Xβ). The signal's variance is
    φ₂ − c₀ᵀΣ⁻¹c₀ + mᵀ(XᵀΣ⁻¹X)⁻¹m, with m = x₀ − XᵀΣ⁻¹c₀. Random effects are part of the
    signal, so a place that names a fitted level has that level's effect in c₀.
    """

    smoother: Smoother
    to_basis: Floats
    trend: Floats
    contrast: Floats
    trend_covariance: Floats
    prior: float
    noise: float
    variance_factor: Floats
    effects: "_Effects | None"
    relief: Relief | None

    @classmethod
    def of(cls, fitted: Fitted, targets: int) -> Self:
        """The predictor of a fit, set up for about this many targets."""
        field = fitted.field
        return cls(
            fitted.factor.smoother(fitted.columns, targets),
            field.to_coefficients,
            field.offset + fitted.gamma,
            fitted.contrast,
            np.linalg.inv(fitted.gram[:-1, :-1]),
            fitted.covariance.partial_sill + float(fitted.covariance.group_variances.sum()),
            new_noise(fitted),
            fitted.family.variance_factor(fitted.delta, field.n),
            _Effects.of(fitted),
            Relief.of(fitted),
        )

    def __call__(self, targets: Floats, design: Floats, levels: Integers | None = None) -> Floats:
        """The mean, the sd of a new observation and the sd of the signal, (3, target).

        `levels` is (random term, target), with −1 where a place names no fitted level.
        """
        smoothed, explained = self.smoother(targets)
        smoothed, ties = np.hsplit(smoothed, [len(self.contrast)])
        if self.effects and levels is not None:
            smoothed, explained = self.effects.added(smoothed, explained, ties, levels)
        basis = design @ self.to_basis
        mean = basis @ self.trend + smoothed @ self.contrast
        gap = basis - smoothed[:, :-1]
        signal = np.maximum(self.prior - explained, 0.0)
        signal += np.einsum("ij,ij->i", gap @ self.trend_covariance, gap)
        if self.relief:
            mean, signal = np.array([mean, signal]) + self.relief(targets)
        variances = self.variance_factor * np.array([signal + self.noise, signal])
        return np.vstack([mean, np.sqrt(variances)])


@dataclass(frozen=True, eq=False)
class _Effects:
    """For the levels of all random terms, TZᵀΣ⁻¹ times the columns, and TZᵀΣ⁻¹ZT."""

    smoothed: Floats
    explained: Floats
    starts: Integers

    @classmethod
    def of(cls, fitted: Fitted) -> Self | None:
        factor = fitted.factor
        if not isinstance(factor, GroupedFactor):
            return None
        term = factor.levels.term
        explained = np.diag(fitted.covariance.group_variances[term]) - factor.posterior
        starts = np.unique(term, return_index=True)[1]
        return cls(factor.effects(fitted.columns), explained, starts)

    def added(
        self, smoothed: Floats, explained: Floats, ties: Floats, levels: Integers
    ) -> tuple[Floats, Floats]:
        """A smoother's results with the named levels in c₀."""
        named, columns = levels >= 0, levels + self.starts[:, None]
        for known, own in zip(named, columns, strict=True):
            smoothed = smoothed + known[:, None] * self.smoothed[own]
            shared = (named * self.explained[own, columns]).sum(axis=0)
            explained = explained + known * (2 * ties[np.arange(len(ties)), own] + shared)
        return smoothed, explained


def new_noise(fitted: Fitted) -> float:
    """The variance that a new observation adds to the signal's."""
    if fitted.sites is None:
        return fitted.covariance.nugget
    return Noise(fitted.model.family, fitted.covariance.nugget).prediction_variance
