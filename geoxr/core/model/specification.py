"""What is fitted, and the covariance that a fit arrives at."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.model.correlation import Correlation
from geoxr.core.model.family import Family, Gaussian
from geoxr.core.model.geometry import Extent
from geoxr.core.runtime.arrays import Floats

PARAMETERS = ("nugget", "partial_sill", "range")

# This share of the partial sill is always added to the diagonal. It keeps a very smooth model
# with no nugget positive definite, and is far below what data can tell from zero otherwise.
JITTER = 1e-10


@dataclass(frozen=True)
class Covariance:
    """Σ = nugget · W⁻¹ + partial_sill · R(range), with W the sites' weights."""

    correlation: Correlation
    nugget: float
    partial_sill: float
    range: float

    @property
    def noise(self) -> float:
        """What a site of weight 1 adds to the diagonal of Σ."""
        return self.nugget + JITTER * self.partial_sill

    @property
    def reach(self) -> float:
        """The range, with a stand-in for the NaN of a pure nugget, where it has no effect."""
        return self.range if math.isfinite(self.range) else 1.0

    @property
    def parameters(self) -> Floats:
        return np.array([self.nugget, self.partial_sill, self.range])

    def signal(self, distance: Floats) -> Floats:
        """The covariance of the spatial signal at two places."""
        value = self.correlation(distance * (1 / self.reach))
        value *= self.partial_sill
        return value

    @property
    def practical_range(self) -> float:
        return self.range * self.correlation.practical if self.partial_sill else math.nan

    @property
    def nugget_share(self) -> float:
        return self.nugget / (self.nugget + self.partial_sill)

    def scaled(self, factor: float) -> Self:
        return replace(self, nugget=self.nugget * factor, partial_sill=self.partial_sill * factor)


@dataclass(frozen=True)
class Fixed:
    """The covariance parameters that are held at a value."""

    nugget: float | None = None
    partial_sill: float | None = None
    range: float | None = None

    @property
    def mask(self) -> Floats:
        return np.array([getattr(self, name) is not None for name in PARAMETERS])

    @property
    def scale_is_free(self) -> bool:
        """Whether the total variance can be profiled out."""
        return not self.nugget and not self.partial_sill

    @property
    def ratio(self) -> float | None:
        """The nugget over the partial sill, if the fixed values settle it."""
        if self.nugget == 0:
            return 0.0
        if self.nugget and self.partial_sill:
            return self.nugget / self.partial_sill
        return None


@dataclass(frozen=True)
class Model:
    """A model and the way to estimate it.

    With `sitewise`, each site has its own mixing variable, and with `free_shape` the family's
    shape is estimated, so that `family` only says which kind it is.
    """

    correlation: Correlation
    family: Family = Gaussian()  # noqa: RUF009 (frozen)
    fixed: Fixed = Fixed()
    reml: bool = False
    em: bool = False
    sitewise: bool = False
    free_shape: bool = False

    def log_range_limits(self, extent: Extent) -> tuple[float, float]:
        """The interval of log(range) to search.

        The practical range runs from a quarter of the smallest distance to ten times the largest.
        """
        if self.fixed.range is not None:
            return math.log(self.fixed.range), math.log(self.fixed.range)
        practical = self.correlation.practical
        return math.log(extent.smallest / 4 / practical), math.log(10 * extent.largest / practical)
