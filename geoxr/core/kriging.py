"""Universal kriging (Cressie 1993, section 3.4). See "Kriging" in `docs/methods.md`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.posterior import Effects
from geoxr.core.estimation.sitewise.hot_spot_surface import HotSpotSurface
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.interface import Smoother


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that kriging needs of a `Posterior`, small enough to send to a dask worker.

    The mean is x₀ᵀb + c₀ᵀS⁻¹(y − Xb). The signal's variance is c₀₀ − c₀ᵀS⁻¹c₀ + mᵀG⁻¹m, with
    m = x₀ − XᵀS⁻¹c₀. Random effects are part of the signal, whether or not a place names their
    levels. `layout` has no rows, and only makes those of the targets. In a fit of several
    responses, those are of one `response`: its number, and how many there are.
    """

    smoother: Smoother
    layout: Rows
    covariance: Covariance
    to_basis: Floats
    trend: Floats
    predicted_effects: Floats
    inverse: Floats
    effects: Effects
    new_noise: float
    variance_factor: Floats
    hot_spots: HotSpotSurface | None
    response: tuple[int, int] | None = None

    @classmethod
    def of(cls, fitted: Fitted, targets: int) -> Self:
        """The predictor of a fit, set up for about this many targets."""
        field, posterior = fitted.field, fitted.posterior
        columns = np.column_stack([posterior.design, posterior.residual])
        return cls(
            posterior.spatial.smoother(columns, targets),
            field.rows.take(slice(0)),
            fitted.covariance,
            field.to_coefficients,
            field.offset + posterior.estimate[: field.p],
            posterior.estimate[field.p :],
            posterior.inverse,
            posterior.effects,
            fitted.new_noise,
            fitted.variance_factor,
            HotSpotSurface.of(fitted),
        )

    def of_response(self, response: int, count: int, coefficients: slice) -> Self:
        """Cokriging of one of `count` responses, from its own columns of X and its own levels."""
        levels = self.layout.levels[: len(self.layout.levels) // count]
        return replace(
            self,
            layout=replace(self.layout, levels=levels),
            to_basis=self.to_basis[coefficients],
            response=(response, count),
        )

    def __call__(
        self,
        points: Floats,
        design: Floats,
        levels: tuple[Integers, ...] = (),
        ground: Integers | None = None,
    ) -> Floats:
        """The mean, the sd of a new observation and the sd of the signal, (3, target).

        `levels` and `ground` are as in `Rows`.
        """
        targets, covariance = self.layout.targets(points, levels, ground), self.covariance
        if self.response:
            targets = targets.of_response(*self.response)
        smoothed, explained = self.smoother(targets)
        basis, gap = design @ self.to_basis, -smoothed[:, :-1]
        mean = basis @ self.trend + smoothed[:, -1]
        gap[:, : len(self.trend)] += basis
        signal = np.maximum(covariance.by_row("partial_sill", targets) - explained, 0.0)
        if self.predicted_effects.size:
            marks = self.effects.marks(targets)
            mean += marks @ self.predicted_effects
            gap[:, len(self.trend) :] += marks.toarray()
            signal += self.effects.unnamed(targets)
        signal += np.einsum("ij,ij->i", gap @ self.inverse, gap)
        if self.hot_spots:
            mean, signal = np.array([mean, signal]) + self.hot_spots(targets)
        noise = covariance.new_noise(targets, self.new_noise)
        return np.vstack([mean, np.sqrt(self.variance_factor * np.array([signal + noise, signal]))])
