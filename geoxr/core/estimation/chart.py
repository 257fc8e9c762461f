"""The coordinates in which a search takes its steps, and the bounds on them.

A variance v moves in log(v + k). Its offset k is about the size below which it stops mattering,
so steps are multiplicative while it matters and can still reach 0. The others move on their own
scales, but with the practical range in place of the range, which trades off against κ.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.model.covariance import JITTER, RANGE, Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy

# Under a held nugget, the jitter may exceed it only while the partial sill is within this multiple
# of the data's variance. The jitter is then too small to stand in for a nugget.
_LARGEST_SILL = 1e4
_DIFFERENCE = 1e-4


def sill_ceiling(model: Model, variance: Floats | float) -> Floats | float:
    """The partial sill's upper bound, for data of this variance about their trend."""
    if model.fixed.nugget is None:
        return math.inf
    return np.maximum(model.fixed.nugget / JITTER, _LARGEST_SILL * variance)


@dataclass(frozen=True, eq=False)
class Chart:
    """Steps from a covariance. `offsets` has the variances' k, and zero elsewhere."""

    field: Field
    model: Model
    origin: Covariance
    offsets: Floats

    @lazy
    def jacobian(self) -> Floats:
        """The derivatives of a jet's coordinates in these."""
        origin = self.origin
        jacobian = np.diag(np.where(origin.is_variance, origin.values + self.offsets, 1.0))
        for at, parameter in enumerate(origin.parameters):
            if parameter.table and self.model.fixed.range is None:
                near = origin.changed({parameter: parameter.moved(origin[parameter], _DIFFERENCE)})
                growth = near.correlation.practical / origin.correlation.practical
                jacobian[2, at] = -math.log(growth) / _DIFFERENCE
        return jacobian

    @lazy
    def room(self) -> Floats:
        """The longest step down and up in each parameter, (2, parameter)."""
        origin, model = self.origin, self.model
        room = np.zeros((2, len(self.offsets)))
        for at, (parameter, value) in enumerate(origin.by_parameter.items()):
            if not model.estimates(parameter) or (parameter.shapes and not origin.partial_sill):
                continue
            if parameter.scale == "variance" and value + self.offsets[at]:
                offset = self.offsets[at]
                room[:, at] = -math.log1p(value / offset) if offset else -math.inf, math.inf
            elif parameter == RANGE:
                room[:, at] = np.subtract(self._limits(origin), math.log(value))
            elif parameter.scale == "log":
                room[:, at] = np.log([parameter.low / value, parameter.high / value])
            elif parameter.scale == "angle":
                room[:, at] = -math.inf, math.inf
        if room[1, 1]:
            room[1, 1] = math.log(sill_ceiling(model, self.field.variance) / origin.partial_sill)
        room[np.abs(room) < 1e-12] = 0.0
        return np.array([np.minimum(room[0], 0.0), np.maximum(room[1], 0.0)])

    def moved(self, step: Floats) -> Covariance:
        """The covariance after a step. One that ends at a bound is exactly on it."""
        values = []
        for at, (parameter, value) in enumerate(self.origin.by_parameter.items()):
            if step[at] and parameter.scale == "variance":
                shifted = value + self.offsets[at]
                value += shifted * math.expm1(step[at])
                value *= value > 1e-12 * shifted
            elif step[at]:
                value = parameter.moved(value, step[at])
                bounds = (parameter.low, parameter.high) if parameter.scale == "log" else ()
                value = next((b for b in bounds if math.isclose(value, b, rel_tol=1e-11)), value)
            values.append(value)
        if step[0] and self.offsets[0] and values[0] < JITTER * values[1]:
            values[0] = 0.0
        moved = self.origin.at(values)
        if self.model.fixed.range is not None or not moved.partial_sill:
            return moved
        low, high = self._limits(moved)
        growth = moved.correlation.practical / self.origin.correlation.practical
        place = math.log(moved.range / growth)
        place = high if place > high - 1e-11 else low if place < low + 1e-11 else place
        return moved.changed({RANGE: math.exp(place)})

    def step_to(self, other: Covariance) -> Floats:
        """The step that leads to another covariance of the same model."""
        origin, step = self.origin, np.zeros(len(self.offsets))
        for at in np.flatnonzero(self.room.any(axis=0)):
            parameter, offset = origin.parameters[at], self.offsets[at]
            if parameter.scale == "angle":
                step[at] = math.radians((other[parameter] - origin[parameter] + 90) % 180 - 90)
            elif parameter == RANGE:
                step[at] = math.log(other.practical_range / origin.practical_range)
            else:
                step[at] = math.log((other[parameter] + offset) / (origin[parameter] + offset))
        return step

    def _limits(self, covariance: Covariance) -> tuple[float, float]:
        return self.model.log_range_limits(self.field.extent, covariance.correlation)
