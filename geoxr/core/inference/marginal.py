"""Intervals for each correlated response's own covariance.

The shapes that the responses share have profile intervals. A variance is a sum of squared loadings,
which a climb cannot hold, so it has the delta method's interval in log(v + k). That is widened to
every covariance that the profiles found inside the region. See "Correlated responses" in
`docs/methods.md`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.responses import marginal_of, marginal_slopes
from geoxr.core.inference.contrasts import information, inverse_root
from geoxr.core.inference.profile import PRACTICAL, SHARE, Ends, shape_intervals, variance_offsets
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import KAPPA, NUGGET, RANGE, SILL, Parameter
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import has_one_range

_DIFFERENCE = 1e-4
# A variance whose error is this large in logs may be anything.
_BOUNDLESS = 18.0


@dataclass(frozen=True, eq=False)
class Marginals:
    """The `whole` fit by REML, its `shapes`' ends, and covariances `inside` the region.

    `spread` has one standard error along each independent direction, (parameter, direction).
    """

    whole: Fitted
    z: float
    shapes: dict[Parameter, Ends]
    inside: list[Covariance]
    spread: Floats

    @classmethod
    def of(cls, whole: Fitted, level: float) -> Self:
        z = float(scipy.special.ndtri((1 + level) / 2))
        return cls(whole, z, *shape_intervals(whole, level), _spread(whole))

    def ends(self, number: int, like: Fitted) -> tuple[Covariance, dict[Parameter, Ends]]:
        """One response's covariance and its intervals. `like` has its field and plain model."""
        own = marginal_of(self.whole, number, like)
        peak, model = own.covariance, own.model
        inside = [marginal_of(replace(self.whole, covariance=c), number, like) for c in self.inside]
        offsets, spread = variance_offsets(own), self._own_spread(number, own)
        # A nugget and a signal of short range can each be anything, but their sum cannot.
        local = peak.is_variance & [each.option != "random" for each in peak.parameters]
        total = peak.values[local].sum() + offsets[0]
        error = np.linalg.norm(spread[local].sum(axis=0)) / total
        most = total * math.exp(min(self.z * error, _BOUNDLESS)) - offsets[0]
        spread /= np.where(peak.is_variance, peak.values + offsets, 1.0)[:, None]

        def moved(step: Floats) -> Covariance:
            shifted = (peak.values + offsets) * np.exp(np.minimum(step, _BOUNDLESS))
            values = np.clip(shifted - offsets, 0.0, np.where(local, most, math.inf))
            for at in np.flatnonzero(~peak.is_variance):
                each = peak.parameters[at]
                value = each.moved(peak[each], float(np.clip(step[at], -_BOUNDLESS, _BOUNDLESS)))
                values[at] = value if each.scale == "angle" else np.clip(value, each.low, each.high)
            return peak.at(values)

        def extent(quantity: Callable[[Covariance], float]) -> Ends:
            steps = _DIFFERENCE * np.eye(len(offsets))
            along = (
                np.nan_to_num([quantity(moved(step)) - quantity(peak) for step in steps]) @ spread
            )
            step = self.z * spread @ along / (np.linalg.norm(along) or 1.0)
            seen = [moved(-step), moved(step), *(each.covariance for each in inside)]
            values = [value for value in map(quantity, seen) if not math.isnan(value)]
            return min(values, default=math.nan), max(values, default=math.nan)

        ends = {each: self.shapes.get(each, (v, v)) for each, v in peak.by_parameter.items()}
        for each in filter(model.estimates, (e for e in ends if e.scale == "variance")):
            ends[each] = extent(itemgetter(each))
        for signal in (each for each in model.sum.signals if model.estimates(each.sill)):
            # A signal with no reach is a nugget, and the trend may take up one that is constant.
            if all(ends[each][0] <= 0 <= ends[each][1] for each in signal.reaches):
                for each in filter(model.estimates, (signal.sill, signal.nugget)):
                    ends[each] = 0.0, ends[each][1]
            widest = all(ends[e][1] >= (math.inf if e.low == 0 else 1.0) for e in signal.reaches)
            if widest and own.field.spans_constant():
                ends[signal.sill] = ends[signal.sill][0], math.inf
        ends[PRACTICAL] = ends[SHARE] = math.nan, math.nan
        if has_one_range(model) and not model.forbids_signal:
            low, high = (end * peak.correlation.practical for end in ends[RANGE])
            if model.estimates(KAPPA):
                near = extent(attrgetter("practical_range"))
                low, high = near[0] if low else low, near[1] if high < math.inf else high
            ends[PRACTICAL] = low, high
        if len(model.sum.signals) == 1:
            low, high = extent(attrgetter("nugget_share"))
            low = low if ends[NUGGET][0] and ends[SILL][1] < math.inf else 0.0
            ends[SHARE] = (
                (1.0, 1.0)
                if model.forbids_signal
                else (low, high if ends[SILL][0] or not ends[NUGGET][1] else 1.0)
            )
        return peak, ends

    def _own_spread(self, number: int, own: Fitted) -> Floats:
        """A variance of 0 has no slope in its loadings, so the response's own errors serve."""
        peak, spread = own.covariance, marginal_slopes(self.whole, number, own) @ self.spread
        spread /= np.array([each.rate(peak[each]) for each in peak.parameters])[:, None]
        if (peak.is_variance & (peak.values == 0) & ~own.model.held).any():
            # All the variances take it, since their errors offset each other.
            variances = peak.is_variance[:, None]
            return np.hstack([spread * ~variances, _spread(own) * variances])
        return spread


def _spread(fitted: Fitted) -> Floats:
    """Variances count even on their bound of 0, from which they may move."""
    free = fitted.informed[fitted.field.p :] | (fitted.on_bound & fitted.covariance.is_variance)
    known = information(fitted, fitted.jet())[np.ix_(free, free)]
    return np.eye(len(free))[:, free] @ inverse_root(known)
