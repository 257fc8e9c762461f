"""Intervals for the covariance's parameters, from the profile of the restricted likelihood.

An interval is the extent, in one quantity, of the region where the likelihood lies within z²/2 of
its top. Each end is found by secant steps on the root of twice the drop, which is nearly linear.
The search starts from the farthest point that is known to be inside, so it passes rival peaks.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoxr.core.estimation import maximum, newton, survey
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.estimation.ridge import vertex
from geoxr.core.inference.contrasts import information, inverse_root
from geoxr.core.model.covariance import (
    ANGLE,
    JITTER,
    KAPPA,
    NUGGET,
    POWER,
    RANGE,
    RATIO,
    SILL,
    Covariance,
    Parameter,
)
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError

# Two quantities that follow from the parameters. The second is the nugget over the partial sill.
PRACTICAL = Parameter("practical_range", "log")
SHARE = Parameter("nugget_share", "variance")
Ends = tuple[float, float]

# The last secant step is trusted from this close to z, and a climb ends once it promises less than
# the second number: for a small field, and for a large one, whose profile is nearly quadratic.
_ACCURACY = {True: (0.06, 0.004), False: (0.25, 0.04)}
_LONGEST_STEP, _MOST_STEPS = 1.5, 30
# A variance that may be this many times the data's has no upper end.
_BOUNDLESS = 1e8


def profile_intervals(fitted: Fitted, level: float, *, power: bool) -> dict[Parameter, Ends]:
    """The ends for each parameter of a REML fit, for `PRACTICAL` and for `SHARE`.

    With `power`, the Box–Cox power that the fit holds gets an interval too.
    """
    return _Region(fitted, float(scipy.special.ndtri((1 + level) / 2))).ends(power=power)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The best covariance at one `place` of a quantity, and the root of twice its drop."""

    place: float
    covariance: Covariance
    root: float


