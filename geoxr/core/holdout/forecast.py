"""Held-out predictions, set against what was really recorded at their sites.

A pseudo-observation is no datum, so its error only serves to find the latent value's prediction.
See "Checking the predictions" in `docs/maps.md`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core import validation
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.observations.interface import Observations
from geoxr.core.model.parameters import Values
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Floats, Integers

_PLAIN = Transform()


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each site's latent value is normal, with `mean` and `sd`. The field's y is `error` above."""

    mean: Floats
    sd: Floats
    error: Floats
    observed: Observations | None
    parameters: Values

    @classmethod
    def of(cls, fitted: Fitted, sites: Integers, error: Floats, sd: Floats) -> Self:
        """From the errors of `held_out` at these sites, and their standard deviations."""
        field, observed = fitted.field, fitted.field.observed
        if observed is not None:
            variance = sd**2 - field.rows.column("working")[sites]
            observed, sd = observed.take(sites), np.sqrt(np.maximum(variance, 1e-12 * sd**2))
        return cls(field.y[sites] - error, sd, error, observed, fitted.covariance)

    def expected(self, transform: Transform = _PLAIN) -> Floats:
        """The predicted values. A count is always in its own units."""
        if self.observed is None:
            return transform.mean(self.mean, self.sd)
        return self.observed.expected(self.mean, self.sd, transform)

    def outcomes(self, transform: Transform = _PLAIN) -> Floats:
        """Equally likely values of each site, (value, site). Only a limit leaves more than one."""
        if self.observed is None:
            return transform.inverse(self.mean + self.error)[None]
        return self.observed.outcomes(self.mean, self.sd, transform)

    def misses(self, transform: Transform = _PLAIN) -> Floats:
        """The `outcomes` less their predictions."""
        if self.observed is None and not transform:
            return self.error[None]
        return self.outcomes(transform) - self.expected(transform)

    def covered(self, level: float) -> Floats:
        """Whether each site lies within its interval.

        A count or a limit stands for a span of chances, and has the share of that span that does
        (Czado, Gneiting and Held 2009). So the mean is `level` under the model, however coarse.
        """
        tail = (1 - level) / 2
        if self.observed is None:
            inside: Floats = 1.0 * (np.abs(self.error) <= -scipy.special.ndtri(tail) * self.sd)
            return inside
        low, high = self.observed.chances(self.mean, self.sd**2, self.parameters)
        inner = np.clip(high, tail, 1 - tail) - np.clip(low, tail, 1 - tail)
        point = (tail <= low) & (low <= 1 - tail)
        share: Floats = np.where(high > low, inner / np.maximum(high - low, 1e-300), point)
        return share

    def scores(self) -> tuple[Floats, Floats, dict[str, float]]:
        """Each site's error, a new sample's standard deviation there, and the scores."""
        observed, misses, normal = self.observed, self.misses(), (self.mean, self.sd)
        if observed is None:
            return self.error, self.sd, validation.error_scores(self.error, self.sd)
        sd = observed.spread(*normal, self.parameters)
        scores = validation.error_scores(misses.ravel(), np.tile(sd, len(misses)))
        scores["absolute_error"] /= len(misses)
        scores["coverage"] = self.covered(0.95).mean()
        if (ranked := observed.ranked_score(*normal, self.parameters)) is not None:
            scores["crps"] = ranked.mean()
        match = observed.match(self.mean, self.sd**2, self.parameters)
        return misses.mean(axis=0), sd, scores | {"log_score": -match.log_density.mean()}
