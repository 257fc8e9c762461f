"""What is fitted: the parameters, those that are held, the family and the method."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.model.correlation import Correlation
from geoxr.core.model.covariance import BASIC, NUGGET, RANGE, SILL, Covariance, Parameter
from geoxr.core.model.family import Family, Gaussian
from geoxr.core.model.geometry import Extent
from geoxr.core.runtime.arrays import Flags


@dataclass(frozen=True)
class Fixed:
    """The parameters that are held at a value."""

    nugget: float | None = None
    partial_sill: float | None = None
    range: float | None = None
    others: frozenset[tuple[Parameter, float]] = frozenset()

    @classmethod
    def of(cls, values: Mapping[Parameter, float]) -> Self:
        others = frozenset(item for item in values.items() if item[0] not in BASIC)
        return cls(values.get(NUGGET), values.get(SILL), values.get(RANGE), others)

    @property
    def by_parameter(self) -> dict[Parameter, float]:
        basic = zip(BASIC, (self.nugget, self.partial_sill, self.range), strict=True)
        return {key: value for key, value in (*basic, *self.others) if value is not None}

    @property
    def scale_is_free(self) -> bool:
        """Whether the total variance can be profiled out."""
        return not any(v for key, v in self.by_parameter.items() if key.scale == "variance")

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

    `others` are its parameters beyond the basic three. With `sitewise`, each site has its own
    mixing variable, and with `free_shape` the family's shape is estimated, so that `family` only
    says which kind it is.
    """

    correlation: Correlation
    family: Family = Gaussian()  # noqa: RUF009 (frozen)
    fixed: Fixed = Fixed()
    reml: bool = False
    em: bool = False
    sitewise: bool = False
    free_shape: bool = False
    others: tuple[Parameter, ...] = ()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*BASIC, *self.others)

    @property
    def held(self) -> Flags:
        """Which of the parameters are fixed."""
        fixed = self.fixed.by_parameter
        return np.array([parameter in fixed for parameter in self.parameters])

    def estimates(self, parameter: Parameter) -> bool:
        return parameter in self.parameters and parameter not in self.fixed.by_parameter

    def holding(self, values: Mapping[Parameter, float]) -> Self:
        """The same model with more parameters fixed."""
        return replace(self, fixed=Fixed.of({**self.fixed.by_parameter, **values}))

    def narrowed(self, parameters: Collection[Parameter]) -> Self:
        """The model with these free parameters neutral. An option that is wholly so is left out."""
        kept = {each.option for each in self.others if each not in parameters}
        others = tuple(each for each in self.others if each.option in kept)
        neutral = {each: each.neutral for each in parameters if each in others}
        return replace(self, others=others).holding(neutral)

    def covariance(self, values: Mapping[Parameter, float]) -> Covariance:
        """The covariance with the fixed values, else these, else the neutral ones."""
        values = {**values, **self.fixed.by_parameter}
        blank = Covariance(self.correlation, 0, 0, 0, tuple((each, 0.0) for each in self.others))
        return blank.at(values.get(each, each.neutral) for each in self.parameters)

    def log_range_limits(
        self, extent: Extent, correlation: Correlation | None = None
    ) -> tuple[float, float]:
        """The interval of log(range) to search, for the model's own correlation by default.

        The practical range runs from a quarter of the smallest distance to ten times the largest.
        """
        if self.fixed.range is not None:
            return math.log(self.fixed.range), math.log(self.fixed.range)
        practical = (correlation or self.correlation).practical
        return math.log(extent.smallest / 4 / practical), math.log(10 * extent.largest / practical)
