"""The global maximum of the likelihood.

One spatial term and the nugget are surveyed, and each likely peak is climbed. A wider model starts
from the maxima of the models that lack one of its options, so its own is never below theirs. See
"Estimation" in `docs/methods.md`.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from geoxr.core.estimation import (
    directions,
    em,
    newton,
    passes,
    separate_grounds,
    structures,
    survey,
    tridiagonal,
)
from geoxr.core.estimation.problem import Point, Problem, highest
from geoxr.core.estimation.ridge import Ridge
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import KAPPA, NUGGET, RANGE, SILL, Parameter
from geoxr.core.model.specification import Model
from geoxr.core.solvers import choice
from geoxr.core.solvers.derivatives import Jet
from geoxr.errors import refusal

# A gain in log-likelihood below this is no better than independent errors.
NO_GAIN = 1e-6
# Up to this many sites the likelihood often has rival peaks, and looking for them is cheap.
THOROUGH_SITES = 700
# Above this many sites, a climb on a sample of them saves more steps than it costs. The sample is
# not trusted where the signal is so faint that the nugget ratio exceeds the second number.
_ROUGH_SITES, _ROUGH_RATIO = 400_000, 100.0
# A smaller gain in log-likelihood than this is within the sample's own error.
_ROUGH_GAIN = 3.0
# A start on a coarse grid is climbed if it is this near a maximum that is known.
_RIVALS = 4.0
# A climb that only gives another its start may leave this much to gain, which is well within that.
_NEAR_ENOUGH = 0.3
# The nugget changes so much with κ that each of these gets a survey of its own.
_KAPPAS = (2.5, 50.0)
# A large field widens its model by these options in turn, from the last to the first.
_OPTIONS = ("anisotropy", "kappa", "structures", "random", "along")

# A field's peaks last as long as it does, since the candidates of a selection nest in each other.
_found: WeakKeyDictionary[Field, dict[object, dict[Model, list[Point]]]] = WeakKeyDictionary()
_floors: WeakKeyDictionary[Field, dict[object, Point]] = WeakKeyDictionary()


def maximize(problem: Problem, starts: Sequence[Covariance] | None = None) -> Point:
    """The best of the maxima above `starts`, or by default the global one."""
    floor = without_signal(problem)
    if problem.model.forbids_signal:
        maxima = []
    elif starts is None:
        # A small field with random terms is surveyed again at the same signals.
        again = problem.model.sum.random and problem.field.n <= THOROUGH_SITES
        with tridiagonal.keeping({}) if again else nullcontext():
            maxima = _Search(problem, floor).anew(problem.model)
    else:
        maxima = _climbs(problem, [start for start in starts if start.partial_sill])
    best = max(maxima, key=_value, default=floor)
    if math.isfinite(floor.value) and best.value <= floor.value + NO_GAIN:
        return floor
    if not math.isfinite(best.value):
        raise refusal("fit.no_factor")
    best = structures.simplest(problem, best)
    covariance = best.covariance
    if best.jet and (raised := needs_jitter(covariance, best.jet)):
        # The likelihood is that of a nugget as large as the jitter, so that is the estimate.
        own = {each: noise for each, noise in raised.items() if problem.model.estimates(each)}
        return replace(best, covariance=covariance.changed(own))
    return best


def needs_jitter(covariance: Covariance, jet: Jet) -> dict[Parameter, float]:
    """The nuggets whose jitter adds more than rounding would to log|Σ|, with that jitter."""
    found = {}
    for nugget, own in zip(covariance.sum.nuggets, covariance.grounds, strict=True):
        added = (own.noise - own.nugget) * jet.logdet1[covariance.sum.index[nugget]]
        if added > max(1e-4, 1e-7 * jet.n):
            found[nugget] = own.noise
    return found


def without_signal(problem: Problem) -> Point:
    """The best fit with no spatial term. It is −∞ if fixed values rule that out."""
    known = _floors.setdefault(problem.field, {}) if problem.weights is None else {}
    key = problem.model, problem.tolerance, problem.pinned
    if key not in known:
        known[key] = _climbed_without_signal(problem)
    return known[key]


def _climbed_without_signal(problem: Problem) -> Point:
    peak, model = problem.independent(), problem.model
    wider = model.sum.random or model.grounds or model.known_error or model.sum.pass_variances
    if wider and math.isfinite(peak.value):
        solver = choice.solver_without_signal(problem.field.rows, problem.solver)
        flat, first = replace(problem, model=model.without_signal(), solver=solver), peak.covariance
        shared = first.changed(dict.fromkeys(model.sum.random, first.nugget))
        starts = list(dict.fromkeys([first, shared]))
        if model.sum.pass_variances:
            starts = passes.starts(flat, shared, thorough=problem.field.n <= THOROUGH_SITES)
        peak = highest(_climbs(flat, starts))
    flags = zip(model.parameters, peak.covariance.idle, strict=True)
    idle = {each: math.nan for each, flag in flags if flag and model.estimates(each)}
    return Point(peak.covariance.changed(idle), peak.value, converged=peak.converged)


class _Search:
    """The peaks with a signal, of a model and of those nested in it. Each is searched once."""

    def __init__(self, problem: Problem, floor: Point) -> None:
        self._problem, self._floor = problem, floor.covariance
        self._thorough = problem.field.n <= THOROUGH_SITES
        known = _found.setdefault(problem.field, {}) if problem.weights is None else {}
        self._found = known.setdefault((problem.solver, problem.tolerance, problem.pinned), {})

    def maxima(self, model: Model) -> list[Point]:
        """The local maxima that were found, highest first."""
        return self._found.get(model) or self.anew(model)

    def anew(self, model: Model) -> list[Point]:
        """The same by a search, so that the highest has its derivatives."""
        problem = replace(self._problem, model=model)
        maxima = self._on_grounds(problem) if model.grounds else self._by_options(problem)
        maxima.sort(key=_value, reverse=True)
        self._found[model] = [Point(peak.covariance, peak.value) for peak in maxima]
        return maxima[:1] + self._found[model][1:]

    def _on_grounds(self, problem: Problem) -> list[Point]:
        def search(alone: Problem) -> list[Point]:
            if alone.model.forbids_signal:
                return [without_signal(alone)]
            return _Search(alone, without_signal(alone)).maxima(alone.model)

        common = self.maxima(replace(problem.model, grounds=()))[0]
        return separate_grounds.peaks(problem, common, search, thorough=self._thorough)

    def _by_options(self, problem: Problem) -> list[Point]:
        model = problem.model
        free = [each for each in model.parameters if model.estimates(each)]
        free = [each for each in free if each not in model.sum.extras]
        options = sorted({each.option for each in free} - {""}, key=_OPTIONS.index)
        if options == ["random"] and not self._thorough:
            return self._with_effects(problem, [each for each in free if each.option])
        maxima = [] if options else _surveyed(problem, self._like(problem))
        for option in options if self._thorough else options[:1]:
            narrower = model.narrowed([each for each in free if each.option == option])
            maxima += self._widened(problem, option, self.maxima(narrower))
        if self._thorough and (options not in ([], ["kappa"], ["structures"]) or model.known_error):
            maxima += _surveyed(problem, highest(maxima).covariance, maxima)
        return maxima

    def _like(self, problem: Problem) -> Covariance:
        """A covariance with the random effects that a pure nugget has."""
        free = problem.model.estimates(NUGGET) and self._floor.nugget
        total = self._floor.nugget if free else problem.field.variance
        kept = (key for key in self._floor.parameters if not key.shapes or key.option == "along")
        values = {key: self._floor[key] for key in kept}
        return problem.model.covariance(values | {NUGGET: total / 2, SILL: total / 2})

    def _with_effects(self, problem: Problem, variances: list[Parameter]) -> list[Point]:
        """The peaks that random terms lead to on a large field.

        A variance takes many steps to grow from 0. They are saved, with the last steps of the model
        without the terms, where it is clearly better to start from a pure nugget's effects.
        """
        narrower = replace(problem, model=problem.model.narrowed(variances))
        rough = replace(narrower, model=replace(narrower.model, em=False), tolerance=_NEAR_ENOUGH)
        peaks = _Search(rough, Point(self._floor)).maxima(rough.model)
        like = problem.placed(peaks[0].covariance)
        values = {each: self._floor[each] for each in variances}
        if problem.model.estimates(NUGGET):
            values[NUGGET] = max(like.nugget - sum(values.values()), like.nugget / 4)
        start = problem.evaluate(like.changed(values))
        if start.value > peaks[0].value + _RIVALS:
            return _climbs(problem, [start.covariance])
        rivals = [peak.covariance for peak in peaks if peak.value >= peaks[0].value - _RIVALS]
        return self._widened(problem, "random", [highest(_climbs(narrower, rivals))])

    def _widened(self, problem: Problem, option: str, narrower: list[Point]) -> list[Point]:
        """The peaks that an option leads to from the peaks of the model without it."""
        best = problem.placed(narrower[0].covariance)
        if option == "anisotropy":
            return directions.peaks(problem, narrower, thorough=self._thorough)
        if option == "kappa" and self._thorough and choice.has_one_range(problem.model):
            return _along_kappa(problem, narrower)
        if option == "along":
            maxima = _climbs(problem, passes.starts(problem, best, thorough=self._thorough))
            gained = highest(maxima).value > narrower[0].value + NO_GAIN
            return maxima if gained else maxima + _climbs(problem, [best])
        if option == "structures":
            maxima = _surveyed(problem, best)
            # The new term has no variance in `best`, and so no range that is worth a long climb.
            gained = highest(maxima).value > narrower[0].value
            return maxima if gained else maxima + _climbs(problem, [best])
        maxima = _climbs(problem, [best])
        if option == "kappa" and self._thorough:
            maxima += _climbs(problem, [_smoother(problem, best, kappa) for kappa in _KAPPAS])
        if option == "random":
            like = self._like(problem)
            values = {each: like[each] for each in (NUGGET, SILL, *like.sum.random)}
            shared = best.changed(values)
            maxima += _surveyed(problem, shared, maxima) if self._thorough else []
            # The signal may have taken the effects for its own, and left them no way up.
            if max(map(_value, maxima)) < narrower[0].value + 1 and shared.level_variances.any():
                maxima += _climbs(problem, [shared])
        return maxima


def _smoother(problem: Problem, like: Covariance, kappa: float) -> Covariance:
    """A covariance with another κ, and the same practical ranges."""
    moved = like.changed({KAPPA: kappa})
    shorter = like.correlation.practical / moved.correlation.practical
    ranges = {each.shape[0]: shorter * like[each.shape[0]] for each in like.sum.signals}
    return problem.placed(moved.changed(ranges))


def _along_kappa(problem: Problem, narrower: list[Point]) -> list[Point]:
    """The maxima above the peaks at a few κ, less those that a higher peak at the next κ leads."""
    best = problem.placed(narrower[0].covariance)
    rungs = [[Point(problem.placed(peak.covariance), peak.value) for peak in narrower[:2]]]
    for like in (best.changed({KAPPA: kappa}) for kappa in _KAPPAS):
        peaks = survey.survey(problem, like).peaks(1.0, 2)
        rungs.append([problem.evaluate(problem.start(*peak[:2], like)) for peak in peaks])
    least, starts = max(peak.value for rung in rungs for peak in rung) - 2.0, []
    for at, rung in enumerate(rungs):
        beside = [peak for other in rungs[max(at - 1, 0) : at + 2] for peak in other]
        for peak in (each for each in rung if each.value > least):
            reach = peak.covariance.practical_range
            higher = [other.covariance for other in beside if other.value > peak.value]
            if not any(0.5 < other.practical_range / reach < 2 for other in higher):
                starts.append(peak.covariance)
    maxima = _climbs(problem, starts)
    if min(peak.covariance[KAPPA] for peak in maxima) < 1:
        maxima += _surveyed(problem, best.changed({KAPPA: KAPPA.low}), maxima)
    return maxima


def _surveyed(problem: Problem, like: Covariance, known: Sequence[Point] = ()) -> list[Point]:
    """The maxima above a survey's peaks, but for peaks that lie at a `known` maximum."""
    if not choice.has_one_range(problem.model):
        starts = structures.starts(problem, like, thorough=problem.field.n <= THOROUGH_SITES)
        if known:
            least = highest(list(known)).value - _RIVALS
            starts = [start for start in starts if problem.evaluate(start).value > least]
        return _climbs(problem, starts)
    ridge = survey.survey(problem, like)
    margin = 1.0 if ridge.exact else 6.0
    starts = [problem.start(*peak[:2], like) for peak in ridge.peaks(margin, 4)]
    if known:
        best = max(map(_value, known))
        places = [peak.covariance for peak in known]
        starts = [start for start in starts if not any(_is_near(start, at) for at in places)]
        starts = [start for start in starts if problem.evaluate(start).value > best - 2 * margin]
    maxima = _climbs(problem, [_approached(problem, start) for start in starts])
    if maxima and not (ridge.exact or like.correlation.smooth):
        maxima += _climbs(problem, _sweep(problem, ridge, highest(maxima)))
    return maxima


