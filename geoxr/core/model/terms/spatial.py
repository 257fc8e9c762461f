"""A stationary spatial term, whose correlation depends on distance over a range.

Geometric anisotropy is a change of coordinates. See "Terms" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.model import lookup
from geoxr.core.model.correlation import Correlation, Matern
from geoxr.core.model.parameters import (
    ANGLE,
    KAPPA,
    RANGE,
    RATIO,
    SILL,
    Parameter,
    Values,
    of_structure,
)
from geoxr.core.model.rows import Pairs
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats

# An angle and a ratio of anisotropy, or None for plain distance.
Metric = tuple[float, float] | None


@dataclass(frozen=True)
class Structure:
    """A spatial term at its values, as compiled kernels and other fast paths take it."""

    correlation: Correlation
    sill: float
    range: float
    anisotropy: Metric = None
    estimated_kappa: bool = False

    def at(self, distance: Floats) -> Floats:
        """The covariance at two places that are this far apart once stretched."""
        return self.sill * self.correlation(distance * (1 / self.range))

    @property
    def forms(self) -> list[tuple[float, float, float]]:
        """The derivatives in the angle and the ratio, over that in log(range).

        Each is a quadratic form, (a², ab, b²), of the lag's direction (a, b) once stretched.
        """
        if self.anisotropy is None:
            return []
        return [(0.0, 1 / self.anisotropy[1] - self.anisotropy[1], 0.0), (0.0, 0.0, 1.0)]

    @property
    def tables(self) -> list[Floats]:
        """The derivative in log κ as a look-up table, if κ is a parameter."""
        if self.estimated_kappa and isinstance(self.correlation, Matern):
            return [self.correlation.by_kappa()]
        return []


@dataclass(frozen=True)
class Spatial(Term):
    """`number` counts the structures from 1. They share the `options`, anisotropy and κ."""

    correlation: Correlation
    number: int = 1
    options: tuple[Parameter, ...] = ()

    @property
    def variance(self) -> Parameter:
        return of_structure(SILL, self.number)

    @property
    def shape(self) -> tuple[Parameter, ...]:
        return of_structure(RANGE, self.number), *self.options

    def structure(self, values: Values) -> Structure:
        smooth = KAPPA in self.options
        return Structure(
            Matern(values[KAPPA]) if smooth else self.correlation,
            values[self.variance],
            values[self.shape[0]],
            (values[ANGLE], values[RATIO]) if RATIO in self.options else None,
            smooth,
        )

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        own = self.structure(values)
        if own.anisotropy is None:
            return own.correlation(pairs.distances * (1 / own.range))
        a, b = _stretched(pairs.lags, own.anisotropy)
        return own.correlation(np.sqrt(a * a + b * b) * (1 / own.range))

    def slopes(self, values: Values, pairs: Pairs, unit: Floats) -> list[Floats]:
        own, turned = self.structure(values), list[Floats]()
        if own.anisotropy is None:
            u = pairs.distances * (1 / own.range)
            first, second = own.correlation.derivatives(u, unit)
        else:
            a, b = _stretched(pairs.lags, own.anisotropy)
            u = np.sqrt(square := a * a + b * b) * (1 / own.range)
            first, second = own.correlation.derivatives(u, unit)
            each = first / np.maximum(square, 1e-200)
            turned = [each * (aa * a * a + (ab * a + bb * b) * b) for aa, ab, bb in own.forms]
        return [first, *turned, *(lookup.look_up(table, u) for table in own.tables), second]


def stretch(points: Floats, anisotropy: Metric) -> Floats:
    """Coordinates along the angle, which is clockwise from north, and across it over the ratio.

    >>> stretch(np.array([[1.0, 0.0], [0.0, 1.0]]), (90.0, 0.5)).round(9) + 0
    array([[ 1.,  0.],
           [ 0., -2.]])
    """
    if anisotropy is None:
        return points
    return np.column_stack(_stretched(list(points.T), anisotropy))


def _stretched(lags: list[Floats], anisotropy: tuple[float, float]) -> list[Floats]:
    east, north = lags
    angle, ratio = math.radians(anisotropy[0]), anisotropy[1]
    sin, cos = math.sin(angle), math.cos(angle)
    return [east * sin + north * cos, east * (cos / ratio) - north * (sin / ratio)]
