"""The likelihood's peaks in the angle and the ratio of anisotropy.

Trials lie on rings about isotropy. A peak is narrower in the angle the stronger the anisotropy
is, so the outer rings have more of them. See "Estimation" in `docs/methods.md`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoxr.core.estimation import em, newton
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import ANGLE, RANGE, RATIO

# Each ring's ratio and number of angles: for a small field, and for a large one.
_RINGS = ((0.6, 6), (0.3, 12), (0.13, 24), (0.05, 48))
_FEW_RINGS = ((0.6, 4),)
# Other trade-offs of range against nugget: factors on the range and on the nugget's ratio to the
# partial sill, and what is added to that ratio. Chance peaks at them need a small field.
_TRADES, _TRADED_SITES = ((0.4, 0.0, 0.0), (3.0, 1.5, 0.3), (1.0, 0.1, 0.0), (3.0, 2.0, 1.5)), 200
# Trials are climbed if they are this near the best log-likelihood.
_MARGIN = 6.0
# Climbs cost more on a larger field, where chance peaks are fewer. This many sites share them.
_MOST_CLIMBS, _CLIMBED_SITES = 12, 1000
# A rival's climb ends once a step promises less than this, unless it may yet win.
_ROUGH_GAIN = 0.05


def peaks(problem: Problem, narrower: Sequence[Point], *, thorough: bool) -> list[Point]:
    """The maxima that anisotropy leads to from those of the model without it."""
    plain, n = problem.placed(narrower[0].covariance), problem.field.n
    ratio, reach = problem.ratio(plain), plain[RANGE] * math.sqrt(plain[RATIO])
    if ratio > 9 and problem.model.fixed.ratio is None:
        # A faint signal would give every trial the same likelihood.
        spacing = problem.field.extent.largest / math.sqrt(n)
        ratio, reach = 2.0, 2 * spacing / plain.correlation.practical
    rings: Sequence[tuple[float, int]] = _RINGS if thorough else _FEW_RINGS
    if held := problem.model.fixed.by_parameter.get(RATIO):
        rings = [(held, next(2 * count for least, count in _RINGS if least <= held))]
    trials = [peak for ring in rings for peak in _ring_peaks(problem, plain, ring, ratio, reach)]
    for longer, times, plus in _TRADES if n <= _TRADED_SITES else ():
        for ring in rings:
            trials += _ring_peaks(problem, plain, ring, ratio * times + plus, reach * longer)
    starts = _distinct(trials, _MARGIN)[: min(max(_CLIMBED_SITES // n, 1 + thorough), _MOST_CLIMBS)]

    climb = em.climb if problem.model.em else newton.climb
    if len(starts) > 1:
        rough = replace(problem, tolerance=_ROUGH_GAIN)
        starts = _distinct([newton.climb(rough, start) for start in starts], 6 * _ROUGH_GAIN)
    maxima = [climb(problem, start) for start in starts]
    if max((peak.value for peak in maxima), default=-math.inf) < narrower[0].value + 1e-3:
        # The peak is closer to isotropy than any trial, and lies where the slope is steepest.
        maxima.append(climb(problem, _steepest(problem, plain)))
    return maxima


def _ring_peaks(
    problem: Problem, like: Covariance, ring: tuple[float, int], ratio: float, reach: float
) -> list[Point]:
    """The trials on a ring that are above the two beside them.

    Their ellipses have the area of a circle of radius `reach`. `ratio` is the nugget's.
    """
    # Angles count from the field's own axis, so that turning the field turns the trials with it.
    x, y = (problem.field.points - problem.field.points.mean(axis=0)).T
    axis = math.degrees(math.atan2(2 * x @ y, y @ y - x @ x)) / 2
    longer = reach / ring[0] ** 0.5 / like[RANGE]
    ranges = {each.shape[0]: longer * like[each.shape[0]] for each in like.sum.signals}
    first = problem.start(ratio, None, like.changed(ranges | {RATIO: ring[0]}))
    angles = axis + np.arange(ring[1]) * 180 / ring[1]
    if not problem.model.estimates(ANGLE):
        angles = np.array([first[ANGLE]])
    trials = [problem.evaluate(first.changed({ANGLE: angle})) for angle in angles]
    values = np.array([trial.value for trial in trials])
    highest = (values >= np.roll(values, 1)) & (values >= np.roll(values, -1))
    return [trials[at] for at in np.flatnonzero(highest)]


def _distinct(points: list[Point], margin: float) -> list[Covariance]:
    """The covariances within `margin` of the best, highest first, less any beside a higher one."""
    kept: list[Covariance] = []
    points = sorted(points, key=lambda point: -point.value)
    for own in (point.covariance for point in points if point.value >= points[0].value - margin):
        if not any(
            abs((own[ANGLE] - other[ANGLE] + 90) % 180 - 90) < 40 * max(own[RATIO], other[RATIO])
            and abs(math.log(own[RATIO] / other[RATIO])) < 1.0
            and abs(own.nugget_share - other.nugget_share) < 0.25
            for other in kept
        ):
            kept.append(own)
    return kept


def _steepest(problem: Problem, plain: Covariance) -> Covariance:
    """The covariance, turned to the angle in which a slight anisotropy gains the most."""
    if not (problem.model.estimates(ANGLE) and problem.model.estimates(RATIO)):
        return plain
    a, b, c, d = (
        problem.evaluate(plain.changed({ANGLE: angle, RATIO: 0.999})).value
        for angle in (0, 45, 90, 135)
    )
    return plain.changed({ANGLE: math.degrees(math.atan2(b - d, a - c)) / 2})
