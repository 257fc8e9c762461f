"""The global maximum of the likelihood.

The three basic parameters are surveyed, and each likely peak is climbed. A wider model starts from
the maxima of the models that lack one of its options, so its own is never below theirs.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from geoxr.core.estimation import directions, em, newton, survey
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.estimation.ridge import Ridge
from geoxr.core.model.covariance import JITTER, KAPPA, NUGGET, POWER, SILL, Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.solvers.derivatives import Jet
from geoxr.errors import GeoxrError

# A gain in log-likelihood below this is no better than independent errors.
NO_GAIN = 1e-6
# Up to this many sites the likelihood often has rival peaks, and looking for them is cheap.
THOROUGH_SITES = 700
# Above this many sites, a climb on a sample of them saves more steps than it costs. The sample is
# not trusted where the signal is so faint that the nugget ratio exceeds the second number.
_ROUGH_SITES, _ROUGH_RATIO = 400_000, 100.0
# A smaller gain in log-likelihood than this is within the sample's own error.
_ROUGH_GAIN = 3.0
# The nugget changes so much with κ that each of these gets a survey of its own.
_KAPPAS = (2.5, 50.0)

# A field's peaks last as long as it does, since the candidates of a selection nest in each other.
_found: WeakKeyDictionary[Field, dict[object, dict[Model, list[Point]]]] = WeakKeyDictionary()


def maximize(problem: Problem, starts: Sequence[Covariance] | None = None) -> Point:
    """The best of the maxima above `starts`, or by default the global one."""
    floor = without_signal(problem)
    if problem.model.fixed.partial_sill == 0:
        tops = []
    elif starts is None:
        tops = _Search(problem, floor).anew(problem.model)
    else:
        tops = _climbs(problem, [start for start in starts if start.partial_sill])
    best = max(tops, key=_value, default=floor)
    if math.isfinite(floor.value) and best.value <= floor.value + NO_GAIN:
        return floor
    if not math.isfinite(best.value):
        raise GeoxrError(
            "The covariance matrix is singular at these parameters. "
            "Leave the nugget free, or fix it above zero."
        )
    covariance = best.covariance
    if problem.model.estimates(NUGGET) and best.jet and is_propped(covariance, best.jet):
        # The likelihood is that of a nugget as large as the jitter, so that is the estimate.
        return replace(best, covariance=replace(covariance, nugget=covariance.noise))
    return best


def is_propped(covariance: Covariance, jet: Jet) -> bool:
    """Whether the jitter adds more than rounding would to log|Σ|."""
    added = (covariance.noise - covariance.nugget) * jet.logdet1[0]
    return bool(added > max(1e-4, 1e-7 * jet.n))


def without_signal(problem: Problem) -> Point:
    """The best pure nugget, with the random effects. It is −∞ if fixed values rule it out."""
    top = problem.independent()
    if top.covariance.group_variances.size and math.isfinite(top.value):
        flat = replace(problem, model=problem.model.holding({SILL: 0.0}))
        terms = [each for each in flat.model.others if each.option == "random"]
        shared = top.covariance.changed(dict.fromkeys(terms, top.covariance.nugget))
        top = max(_climbs(flat, [top.covariance, shared]), key=_value)
    idle = {each: math.nan for each in top.covariance.shape if problem.model.estimates(each)}
    return Point(top.covariance.changed(idle), top.value, converged=top.converged)


class _Search:
    """The peaks with a signal, of a model and of those nested in it. Each is searched once."""

    def __init__(self, problem: Problem, floor: Point) -> None:
        self._problem, self._floor = problem, floor.covariance
        self._thorough = problem.field.n <= THOROUGH_SITES
        known = _found.setdefault(problem.field, {}) if problem.weights is None else {}
        self._found = known.setdefault((problem.solver, problem.tolerance, problem.pinned), {})

    def tops(self, model: Model) -> list[Point]:
        """The local maxima that were found, highest first."""
        return self._found.get(model) or self.anew(model)

    def anew(self, model: Model) -> list[Point]:
        """The same by a search, so that the highest has its derivatives."""
        problem = replace(self._problem, model=model)
        free = [each for each in model.others if model.estimates(each) and each != POWER]
        options = list(dict.fromkeys(each.option for each in free))
        tops = [] if options else _surveyed(problem, self._like(problem))
        for option in options if self._thorough else options[:1]:
            narrower = model.narrowed([each for each in free if each.option == option])
            tops += self._widened(problem, option, self.tops(narrower))
        if self._thorough and options not in ([], ["kappa"]):
            tops += _surveyed(problem, max(tops, key=_value).covariance, tops)
        tops.sort(key=_value, reverse=True)
        self._found[model] = [Point(top.covariance, top.value) for top in tops]
        return tops[:1] + self._found[model][1:]

    def _like(self, problem: Problem) -> Covariance:
        """A covariance with the random effects that a pure nugget has."""
        total = self._floor.nugget if problem.model.estimates(NUGGET) else problem.field.variance
        values = {key: self._floor[key] for key in self._floor.parameters if not key.shapes}
        return problem.model.covariance(values | {NUGGET: total / 2, SILL: total / 2})

    def _widened(self, problem: Problem, option: str, narrower: list[Point]) -> list[Point]:
        """The peaks that an option leads to from the peaks of the model without it."""
        best = problem.placed(narrower[0].covariance)
        if option == "anisotropy":
            return directions.peaks(problem, narrower, thorough=self._thorough)
        if option == "kappa" and self._thorough:
            return _along_kappa(problem, narrower)
        tops = _climbs(problem, [best])
        if option == "random":
            values = {k: v for k, v in self._like(problem).by_parameter.items() if not k.shapes}
            shared = best.changed(values)
            tops += _surveyed(problem, shared, tops) if self._thorough else []
            # The signal may have taken the effects for its own, and left them no way up.
            if max(map(_value, tops)) < narrower[0].value + 1 and shared.group_variances.any():
                tops += _climbs(problem, [shared])
        return tops


def _along_kappa(problem: Problem, narrower: list[Point]) -> list[Point]:
    """The maxima above the peaks at a few κ, less those that a higher peak at the next κ leads."""
    best = problem.placed(narrower[0].covariance)
    rungs = [[Point(problem.placed(top.covariance), top.value) for top in narrower[:2]]]
    for like in (best.changed({KAPPA: kappa}) for kappa in _KAPPAS):
        peaks = survey.survey(problem, like).peaks(1.0, 2)
        rungs.append([problem.evaluate(problem.start(*peak[:2], like)) for peak in peaks])
    least, starts = max(peak.value for rung in rungs for peak in rung) - 2.0, []
    for at, rung in enumerate(rungs):
        beside = [peak for other in rungs[max(at - 1, 0) : at + 2] for peak in other]
        for peak in (peak for peak in rung if peak.value > least):
            reach = peak.covariance.practical_range
            higher = [other.covariance for other in beside if other.value > peak.value]
            if not any(0.5 < other.practical_range / reach < 2 for other in higher):
                starts.append(peak.covariance)
    tops = _climbs(problem, starts)
    if min(top.covariance[KAPPA] for top in tops) < 1:
        tops += _surveyed(problem, best.changed({KAPPA: KAPPA.low}), tops)
    return tops


def _surveyed(problem: Problem, like: Covariance, known: Sequence[Point] = ()) -> list[Point]:
    """The maxima above a survey's peaks, but for peaks that lie at a `known` maximum."""
    ridge = survey.survey(problem, like)
    margin = 1.0 if ridge.exact else 6.0
    starts = [problem.start(*peak[:2], like) for peak in ridge.peaks(margin, 4)]
    if known:
        best = max(map(_value, known))
        places = [top.covariance for top in known]
        starts = [start for start in starts if not any(_is_near(start, at) for at in places)]
        starts = [start for start in starts if problem.evaluate(start).value > best - 2 * margin]
    tops = _climbs(problem, [_approached(problem, start) for start in starts])
    if tops and not (ridge.exact or like.correlation.smooth):
        tops += _climbs(problem, _sweep(problem, ridge, max(tops, key=_value)))
    return tops


def _is_near(start: Covariance, top: Covariance) -> bool:
    gap = abs(math.log(start.range / top.range))
    close = gap < start.correlation.resolution / 2 and start.anisotropy == top.anisotropy
    alike = abs(start.nugget_share - top.nugget_share) < 0.05
    return close and alike and start.correlation == top.correlation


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
    top = newton.climb(replace(problem, rough=True, tolerance=_ROUGH_GAIN), start)
    return top.covariance if top.converged and is_clear(top.covariance) else start


def _sweep(problem: Problem, ridge: Ridge, top: Point) -> list[Covariance]:
    """Other peaks of a kinked likelihood near `top`, which an approximate survey cannot place."""
    if not math.isfinite(top.value):
        return []
    like, extent = top.covariance, problem.field.extent
    low, high = problem.model.log_range_limits(extent)
    step, middle = like.correlation.resolution, math.log(like.range)
    offset = 1e-3 if problem.model.fixed.nugget is None else JITTER
    guide, own = np.log(ridge.ratio + offset), like.nugget / like.partial_sill
    shift = math.log(own + offset) - np.interp(middle, ridge.log_range, guide)
    rows = [(middle, own, top.value)]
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
