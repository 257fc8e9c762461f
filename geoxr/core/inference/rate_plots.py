"""The plots of a trial, found from the rates that an applicator logged.

Those scatter about each plot's target, and ramp to the next. So a plot is a patch of neighbours
whose rates are steady and alike. See "Plots of an applied rate" in `docs/methods.md`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.inference.strips import FEWEST_SITES, neighbours
from geoxr.core.runtime.arrays import Floats, Integers

# A column with no more values than this has the targets themselves.
MOST_RATES = 12
# As shares of the rates' span: neighbours within the first are alike, and a step beyond the second
# is a change. They trade plots that a wavering rate splits against plots that a ramp joins.
_ALIKE, CHANGE = 0.03, 0.1
# Plots account for this share of the rate's variance, and hold the second share of the sites.
EXPLAINED, _STEADY = 0.9, 0.6
_FEWEST_PLOTS = 4


@dataclass(frozen=True, eq=False)
class RatePlots:
    """Each site's plot in `codes`, and whether they are `distinct`, unlike a smooth surface's."""

    codes: Integers
    distinct: bool

    @classmethod
    def of(cls, points: Floats, rates: Floats) -> Self:
        """A site on a ramp, or in a scrap, takes the plot of the nearest steady one."""
        count, none = len(rates), cls(np.zeros(len(rates), np.int64), False)
        if count < 2 * FEWEST_SITES or not (width := span(rates)):
            return none
        points = points - points.mean(axis=0)
        near = scipy.spatial.KDTree(points).query(points, 5)[1]
        alike, level = 0.0, rates
        if len(np.unique(rates)) > MOST_RATES:
            scatter = np.median(np.abs(rates[near[:, 1]] - rates))
            alike = max(_ALIKE * width, 3 * scatter)
            if alike > 2 * CHANGE * width:
                return none
        like = np.abs(rates[near] - rates[:, None]) <= alike
        steady = like.sum(axis=1) >= 3
        if alike:
            level = (rates[near] * like).sum(axis=1) / np.maximum(like.sum(axis=1), 1)
        pairs = neighbours(points)
        steps = np.abs(level[pairs[0]] - level[pairs[1]])
        linked = pairs[:, steady[pairs].all(axis=0) & (steps <= alike / 2)]
        graph = scipy.sparse.coo_array((np.ones(linked.shape[1]), (*linked,)), (count, count))
        patch = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        sizes = np.bincount(patch)[patch]
        inside = sizes >= max(FEWEST_SITES, np.median(sizes) / 20)
        if not inside.any():
            return none
        nearest = scipy.spatial.KDTree(points[inside]).query(points)[1]
        codes = np.unique(patch[inside][nearest], return_inverse=True)[1]
        means = np.bincount(codes[inside], rates[inside]) / np.bincount(codes[inside])
        between = np.abs(np.diff(means[codes[pairs]], axis=0))[0]
        between = between[codes[pairs[0]] != codes[pairs[1]]]
        distinct = (
            len(means) >= _FEWEST_PLOTS
            and inside.mean() > _STEADY
            and explained(rates[inside], codes[inside]) > EXPLAINED
            and np.median(between) > CHANGE * width
        )
        return cls(codes, bool(distinct))


def span(rates: Floats) -> float:
    """From the lowest rate to the highest, less the stray ones at either end."""
    return float(np.ptp(np.quantile(rates, [0.01, 0.99])) or np.ptp(rates))


def explained(values: Floats, groups: Integers) -> float:
    """The share of the variance that is between the groups, beyond what their number gives."""
    sizes = np.bincount(groups)
    means = np.bincount(groups, values) / np.maximum(sizes, 1)
    spare = len(values) - np.count_nonzero(sizes)
    if not (spare and values.var()):
        return 0.0
    return float(1 - ((values - means[groups]) ** 2).sum() / spare / values.var(ddof=1))
