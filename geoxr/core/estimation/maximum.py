"""The global maximum of the likelihood: survey the surface, then climb each likely peak."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoxr.core.estimation import em, newton
from geoxr.core.estimation import survey as scan
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.specification import JITTER, Covariance
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor
from geoxr.errors import GeoxrError

# A gain in log-likelihood below this is no better than independent errors.
NO_GAIN = 1e-6
# Above this many sites, a climb on a sample of them saves more steps than it costs. The sample is
# not trusted where the signal is so faint that the nugget ratio exceeds the second number.
_ROUGH_SITES, _ROUGH_RATIO = 400_000, 100.0
# A smaller gain in log-likelihood than this is within the sample's own error.
_ROUGH_GAIN = 3.0


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best covariance, with the jet and the factor there if the search computed them."""

    covariance: Covariance
    converged: bool
    jet: Jet | None = None
    factor: Factor | None = None

    def fitted(self, problem: Problem) -> Fitted:
        """The fit of a problem with no weights, which does not factorize Σ again."""
        field, model, solver = problem.field, problem.model, problem.solver
        fitted = Fitted(field, model, solver, self.covariance, None, self.converged, self.jet)
        if self.factor is not None:
            vars(fitted)["factor"] = self.factor
        return fitted


def starting_point(covariance: Covariance) -> list[Point]:
    """A covariance as the start of a climb. A pure nugget gives none."""
    if covariance.partial_sill == 0:
        return []
    return [Point(covariance.nugget / covariance.partial_sill, math.log(covariance.range))]


def maximize(problem: Problem, starts: Sequence[Point] | None = None) -> Maximum:
    """The best of the maxima above `starts`, or by default the global one."""
    climb = em.climb if problem.model.em else newton.climb
    floor, pure_nugget = problem.independent()
    if problem.model.fixed.partial_sill == 0:
        starts = []
    if starts is None:
        ridge = scan.survey(problem)
        peaks = ridge.peaks(1.0 if ridge.exact else 6.0, 4)
        tops = [climb(problem, _approached(problem, peak)) for peak in peaks]
        if not (ridge.exact or problem.model.correlation.smooth):
            tops += [climb(problem, peak) for peak in _sweep(problem, ridge, _highest(tops))]
    else:
        tops = [climb(problem, start) for start in starts]
    best = _highest(tops)
    if math.isfinite(floor) and best.value <= floor + NO_GAIN:
        return Maximum(pure_nugget, True)
    if not math.isfinite(best.value):
        raise GeoxrError(
            "The covariance matrix is singular at these parameters. "
            "Leave the nugget free, or fix it above zero."
        )
    return Maximum(problem.covariance(best), best.converged, best.jet, best.factor)


def _approached(problem: Problem, start: Point) -> Point:
    """A start that is closer to the peak above `start`, where one can be had cheaply."""
    if problem.field.n <= _ROUGH_SITES or start.ratio > _ROUGH_RATIO:
        return start
    top = newton.climb(replace(problem, rough=True, tolerance=_ROUGH_GAIN), start)
    return top if top.converged and top.ratio <= _ROUGH_RATIO else start


def _highest(points: Sequence[Point]) -> Point:
    return max(points, key=lambda point: point.value, default=Point(math.nan, math.nan))


def _sweep(problem: Problem, ridge: scan.Ridge, top: Point) -> list[Point]:
    """Other peaks of a kinked likelihood near `top`, which an approximate survey cannot place."""
    if not math.isfinite(top.value):
        return []
    low, high = problem.limits
    step = problem.model.correlation.resolution
    offset = 1e-3 if problem.model.fixed.nugget is None else JITTER
    guide = np.log(ridge.ratio + offset)
    shift = math.log(top.ratio + offset) - np.interp(top.log_range, ridge.log_range, guide)
    points = [top]
    for direction in (-1, 1):
        place, misses = top.log_range, 0
        while misses < 8:
            kinked = place < math.log(problem.field.extent.largest) + 8 * step
            place += direction * step * (1 if kinked else 8)
            if not max(low, ridge.log_range[0]) <= place <= high:
                break
            ratio = math.exp(np.interp(place, ridge.log_range, guide) + shift) - offset
            if problem.model.fixed.ratio is not None:
                ratio = top.ratio
            points.append(problem.evaluate(max(ratio, 0.0), place))
            misses = misses + 1 if points[-1].value < _highest(points).value - 10 else 0
    points = sorted((p for p in points if p.value > -math.inf), key=lambda p: p.log_range)
    columns = np.array([(p.log_range, p.ratio, p.value) for p in points]).T
    peaks = scan.Ridge(columns[0], columns[1], columns[2], exact=True).peaks(2.0, 5)
    return [peak for peak in peaks if abs(peak.log_range - top.log_range) > step / 2]
