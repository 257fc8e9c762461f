"""Intervals for the covariance's parameters, from the profile of the restricted likelihood.

An interval is the extent, in one quantity, of the region where the likelihood lies within z²/2 of
its peak. Each end is found by secant steps on the root of twice the drop, which is nearly linear.
The search starts from the farthest point that is known to be inside, so it passes rival peaks. See
"Tests and intervals" in `docs/methods.md`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoxr.core.estimation import maximum, newton, survey
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.latent.propagation import problem_of
from geoxr.core.estimation.latent.search import floor_of, peak_of
from geoxr.core.estimation.problem import Point, highest
from geoxr.core.estimation.responses import loading_ridge
from geoxr.core.estimation.ridge import vertex
from geoxr.core.inference.contrasts import information, inverse_root
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.parameters import (
    ANGLE,
    DISPERSION,
    KAPPA,
    NUGGET,
    POWER,
    RANGE,
    RATIO,
    SILL,
    Parameter,
)
from geoxr.core.model.terms.sum import Signal
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import has_one_range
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
_ANY = {ANGLE: (0.0, 180.0), RATIO: (0.0, 1.0)}


def profile_intervals(fitted: Fitted, level: float, *, power: bool) -> dict[Parameter, Ends]:
    """The ends for each parameter of a REML fit, for `PRACTICAL` and for `SHARE`.

    With `power`, the Box–Cox power that the fit holds gets an interval too.
    """
    return _Region(fitted, float(scipy.special.ndtri((1 + level) / 2))).ends(power=power)


def shape_intervals(fitted: Fitted, level: float) -> tuple[dict[Parameter, Ends], list[Covariance]]:
    """The ends for the shapes that correlated responses share, and the covariances seen inside."""
    return _Region(fitted, float(scipy.special.ndtri((1 + level) / 2))).shapes()


def variance_offsets(fitted: Fitted) -> Floats:
    """A variance moves in log(v + k), with k about the size below which it stops mattering."""
    peak, jet = fitted.covariance, fitted.jet()
    size = np.abs(jet.logdet1) / np.maximum(jet.traces.diagonal(), 1e-300)
    least = 1e-3 * np.where(size > 0, size, 100 * (peak.nugget or fitted.field.variance))
    offsets: Floats = np.maximum(size - np.nan_to_num(peak.values), least)
    return offsets


@dataclass(frozen=True, eq=False)
class _Trial:
    """The best covariance at one `place` of a quantity, and the root of twice its drop."""

    place: float
    covariance: Covariance
    root: float


class _Region:
    """The covariances that the data allow. A place is a value on the scale of the search."""

    def __init__(self, fitted: Fitted, z: float) -> None:
        field, peak = fitted.field, fitted.covariance
        self._fitted, self._model, self._z = fitted, fitted.model, z
        self._small = field.n <= maximum.THOROUGH_SITES
        self._close, tolerance = _ACCURACY[self._small]
        self._problem = replace(problem_of(field, fitted.model, fitted.solver), tolerance=tolerance)
        self._peak, jet = fitted.loglik - fitted.constant, fitted.jet()
        offsets = variance_offsets(fitted)
        self._offsets = dict(zip(peak.parameters, offsets.tolist(), strict=True))
        self._offsets[SHARE] = offsets[0] / (peak.partial_sill or peak.nugget or field.variance)
        free = fitted.informed[field.p :] | (
            fitted.on_bound & peak.is_variance & (jet.logdet1 != 0)
        )
        known = information(fitted, jet) + np.diag(loading_ridge(peak))
        self._spread = np.eye(len(free))[:, free] @ inverse_root(known[np.ix_(free, free)])
        self._spread /= np.where(peak.is_variance, peak.values + offsets, 1.0)[:, None]
        self._inside = [_Trial(0.0, peak, 0.0)]
        self._faint = False
        if isinstance(self._model, JointModel):
            return
        floor = self._trial(0.0, floor_of(self._problem))
        self._faint = floor.root < z
        if self._small and has_one_range(self._model) and not self._model.forbids_signal:
            self._add_rivals()

    def ends(self, *, power: bool) -> dict[Parameter, Ends]:
        model, peak = self._model, self._fitted.covariance
        ends = {each: (value, value) for each, value in peak.by_parameter.items()}
        signals = [each for each in peak.sum.signals if model.held_values.get(each.sill) != 0]
        faint = [each for each in signals if self._may_vanish(each)]
        shapes = dict.fromkeys(each for signal in signals for each in signal.shape)
        # The ratio comes before the angle, which means nothing if the ratio may be 1.
        for each in sorted(filter(model.estimates, shapes), key=lambda each: each.base == ANGLE):
            owners = [signal for signal in signals if each in signal.shape]
            ratio = next((other for other in owners[0].shape if other.base == RATIO), None)
            if set(owners) <= set(faint) or (each.base == ANGLE and ratio and ends[ratio][1] == 1):
                ends[each] = _ANY.get(each.base, (-1.0, 1.0) if each.low < 0 else (0.0, math.inf))
            else:
                ends[each] = self._end(each, -1), self._end(each, 1)
        free = [signal for signal in signals if model.estimates(signal.sill)]
        for signal in free:
            low = 0.0 if signal in faint else self._end(signal.sill, -1)
            endless = self._may_be_constant(signal, ends)
            ends[signal.sill] = low, math.inf if endless else self._end(signal.sill, 1)
        # A signal with no reach is a nugget.
        hidden = [s.nugget for s in free if all(ends[k][0] <= 0 <= ends[k][1] for k in s.reaches)]
        for size in peak.sum.pass_variances:
            ends |= self._pass_ends(size)
        for each in filter(model.estimates, (*peak.sum.nuggets, *peak.sum.random)):
            ends[each] = 0.0 if each in hidden else self._end(each, -1), self._end(each, 1)
        if model.estimates(DISPERSION):
            ends[DISPERSION] = self._end(DISPERSION, -1), self._end(DISPERSION, 1)
        ends[PRACTICAL] = ends[SHARE] = math.nan, math.nan
        if has_one_range(model) and signals:
            ends[PRACTICAL] = self._practical(ends)
        if len(peak.sum.signals) == 1:
            ends[SHARE] = self._share(ends[NUGGET], ends[SILL])
        if power:
            ends[POWER] = self._power_ends()
        return ends

    def shapes(self) -> tuple[dict[Parameter, Ends], list[Covariance]]:
        model, ends = self._model, dict[Parameter, Ends]()
        assert isinstance(model, JointModel)
        signals = (s for s in model.plain.sum.signals if model.plain.held_values.get(s.sill) != 0)
        shapes = dict.fromkeys(each for signal in signals for each in signal.shape)
        for each in sorted(filter(model.estimates, shapes), key=lambda each: each == ANGLE):
            is_round = each == ANGLE and ends.get(RATIO, (0, 0))[1] == 1
            ends[each] = _ANY[ANGLE] if is_round else (self._end(each, -1), self._end(each, 1))
        return ends, [each.covariance for each in self._inside]

    def _pass_ends(self, size: Parameter) -> dict[Parameter, Ends]:
        """Those of the passes' errors. Their range means nothing if they may have no variance."""
        model, peak, ends = self._model, self._fitted.covariance, dict[Parameter, Ends]()
        (reach,), least = peak.sum.shapes[size], peak[size]
        if model.estimates(size):
            # Errors that have vanished have no range along which to follow the likelihood.
            ends[size] = (self._end(size, -1), self._end(size, 1)) if least else (0.0, math.inf)
            least = ends[size][0]
        if model.estimates(reach):
            ends[reach] = (self._end(reach, -1), self._end(reach, 1)) if least else (0.0, math.inf)
        return ends

    def _may_vanish(self, signal: Signal) -> bool:
        """Whether the data allow a spatial term to have no variance."""
        peak = self._fitted.covariance
        if self._faint or len(peak.sum.signals) == 1 or not self._model.estimates(signal.sill):
            return self._faint
        without = peak.changed({signal.sill: 0.0})
        if self._model.estimates(signal.nugget):
            without = without.changed({signal.nugget: peak[signal.nugget] + peak[signal.sill] / 2})
        return self._trial(0.0, self._best(signal.sill, without)).root < self._z

    def _may_be_constant(self, signal: Signal, ends: dict[Parameter, Ends]) -> bool:
        """Whether the trend may take up a signal that is constant, however large it is."""
        field, count = self._fitted.field, len(self._fitted.covariance.grounds)
        own = (rows for at, rows in field.rows.by_ground.items() if at % count == signal.ground)
        widest = all(ends[each][1] == self._beyond(each, 1) for each in signal.reaches)
        return widest and all(map(field.spans_constant, own))

    def _practical(self, ends: dict[Parameter, Ends]) -> Ends:
        peak = self._fitted.covariance
        if not self._model.estimates(KAPPA) or self._faint:
            practical = peak.correlation.practical
            return ends[RANGE][0] * practical, ends[RANGE][1] * practical
        if self._model.estimates(RANGE):
            return self._end(PRACTICAL, -1), self._end(PRACTICAL, 1)
        kappas = np.clip(ends[KAPPA], KAPPA.low, KAPPA.high)
        low, high = (peak.changed({KAPPA: k}).correlation.practical for k in kappas)
        return low * peak[RANGE], high * peak[RANGE]

    def _share(self, nugget: Ends, sill: Ends) -> Ends:
        """With a held variance, the other's ends give it."""
        model, ends = self._model, []
        both = model.scale_is_free and model.estimates(NUGGET) and model.estimates(SILL)
        for side, own, other in [(-1, nugget[0], sill[1]), (1, nugget[1], sill[0])]:
            ratio = own / other if other else math.inf
            if both and 0 < ratio < math.inf:
                ratio = self._end(SHARE, side)
            ends.append(ratio / (1 + ratio) if ratio < math.inf else 1.0)
        return ends[0], ends[1]

    def _power_ends(self) -> Ends:
        """REML's own best power may differ a little from the fit's."""
        peak = self._fitted.covariance
        step = min(1 / (np.log(self._fitted.field.measured).std() * self._problem.count**0.5), 1)
        places = np.clip(peak[POWER] + np.array([-step, step]) / 2, POWER.low, POWER.high)
        points = [self._best(POWER, peak.changed({POWER: place})) for place in places]
        self._inside = [_Trial(peak[POWER], peak, 0.0)]
        if len({*places, peak[POWER]}) == 3:
            heights = np.array([points[0].value, self._peak, points[1].value])
            place = float(vertex(np.insert(places, 1, peak[POWER]), heights)[0])
            best = self._best(POWER, peak.changed({POWER: place}))
            if best.value > self._peak:
                self._peak, self._inside = best.value, [_Trial(place, best.covariance, 0.0)]
        return self._end(POWER, -1, step), self._end(POWER, 1, step)

    def _add_rivals(self) -> None:
        """The survey's other peaks that are high enough."""
        problem, peak = self._problem, self._fitted.covariance
        like = peak if peak.partial_sill else problem.start(1.0, 0.0, peak)
        for ratio, log_range, _ in survey.survey(problem, like).peaks(self._z**2 / 2 + 0.5, 6):
            if not abs(log_range - math.log(peak[RANGE])) < peak.correlation.resolution / 2:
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
            gain = (field.log_gain - problem.field.log_gain) * (problem.count - field.inexact)
            problem = replace(problem, field=field)
        point = Point(start)
        if quantity == SHARE or (start.partial_sill and not self._faint):
            point = newton.climb(problem, start)
        else:
            with suppress(GeoxrError):
                # A faint signal may be at any range, so a small field is searched anew.
                whole = self._small and quantity == NUGGET and len(start.sum.signals[0].shape) == 1
                whole &= has_one_range(problem.model)
                held = problem.model.requires_signal
                whole |= held and any(math.isnan(value) for value in start.numbers)
                point = peak_of(problem, None if whole else start)
        if quantity.option == "along" and not point.covariance.partial_sill:
            # The passes trade off against the signal, which cannot grow again from 0.
            again = peak_of(problem, self._fitted.covariance.changed({quantity: start[quantity]}))
            point = highest([point, again])
        return replace(point, value=point.value + gain)

    def _first_step(self, quantity: Parameter) -> tuple[float, Floats]:
        """The quantity's standard error, and how the parameters' places follow its own."""
        peak = self._fitted.covariance
        gradient = np.array([float(each == quantity) for each in peak.parameters])
        if quantity == SHARE and peak.partial_sill:
            gradient[:2] = 1.0, -1.0
        elif quantity == PRACTICAL:
            near = peak.changed({KAPPA: 1.01 * peak[KAPPA]})
            growth = math.log(near.practical_range / peak.practical_range) / math.log(1.01)
            gradient[2], gradient[peak.parameters.index(KAPPA)] = 1.0, growth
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
            idle = each.shapes and math.isnan(covariance.by_parameter[each])
            if move and self._model.estimates(each) and covariance.partial_sill and not idle:
                moved = np.clip(
                    self._place(each, covariance) + move, *self._limits(each, covariance)
                )
                changes[each] = self._value(each, moved)
        for each in (
            each for each in changes if each.scale == "variance" and each.option != "random"
        ):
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
            practical = quantity == PRACTICAL
            value = covariance.practical_range if practical else covariance.by_parameter[quantity]
        if quantity.scale == "angle":
            centre = self._fitted.covariance[quantity]
            return math.radians((value - centre + 90) % 180 - 90 + centre)
        if quantity.scale == "variance":
            return math.log(value + self._offsets[quantity])
        return quantity.place(value)

    def _value(self, quantity: Parameter, place: float) -> float:
        if quantity.scale == "variance":
            value = math.exp(place) - self._offsets[quantity]
            return value if value > JITTER * self._offsets[quantity] else 0.0
        if quantity.scale in ("angle", "plain"):
            return quantity.value(place)
        return min(max(quantity.value(place), quantity.low), quantity.high)

    def _limits(self, quantity: Parameter, near: Covariance) -> Ends:
        """The places between which the likelihood is searched."""
        field = self._fitted.field
        if quantity.scale == "variance":
            most = _BOUNDLESS * (1.0 if quantity == SHARE else field.variance)
            most = most if quantity == SHARE else min(most, self._model.largest_variance)
            return math.log(self._offsets[quantity]), math.log(most + self._offsets[quantity])
        if quantity == PRACTICAL:
            low, high = self._model.limits(RANGE, near, field.extent)
            shift = math.log(near.correlation.practical)
            return low + shift, high + shift
        if quantity.scale == "angle":
            centre = math.radians(self._fitted.covariance[quantity])
            return centre - 0.499 * math.pi, centre + 0.499 * math.pi
        return self._model.limits(quantity, near, field.extent)

    def _beyond(self, quantity: Parameter, side: int) -> float:
        """An end that lies past the limit of the search."""
        if quantity.scale == "angle":
            return self._fitted.covariance[quantity] + side * 90
        if quantity.scale == "correlation":
            return float(side)
        if side > 0:
            return 1.0 if quantity.base == RATIO else math.inf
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
