"""The coordinates in which a search takes its steps, and the bounds on them.

A variance v moves in log(v + k). Its offset k is about the size below which it stops mattering,
so steps are multiplicative while it matters and can still reach 0. The others move on their own
scales, but with the practical range in place of the range, which trades off against κ. See
"Estimation" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import DISPERSION, KAPPA, Parameter
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy

# Under a held nugget, the jitter may exceed it only while the partial sill is within this multiple
# of the data's variance. The jitter is then too small to stand in for a nugget.
_LARGEST_SILL = 1e4
_DIFFERENCE = 1e-4


def sill_ceiling(model: Model, variance: Floats | float) -> Floats | float:
    """The partial sill's upper bound, for data of this variance about their trend."""
    if model.fixed.nugget is None or model.largest_variance < math.inf:
        return model.largest_variance
    return np.maximum(model.fixed.nugget / JITTER, _LARGEST_SILL * variance)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Steps from a covariance. `offsets` has the variances' k, and zero elsewhere."""

    field: Field
    model: Model
    origin: Covariance
    offsets: Floats

    @lazy
    def jacobian(self) -> Floats:
        """The derivatives of a jet's coordinates in these."""
        origin, index = self.origin, self.origin.sum.index
        jacobian = np.diag(np.where(origin.is_variance, origin.values + self.offsets, 1.0))
        for signal in origin.sum.signals:
            reach, kappa = signal.shape[0], signal.shape[-1]
            if kappa.base == KAPPA and self.model.estimates(reach):
                near = origin.changed({kappa: kappa.moved(origin[kappa], _DIFFERENCE)})
                jacobian[index[reach], index[kappa]] = -self._growth(reach, near) / _DIFFERENCE
        return jacobian

    @lazy
    def room(self) -> Floats:
        """The longest step down and up in each parameter, (2, parameter)."""
        origin, model = self.origin, self.model
        room = np.zeros((2, len(self.offsets)))
        for at, (parameter, value) in enumerate(origin.by_parameter.items()):
            if not model.estimates(parameter) or origin.idle[at]:
                continue
            if parameter.scale == "variance" and value + self.offsets[at]:
                offset = self.offsets[at]
                room[0, at] = -math.log1p(value / offset) if offset else -math.inf
                room[1, at] = math.log((model.largest_variance + offset) / (value + offset))
            elif parameter.shapes or parameter == DISPERSION:
                limits = model.limits(parameter, origin, self.field.extent)
                room[:, at] = np.subtract(limits, parameter.place(value))
        for at in (origin.sum.index[signal.sill] for signal in origin.sum.signals):
            if room[1, at]:
                ceiling = sill_ceiling(model, self.field.variance)
                room[1, at] = math.log(
                    (ceiling + (own := self.offsets[at])) / (origin.numbers[at] + own)
                )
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
                most = self.model.largest_variance
                value = most if math.isclose(value, most, rel_tol=1e-11) else value
            elif step[at]:
                value = parameter.moved(value, step[at])
                bounds = () if parameter.scale == "angle" else (parameter.low, parameter.high)
                value = next((b for b in bounds if math.isclose(value, b, rel_tol=1e-11)), value)
            values.append(value)
        moved, changes = self.origin.at(values), {}
        for signal in moved.sum.signals:
            at, own, reach = (
                moved.sum.index[signal.nugget],
                moved.on(signal.ground),
                signal.shape[0],
            )
            if step[at] and self.offsets[at] and own.nugget < own.noise:
                changes[signal.nugget] = 0.0
            if reach.scale == "range" and self.model.estimates(reach) and moved[signal.sill]:
                low, high = self.model.limits(reach, moved, self.field.extent)
                place = math.log(moved[reach]) - self._growth(reach, moved)
                place = high if place > high - 1e-11 else low if place < low + 1e-11 else place
                changes[reach] = math.exp(place)
        return moved.changed(changes)

    def step_to(self, other: Covariance) -> Floats:
        """The step that leads to another covariance of the same model."""
        origin, step = self.origin, np.zeros(len(self.offsets))
        for at in np.flatnonzero(self.room.any(axis=0)):
            each, offset = origin.parameters[at], self.offsets[at]
            if each.scale == "angle":
                step[at] = math.radians((other[each] - origin[each] + 90) % 180 - 90)
            elif each.scale == "variance":
                step[at] = math.log(max((other[each] + offset) / (origin[each] + offset), 1e-12))
            else:
                step[at] = each.place(other[each]) - each.place(origin[each])
                step[at] += self._growth(each, other) if each.scale == "range" else 0.0
        return step

    def _growth(self, reach: Parameter, other: Covariance) -> float:
        """The log of the practical range's change that κ makes."""
        new, old = (each.correlation_of(reach) for each in (other, self.origin))
        return 0.0 if new == old else math.log(new.practical / old.practical)
