"""Measurements of which some are only known to lie below or above a limit.

Such a row contributes a normal tail, whose moments are those of the truncated normal (Johnson, Kotz
and Balakrishnan 1994, section 13.10). See "Counts and limits" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.model.observations.interface import (
    LEAST_PRECISION,
    Match,
    Observations,
    draw_count,
)
from geoxr.core.model.parameters import Values
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Censored(Observations):
    """`marks` is −1 where the true value is below the row's, 1 where it is above, and else 0."""

    marks: Integers

    @classmethod
    def none(cls, values: Floats) -> Self:
        """Values that were all measured."""
        return cls(values, np.zeros(len(values), int))

    @property
    def sides(self) -> Integers:
        return self.marks

    @property
    def exact(self) -> Flags:
        exact: Flags = self.marks == 0
        return exact

    def first_guess(self) -> tuple[Floats, Floats]:
        spread = self.values.std()
        return self.values + self.marks * spread / 2, np.abs(self.marks) * spread**2 / 2

    def match(self, mean: Floats, variance: Floats, parameters: Values) -> Match:
        sd = np.sqrt(np.maximum(variance, 1e-300))
        lead = self.marks * (mean - self.values) / sd
        hazard = math.sqrt(2 / math.pi) / scipy.special.erfcx(-lead / math.sqrt(2))
        # The share of the prediction's variance that knowing the side takes away.
        share = np.clip(hazard * (hazard + lead), LEAST_PRECISION, 1 - LEAST_PRECISION)
        measured = -0.5 * (np.log(2 * np.pi * sd**2) + ((self.values - mean) / sd) ** 2)
        return Match(
            np.where(self.exact, measured, scipy.special.log_ndtr(lead)),
            np.where(self.exact, self.values, mean + self.marks * sd * hazard / share),
            np.where(self.exact, 0.0, variance * (1 - share) / share),
        )

    def chances(self, mean: Floats, variance: Floats, parameters: Values) -> Floats:
        below = scipy.special.ndtr((self.values - mean) / np.sqrt(variance))
        return np.array([below * (self.marks >= 0), np.where(self.marks > 0, 1.0, below)])

    def outcomes(self, mean: Floats, sd: Floats, transform: Transform) -> Floats:
        """For a limit, evenly spread quantiles of the prediction's tail beyond it."""
        count = draw_count(len(mean))
        # A random start for each row keeps their mean unbiased, however few they are.
        shares = np.arange(1, count + 1)[:, None] - np.random.default_rng(0).random(len(mean))
        tail = scipy.special.log_ndtr(self.marks * (mean - self.values) / sd)
        beyond = mean - self.marks * sd * scipy.special.ndtri_exp(tail + np.log(shares / count))
        return transform.inverse(np.where(self.exact, self.values, beyond))

    def draw(self, latent: Floats, parameters: Values, generator: np.random.Generator) -> Self:
        lowest, highest = -self._limits(-1, generator), self._limits(1, generator)
        marks = (latent > highest).astype(int) - (latent < lowest)
        return replace(self, values=np.clip(latent, lowest, highest), marks=marks)

    def _limits(self, side: int, generator: np.random.Generator) -> Floats:
        """Each row's limit on one side, times that side.

        A row that was measured does not show its limit. It gets one of those that would have let
        its value through, or none if there are none.
        """
        values, own = side * self.values, self.marks == side
        limits = np.append(np.sort(values[own]), np.inf)
        first = np.searchsorted(limits, values)
        drawn = generator.integers(first, np.maximum(first + 1, len(limits) - 1))
        return np.where(own, values, limits[drawn])
