"""What a fit needs to know of rows that are not seen exactly.

Each row depends on a Gaussian latent value, the nugget included. Expectation propagation stands a
Gaussian pseudo-observation in for it, so every solver and the posterior apply as they are. See
"Counts and limits" in `docs/methods.md`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from geoxr.core.model.parameters import Values
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Flags, Floats, Integers

# A row's precision, in units of its latent value's, is no less than this. A row that says nothing
# would have an infinite variance.
LEAST_PRECISION = 1e-8


def draw_count(rows: int) -> int:
    """How many values stand for each row in a score. Among many rows their errors average out."""
    return int(np.clip(2**21 // max(rows, 1), 2, 256))


@dataclass(frozen=True, eq=False)
class Match:
    """The pseudo-observations that give each latent value its true posterior mean and variance.

    `log_density` is that of each row given its prediction from the others, and `score` the slope
    of that in the log of any dispersion.
    """

    log_density: Floats
    response: Floats
    variance: Floats
    score: Floats | None = None


@dataclass(frozen=True, eq=False)
class Observations(ABC):
    """The rows' `values`, as they were recorded. Every field is an array by row.

    Latent values are always without the offset. `parameters` gives any dispersion.
    """

    values: Floats

    @property
    @abstractmethod
    def sides(self) -> Integers:
        """−1 where a row only bounds its latent value from above, 1 from below, and else 0."""

    @property
    def exact(self) -> Flags:
        """The rows that show their latent value itself."""
        return np.zeros(len(self.values), bool)

    @property
    def is_binary(self) -> bool:
        """Whether each row is a single trial."""
        return False

    @property
    def scale_variance(self) -> float:
        """For rows that show only a side of one threshold, the variance that sets their scale.

        It is infinite for any others, which set the scale themselves.
        """
        return np.inf

    @property
    def is_uninformative(self) -> bool:
        """Whether all rows lean the same way, or are all alike."""
        return abs(self.sides.mean()) == 1 or not np.ptp(self.first_guess()[0])

    @abstractmethod
    def first_guess(self) -> tuple[Floats, Floats]:
        """Pseudo-observations and their variances from each row alone."""

    @abstractmethod
    def match(self, mean: Floats, variance: Floats, parameters: Values) -> Match:
        """The rows, given that the others predict their latent values so."""

    @abstractmethod
    def chances(self, mean: Floats, variance: Floats, parameters: Values) -> Floats:
        """The chances of a result below each row's, and of one that is no higher, (2, row)."""

    @abstractmethod
    def draw(self, latent: Floats, parameters: Values, generator: np.random.Generator) -> Self:
        """What would be recorded at these latent values."""

    @abstractmethod
    def outcomes(self, mean: Floats, sd: Floats, transform: Transform) -> Floats:
        """Equally likely values of each row, (value, row), where its latent value is so predicted.

        Here and below, a measurement goes back through `transform`. A count is a rate or a share.
        """

    def expected(self, mean: Floats, sd: Floats, transform: Transform) -> Floats:
        """The mean of a new sample like each row."""
        return transform.mean(mean, sd)

    def spread(self, mean: Floats, sd: Floats, parameters: Values) -> Floats:
        """Its standard deviation, before any transform is undone."""
        return sd

    def ranked_score(self, mean: Floats, sd: Floats, parameters: Values) -> Floats | None:
        """Each row's continuous ranked probability score, unless a new sample is normal."""
        return None

    def take(self, rows: Integers | Flags | slice) -> Self:
        return replace(self, **{name: values[rows] for name, values in self._arrays().items()})

    def followed_by(self, *others: Self) -> Self:
        parts = [each._arrays() for each in (self, *others)]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return replace(self, **joined)

    def _arrays(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}
