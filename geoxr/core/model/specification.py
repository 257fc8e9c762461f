"""What is fitted: the terms, the parameters that are held, the family and the method."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from geoxr.core.model.correlation import Correlation
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.family import Family, Gaussian
from geoxr.core.model.geometry import Extent
from geoxr.core.model.parameters import (
    DISPERSION,
    NUGGET,
    PASS_VARIANCE,
    POWER,
    RANGE,
    SILL,
    Parameter,
)
from geoxr.core.model.terms.along import Along
from geoxr.core.model.terms.known_error import KnownError
from geoxr.core.model.terms.levels import Levels
from geoxr.core.model.terms.noise import Nugget
from geoxr.core.model.terms.separable import Separable
from geoxr.core.model.terms.spatial import Spatial
from geoxr.core.model.terms.sum import Sum
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Flags
from geoxr.core.runtime.lazy import lazy


@dataclass(frozen=True)
class Fixed:
    """The parameters that are held at a value. The three basic ones are None where they are not."""

    items: frozenset[tuple[Parameter, float]] = frozenset()

    @classmethod
    def of(cls, values: Mapping[Parameter, float]) -> Self:
        return cls(frozenset(values.items()))

    @lazy
    def by_parameter(self) -> Mapping[Parameter, float]:
        return dict(self.items)

    @property
    def nugget(self) -> float | None:
        return self.by_parameter.get(NUGGET)

    @property
    def partial_sill(self) -> float | None:
        return self.by_parameter.get(SILL)

    @property
    def range(self) -> float | None:
        return self.by_parameter.get(RANGE)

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

    It has as many spatial terms as `structures`, with this `correlation`, or AR1 × AR1 for None.
    `others` are the parameters that options add: anisotropy, κ, those of the passes, a power and
    the random terms' variances. Each label in `grounds` has its own nugget and spatial terms, and a
    value in `fixed` under a plain name holds on them all. With `sitewise`, each site has its own
    mixing variable, and with `free_shape` the family's shape is estimated, so that `family` only
    gives its kind.
    """

    correlation: Correlation | None
    family: Family = Gaussian()  # noqa: RUF009 (frozen)
    fixed: Fixed = Fixed()
    reml: bool = False
    em: bool = False
    sitewise: bool = False
    free_shape: bool = False
    others: tuple[Parameter, ...] = ()
    structures: int = 1
    known_error: bool = False
    grounds: tuple[str, ...] = ()
    # The upper bound of every variance that is estimated.
    largest_variance: float = math.inf

    @lazy
    def sum(self) -> Sum:
        return _sum(self.correlation, self.others, self.structures, self.known_error, self.grounds)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.sum.parameters

    @lazy
    def held_values(self) -> Mapping[Parameter, float]:
        fixed = self.fixed.by_parameter
        found = {each: fixed.get(each, fixed.get(each.base)) for each in self.parameters}
        return {each: value for each, value in found.items() if value is not None}

    @property
    def held(self) -> Flags:
        """Which of the parameters are fixed."""
        return np.array([parameter in self.held_values for parameter in self.parameters])

    def estimates(self, parameter: Parameter) -> bool:
        return parameter in self.sum.index and parameter not in self.held_values

    @lazy
    def scale_is_free(self) -> bool:
        """Whether the total variance can be profiled out."""
        sizes = (value for key, value in self.held_values.items() if key.scale == "variance")
        return self.sum.is_homogeneous and not any(sizes)

    @property
    def forbids_signal(self) -> bool:
        """Whether every spatial term is held at 0."""
        return all(self.held_values.get(each.sill) == 0 for each in self.sum.signals)

    @property
    def requires_signal(self) -> bool:
        """Whether the held values rule out a fit with no spatial term."""
        held = self.held_values
        silent = not self.known_error and any(held.get(each) == 0 for each in self.sum.nuggets)
        return silent or any(held.get(each.sill) for each in self.sum.signals)

    def holding(self, values: Mapping[Parameter, float]) -> Self:
        """The same model with more parameters fixed."""
        return replace(self, fixed=Fixed.of({**self.fixed.by_parameter, **values}))

    def without_signal(self) -> Self:
        return self.holding({each.sill: 0.0 for each in self.sum.signals})

    def narrowed(self, parameters: Collection[Parameter]) -> Self:
        """The model with these free parameters neutral. An option that is wholly so is left out."""
        if any(each.option == "structures" for each in parameters):
            return replace(self, structures=self.structures - 1)
        kept = {each.option for each in self.others if each not in parameters}
        others = tuple(each for each in self.others if each.option in kept)
        neutral = {each: each.neutral for each in parameters if each in others}
        return replace(self, others=others).holding(neutral)

    def on(self, ground: int) -> Self:
        """One ground's model, under the plain names of its parameters."""
        own = (self.parameters[at] for at in self.sum.places(ground))
        held = {each.base: self.held_values[each] for each in own if each in self.held_values}
        return replace(self, grounds=(), fixed=Fixed.of(held))

    def covariance(self, values: Mapping[Parameter, float]) -> Covariance:
        """The covariance with the fixed values, else these, else the neutral ones."""
        values = {**values, **self.held_values}
        own = (values.get(each, values.get(each.base, each.neutral)) for each in self.parameters)
        return Covariance(self.sum, ()).at(own)

    def log_range_limits(
        self, extent: Extent, correlation: Correlation, parameter: Parameter = RANGE
    ) -> tuple[float, float]:
        """The interval of log(range) to search.

        The practical range runs from a quarter of the smallest distance to ten times the largest.
        """
        if held := self.held_values.get(parameter):
            return math.log(held), math.log(held)
        practical = correlation.practical
        return math.log(extent.smallest / 4 / practical), math.log(10 * extent.largest / practical)

    def limits(self, parameter: Parameter, near: Covariance, extent: Extent) -> tuple[float, float]:
        """The bounds of a parameter that shapes a term, on its own scale."""
        if parameter.scale == "range":
            return self.log_range_limits(extent, near.correlation_of(parameter), parameter)
        if parameter.scale == "angle":
            return -math.inf, math.inf
        return parameter.place(parameter.low), parameter.place(parameter.high)


@lru_cache(maxsize=256)
def _sum(
    correlation: Correlation | None,
    others: tuple[Parameter, ...],
    structures: int,
    known_error: bool,
    grounds: tuple[str, ...],
) -> Sum:
    terms: list[Term] = [Nugget(), KnownError()] if known_error else [Nugget()]
    options = tuple(each for each in others if each.shapes and each not in Along().shape)
    for number in range(1, structures + 1):
        terms.append(Spatial(correlation, number, options) if correlation else Separable(number))
    terms += [Along()] * (PASS_VARIANCE in others)
    random = [each for each in others if each.option == "random"]
    terms += [Levels(parameter, number) for number, parameter in enumerate(random)]
    return Sum(tuple(terms), grounds, tuple(each for each in (POWER, DISPERSION) if each in others))