class _Region:
    """The covariances that the data allow. A place is a value on the scale of the search."""

    def __init__(self, fitted: Fitted, z: float) -> None:
        field, top = fitted.field, fitted.covariance
        self._fitted, self._model, self._z = fitted, fitted.model, z
        self._small = field.n <= maximum.THOROUGH_SITES
        self._close, tolerance = _ACCURACY[self._small]
        self._problem = Problem(field, fitted.model, fitted.solver, tolerance=tolerance)
        self._peak, jet = fitted.loglik - fitted.constant, fitted.jet()
        # A variance moves in log(v + k), with k about the size below which it stops mattering.
        size = np.abs(jet.logdet1) / np.maximum(jet.traces.diagonal(), 1e-300)
        least = 1e-3 * np.where(size > 0, size, 100 * top.nugget)
        offsets = np.maximum(size - np.nan_to_num(top.values), least)
        self._offsets = dict(zip(top.parameters, offsets.tolist(), strict=True))
        self._offsets[SHARE] = offsets[0] / (top.partial_sill or top.nugget)
        free = fitted.informed[field.p :] | (fitted.on_bound & top.is_variance & (size > 0))
        self._spread = np.eye(len(free))[:, free] @ inverse_root(
            information(fitted, jet)[np.ix_(free, free)]
        )
        self._spread /= np.where(top.is_variance, top.values + offsets, 1.0)[:, None]
        self._inside = [_Trial(0.0, top, 0.0)]
        floor = self._trial(0.0, maximum.without_signal(self._problem))
        self._faint = floor.root < z
        if self._small and self._model.fixed.partial_sill != 0:
            self._add_rivals()

    def ends(self, *, power: bool) -> dict[Parameter, Ends]:
        model, top = self._model, self._fitted.covariance
        ends = {each: (value, value) for each, value in top.by_parameter.items()}
        signal = model.fixed.partial_sill != 0
        shapes = [each for each in top.shape if model.estimates(each) and signal]
        # The ratio comes before the angle, which means nothing if the ratio may be 1.
        for each in sorted(shapes, key=lambda each: each == ANGLE):
            if self._faint or (each == ANGLE and ends[RATIO][1] == 1):
                ends[each] = (0.0, {ANGLE: 180.0, RATIO: 1.0}.get(each, math.inf))
            else:
                ends[each] = self._end(each, -1), self._end(each, 1)
        # The trend takes up a signal that is constant over the field, however large it is.
        constant = self._fitted.field.basis.sum(axis=0)
        absorbed = constant @ constant > (1 - 1e-9) * self._fitted.field.n
        endless = absorbed and model.estimates(SILL) and ends[RANGE][1] == math.inf
        if model.estimates(SILL):
            low = 0.0 if self._faint else self._end(SILL, -1)
            ends[SILL] = low, math.inf if endless else self._end(SILL, 1)
        for each in (NUGGET, *model.others):
            if each.scale == "variance" and model.estimates(each):
                # A signal with no reach is a nugget.
                hidden = each == NUGGET and ends[RANGE][0] == 0 and model.estimates(SILL)
                ends[each] = 0.0 if hidden else self._end(each, -1), self._end(each, 1)
        practical = top.correlation.practical if signal else math.nan
        ends[PRACTICAL] = ends[RANGE][0] * practical, ends[RANGE][1] * practical
        if KAPPA in shapes and not self._faint:
            each = PRACTICAL if model.estimates(RANGE) else KAPPA
            ends[PRACTICAL] = self._end(each, -1), self._end(each, 1)
            if each == KAPPA:
                kappas = np.clip(ends[KAPPA], KAPPA.low, KAPPA.high)
                low, high = (top.changed({KAPPA: k}).correlation.practical for k in kappas)
                ends[PRACTICAL] = low * top.range, high * top.range
        ends[SHARE] = self._share(ends[NUGGET], ends[SILL])
        if power:
            ends[POWER] = self._power_ends()
        return ends

    def _share(self, nugget: Ends, sill: Ends) -> Ends:
        """With a held variance, the other's ends give it."""
        model, ends = self._model, []
        both = model.fixed.scale_is_free and model.estimates(NUGGET) and model.estimates(SILL)
        for side, own, other in [(-1, nugget[0], sill[1]), (1, nugget[1], sill[0])]:
            ratio = own / other if other else math.inf
            if both and 0 < ratio < math.inf:
                ratio = self._end(SHARE, side)
            ends.append(ratio / (1 + ratio) if ratio < math.inf else 1.0)
        return ends[0], ends[1]

    def _power_ends(self) -> Ends:
        """REML's own best power may differ a little from the fit's."""
        top = self._fitted.covariance
        step = min(1 / (np.log(self._fitted.field.measured).std() * self._problem.count**0.5), 1)
        places = np.clip(top[POWER] + np.array([-step, step]) / 2, POWER.low, POWER.high)
        points = [self._best(POWER, top.changed({POWER: place})) for place in places]
        self._inside = [_Trial(top[POWER], top, 0.0)]
        if len({*places, top[POWER]}) == 3:
            heights = np.array([points[0].value, self._peak, points[1].value])
            place = float(vertex(np.insert(places, 1, top[POWER]), heights)[0])
            best = self._best(POWER, top.changed({POWER: place}))
            if best.value > self._peak:
                self._peak, self._inside = best.value, [_Trial(place, best.covariance, 0.0)]
        return self._end(POWER, -1, step), self._end(POWER, 1, step)

    def _add_rivals(self) -> None:
        """The survey's other peaks that are high enough."""
        problem, top = self._problem, self._fitted.covariance
        like = top if top.partial_sill else problem.start(1.0, 0.0, top)
        for ratio, log_range, _ in survey.survey(problem, like).peaks(self._z**2 / 2 + 0.5, 6):
            if not abs(log_range - math.log(top.reach)) < top.correlation.resolution / 2:
                self._trial(0.0, newton.climb(problem, problem.start(ratio, log_range, like)))

    def _end(self, quantity: Parameter, side: int, step: float | None = None) -> float:
        """The lower (−1) or the upper (1) end."""
        z, slope = self._z, np.zeros(len(self._spread))
        known = [replace(t, place=self._place(quantity, t.covariance)) for t in self._inside]
        inner = max((t for t in known if not math.isnan(t.place)), key=lambda t: side * t.place)
        limit = self._limits(quantity, inner.covariance)[side > 0]
        if step is None:
            step, slope = self._first_step(quantity)
        # Other quantities' trials are inside, but not on this one's profile, so give no secant.
        before = inner if math.isnan(known[0].place) else known[0]
        outer: _Trial | None = None
        place = inner.place + side * min(step * max(z - inner.root, 0.1 * z), _LONGEST_STEP)
        for _ in range(_MOST_STEPS):
            if side * (limit - inner.place) < 1e-9:
                return self._beyond(quantity, side)
            place = min(place, limit) if side > 0 else max(place, limit)
            trial = self._trial(
                place, self._best(quantity, self._at(quantity, inner, place, slope))
            )
            way = self._places(trial.covariance) - self._places(inner.covariance)
            slope = np.nan_to_num(way) / (place - inner.place)
            if trial.root < z:
                inner = trial
            else:
                outer = trial
            place, sure = _next_place(z, trial, before, inner, outer)
            before = trial
            near = sure and abs(trial.root - z) < self._close and side * (limit - place) > 0
            if near or (outer and abs(outer.place - inner.place) < 1e-3 * step):
                break
        return self._value(quantity, place)

    def _trial(self, place: float, point: Point) -> _Trial:
        trial = _Trial(place, point.covariance, math.sqrt(2 * max(self._peak - point.value, 0)))
        if trial.root < self._z:
            self._inside.append(trial)
        return trial

    def _best(self, quantity: Parameter, start: Covariance) -> Point:
        """The highest likelihood with the quantity as it is at `start`."""
        threads.checkpoint()
        problem, gain = self._problem, 0.0
        if quantity in (SHARE, PRACTICAL):
            problem = replace(problem, pinned=(0 if quantity == SHARE else 2,))
        else:
            problem = replace(problem, model=problem.model.holding({quantity: start[quantity]}))
        if quantity == POWER:
            field = problem.field.transformed(start[POWER])
            gain = (field.log_gain - problem.field.log_gain) * problem.count
            problem = replace(problem, field=field)
        point = Point(start)
        if quantity == SHARE or (start.partial_sill and not self._faint):
            point = newton.climb(problem, start)
        else:
            with suppress(GeoxrError):
                # A faint signal may be at any range, so a small field is searched anew.
                whole = self._small and quantity == NUGGET and len(start.shape) == 1
                whole |= bool(problem.model.fixed.partial_sill) and math.isnan(start.range)
                point = maximum.maximize(problem, None if whole else [start])
        return replace(point, value=point.value + gain)

    def _first_step(self, quantity: Parameter) -> tuple[float, Floats]:
        """The quantity's standard error, and how the parameters' places follow its own."""
        top = self._fitted.covariance
        gradient = np.array([float(each == quantity) for each in top.parameters])
        if quantity == SHARE and top.partial_sill:
            gradient[:2] = 1.0, -1.0
        elif quantity == PRACTICAL:
            near = top.changed({KAPPA: 1.01 * top[KAPPA]})
            growth = math.log(near.practical_range / top.practical_range) / math.log(1.01)
            gradient[2], gradient[top.parameters.index(KAPPA)] = 1.0, growth
        along = gradient @ self._spread
        if not (variance := float(along @ along)):
            return _LONGEST_STEP / 3, 0 * gradient
        return math.sqrt(variance), self._spread @ along / variance

    def _at(self, quantity: Parameter, near: _Trial, place: float, slope: Floats) -> Covariance:
        """A start with the quantity at this place, and the free parameters moved along."""
        covariance, value = near.covariance, self._value(quantity, place)
        moves = np.clip(slope * (place - near.place), -_LONGEST_STEP, _LONGEST_STEP)
        changes = {}
        for each, move in zip(covariance.parameters, moves, strict=True):
            if move and self._model.estimates(each) and covariance.partial_sill:
                moved = np.clip(
                    self._place(each, covariance) + move, *self._limits(each, covariance)
                )
                changes[each] = self._value(each, moved)
        for each in {NUGGET, SILL}.intersection(changes):
            # Only the climb may take a variance to zero, where Σ might be singular.
            changes[each] = max(changes[each], covariance[each] / 5)
        start = covariance.changed(changes | {quantity: value})
        if quantity == SHARE:
            return start.changed({NUGGET: value * start.partial_sill})
        if quantity == PRACTICAL:
            return start.changed({RANGE: value / start.correlation.practical})
        return start

    def _places(self, covariance: Covariance) -> Floats:
        return np.array([self._place(each, covariance) for each in covariance.parameters])

    def _place(self, quantity: Parameter, covariance: Covariance) -> float:
        """NaN where the quantity means nothing."""
        if quantity == SHARE:
            value = covariance.nugget / (covariance.partial_sill or math.nan)
        else:
            value = covariance.by_parameter.get(quantity, covariance.practical_range)
        if quantity == ANGLE:
            centre = self._fitted.covariance[ANGLE]
            return math.radians((value - centre + 90) % 180 - 90 + centre)
        if quantity == POWER:
            return value
        return math.log(value + (self._offsets[quantity] if quantity.scale == "variance" else 0))

    def _value(self, quantity: Parameter, place: float) -> float:
        if quantity.scale == "variance":
            value = math.exp(place) - self._offsets[quantity]
            return value if value > JITTER * self._offsets[quantity] else 0.0
        if quantity.scale == "log":
            return min(max(math.exp(place), quantity.low), quantity.high)
        return math.degrees(place) if quantity == ANGLE else place

    def _limits(self, quantity: Parameter, near: Covariance) -> Ends:
        """The places between which the likelihood is searched."""
        field = self._fitted.field
        if quantity.scale == "variance":
            most = _BOUNDLESS * (1.0 if quantity == SHARE else field.variance)
            return math.log(self._offsets[quantity]), math.log(most + self._offsets[quantity])
        if quantity in (RANGE, PRACTICAL):
            low, high = self._model.log_range_limits(field.extent, near.correlation)
            shift = math.log(near.correlation.practical) * (quantity == PRACTICAL)
            return low + shift, high + shift
        if quantity == ANGLE:
            centre = math.radians(self._fitted.covariance[ANGLE])
            return centre - 0.499 * math.pi, centre + 0.499 * math.pi
        ends = quantity.low, quantity.high
        return ends if quantity == POWER else (math.log(ends[0]), math.log(ends[1]))

    def _beyond(self, quantity: Parameter, side: int) -> float:
        """An end that lies past the limit of the search."""
        if quantity == ANGLE:
            return self._fitted.covariance[ANGLE] + side * 90
        if side > 0:
            return 1.0 if quantity == RATIO else math.inf
        return -math.inf if quantity == POWER else 0.0


def _next_place(
    z: float, last: _Trial, before: _Trial, inner: _Trial, outer: _Trial | None
) -> tuple[float, bool]:
    """Where the root should reach z, and whether that is a secant's answer and not a fallback."""
    rise, run = last.root - before.root, last.place - before.place
    place = last.place + (z - last.root) * run / (rise or math.nan)
    if outer:
        sure = 0 <= (place - inner.place) / (outer.place - inner.place) <= 1 and rise < math.inf
        return (place if sure else (inner.place + outer.place) / 2), sure
    sure = 0 <= (place - last.place) / run <= 2
    return (place if sure else last.place + 2 * run), sure
