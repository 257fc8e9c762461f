"""Universal kriging."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.sitewise.noise import Noise
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.interface import Smoother


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that kriging needs of a fit, small enough to send to a dask worker.

    The mean is x₀ᵀβ + c₀ᵀΣ⁻¹(y − Xβ). The signal's variance is
    φ₂ − c₀ᵀΣ⁻¹c₀ + mᵀ(XᵀΣ⁻¹X)⁻¹m, with m = x₀ − XᵀΣ⁻¹c₀.
    """

    smoother: Smoother
    to_basis: Floats
    trend: Floats
    contrast: Floats
    trend_covariance: Floats
    partial_sill: float
    noise: float
    variance_factor: Floats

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
            fitted.covariance.partial_sill,
            new_noise(fitted),
            fitted.family.variance_factor(fitted.delta, field.n),
        )

    def __call__(self, targets: Floats, design: Floats) -> Floats:
        """The mean, the sd of a new observation and the sd of the signal, (3, target)."""
        smoothed, explained = self.smoother(targets)
        basis = design @ self.to_basis
        mean = basis @ self.trend + smoothed @ self.contrast
        gap = basis - smoothed[:, :-1]
        signal = np.maximum(self.partial_sill - explained, 0.0)
        signal += np.einsum("ij,ij->i", gap @ self.trend_covariance, gap)
        variances = self.variance_factor * np.array([signal + self.noise, signal])
        return np.vstack([mean, np.sqrt(variances)])


def new_noise(fitted: Fitted) -> float:
    """The variance that a new observation adds to the signal's."""
    if fitted.sites is None:
        return fitted.covariance.nugget
    return Noise(fitted.model.family, fitted.covariance.nugget).prediction_variance
