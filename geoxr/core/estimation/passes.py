"""Where to start the climb for the passes' errors. See "Estimation" in `docs/methods.md`."""

import math

import numpy as np

from geoxr.core.estimation.problem import Problem
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import PASS_RANGE, PASS_VARIANCE

# The ranges to try, as powers of the way from the sites' spacing to the field's size.
_REACHES = (0.0, 0.35, 0.8)
# Without the term, a spatial one shortens its range to follow the passes. These are the shares of
# its partial sill that it gives back, and the factors by which its range then grows.
_RETURNS = ((0.05, 1.0), (0.3, 3.0))
# Starts are climbed if they are this near the best of them, for each site. A wider margin finds
# more rival peaks, in more climbs.
_MARGIN, _MOST_CLIMBS = 0.05, 3


def starts(problem: Problem, like: Covariance, *, thorough: bool) -> list[Covariance]:
    """The likeliest ways to give the passes some of the variance of a fit that has none there."""
    largest, signals = problem.field.extent.largest, like.sum.signals
    spacing, trials = largest / math.sqrt(problem.field.n), []
    for share, longer in _RETURNS if like.partial_sill else ((0.5, 1.0),):
        giving = [each.sill for each in signals] if like.partial_sill else like.sum.nuggets
        values = {each: (1 - share) * like[each] for each in giving}
        ranges = (each.shape[0] for each in signals if each.shape[0].scale == "range")
        values |= {each: longer * like[each] for each in ranges}
        # A range far beyond the field makes the partial sill far larger than what varies in it.
        size = min(like.partial_sill or like.nugget, problem.field.variance)
        for power in _REACHES:
            own = {PASS_VARIANCE: share * size, PASS_RANGE: spacing * (largest / spacing) ** power}
            named = {each: own[each.base] for each in like.parameters if each.base in own}
            trials.append(problem.placed(like.changed(values | named)))
    trials = list(dict.fromkeys(trials))
    heights = np.array([problem.evaluate(trial).value for trial in trials])
    best = np.argsort(-heights, kind="stable")[: _MOST_CLIMBS if thorough else 1]
    return [trials[at] for at in best if heights[at] >= heights.max() - _MARGIN * problem.field.n]