def _is_near(start: Covariance, peak: Covariance) -> bool:
    gap = abs(math.log(start[RANGE] / peak[RANGE]))
    close = gap < start.correlation.resolution / 2 and start.anisotropy == peak.anisotropy
    alike = abs(start.nugget_share - peak.nugget_share) < 0.05
    return close and alike and start.correlation == peak.correlation


def _climbs(problem: Problem, starts: Iterable[Covariance]) -> list[Point]:
    climb = em.climb if problem.model.em else newton.climb
    return [climb(problem, start) for start in starts]


def _value(point: Point) -> float:
    return point.value


def _approached(problem: Problem, start: Covariance) -> Covariance:
    """A start that is closer to the peak above `start`, where one can be had cheaply."""

    def is_clear(covariance: Covariance) -> bool:
        return covariance.nugget <= _ROUGH_RATIO * covariance.partial_sill

    if problem.field.n <= _ROUGH_SITES or not is_clear(start):
        return start
    peak = newton.climb(replace(problem, sampled=True, tolerance=_ROUGH_GAIN), start)
    return peak.covariance if peak.converged and is_clear(peak.covariance) else start


def _sweep(problem: Problem, ridge: Ridge, peak: Point) -> list[Covariance]:
    """Other peaks of a kinked likelihood near `peak`, which an approximate survey cannot place."""
    if not math.isfinite(peak.value):
        return []
    like, extent = peak.covariance, problem.field.extent
    low, high = problem.model.log_range_limits(extent, like.correlation)
    step, middle = like.correlation.resolution, math.log(like[RANGE])
    offset = 1e-3 if problem.ratio_model.fixed.nugget is None else JITTER
    guide, own = np.log(ridge.ratio + offset), problem.ratio(like)
    shift = math.log(own + offset) - np.interp(middle, ridge.log_range, guide)
    rows = [(middle, own, peak.value)]
    for direction in (-1, 1):
        place, misses = middle, 0
        while misses < 8:
            place += direction * step * (1 if place < math.log(extent.largest) + 8 * step else 8)
            if not max(low, ridge.log_range[0]) <= place <= high:
                break
            ratio = max(math.exp(np.interp(place, ridge.log_range, guide) + shift) - offset, 0.0)
            rows.append((place, ratio, problem.evaluate(problem.start(ratio, place, like)).value))
            misses = misses + 1 if rows[-1][2] < max(row[2] for row in rows) - 10 else 0
    places, ratios, values = np.array(sorted(row for row in rows if row[2] > -math.inf)).T
    peaks = Ridge(places, ratios, values, exact=True).peaks(2.0, 5)
    return [problem.start(*peak[:2], like) for peak in peaks if abs(peak[1] - middle) > step / 2]
