"""Kriging a large field to its targets."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoxr.core.model.rows import Rows
from geoxr.core.model.terms.spatial import Metric, stretch
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.vecchia import kernels
from geoxr.core.solvers.vecchia.conditionals import Conditionals
from geoxr.core.solvers.vecchia.knots import knots
from geoxr.core.solvers.vecchia.posterior import Chain, Posterior, posterior
from geoxr.core.solvers.vecchia.tree import Tree

# A map has at least this many neighbours to a site, however few the likelihood has.
_FEWEST = 30
# The posterior is always the better map outside the sites' hull, so only a field with more sites
# than this may save its cost.
_MANY_SITES = 20_000
# The nearest sites are enough where the farther half of them lower the signal's variance by less
# than these shares of what is left of it, and of what is explained.
_OF_LEFT, _OF_EXPLAINED = 0.03, 0.002
# That is asked of nine in ten of about this many sites.
_SAMPLE = 500


@dataclass(frozen=True, eq=False)
class NeighborSmoother:
    """See `Smoother`. `columns` are the data, or a posterior's means with their `errors`."""

    tree: Tree
    kriging: Conditionals
    count: int
    columns: Floats
    errors: Chain | None = None
    metric: Metric = None

    def __call__(self, targets: Rows) -> tuple[Floats, Floats]:
        places = stretch(targets.points, self.metric)
        order = self.tree.along_curve(places)
        targets = targets.take(order)
        near = self.tree.neighbors_of(places[order], self.count, targets.response)
        b, d, _ = self.kriging(targets, near)
        explained = self.kriging.covariance.by_row("partial_sill", targets) - d[0]
        if self.errors is not None:
            explained -= self.errors.variance_of_sums(near, b[0])
        back = np.argsort(order)
        return kernels.gather(near[back], b[0, back], self.columns), explained[back]


@dataclass(frozen=True, eq=False)
class Stretched:
    """A smoother that works in stretched coordinates, for targets in plain ones."""

    smoother: NeighborSmoother
    metric: Metric

    def __call__(self, targets: Rows) -> tuple[Floats, Floats]:
        return self.smoother(replace(targets, points=stretch(targets.points, self.metric)))


def smoother(tree: Tree, kriging: Conditionals, count: int, columns: Floats) -> NeighborSmoother:
    """Kriging from the signal's posterior, or from the nearest sites where they do as well."""
    count = max(count, _FEWEST)
    first = tree.first_at_each_place()
    signal = _posterior_if_needed(tree, kriging, count, first)
    if signal is None:
        return NeighborSmoother(tree, kriging, min(2 * count, len(columns)), columns)
    weights = 1 / kriging.covariance.diagonal(kriging.rows)[:, None]
    means = signal.mean(np.add.reduceat(weights * columns, first) / np.add.reduceat(weights, first))
    count = min(2 * count, len(means))
    return NeighborSmoother(signal.tree, signal.kriging, count, means, signal.chain)


def _posterior_if_needed(
    tree: Tree, kriging: Conditionals, count: int, first: Integers
) -> Posterior | None:
    n, covariance = len(kriging.rows), kriging.covariance
    if 2 * count >= n or not covariance.partial_sill:
        return None
    places, crowds = knots(tree)
    if n > _MANY_SITES and _is_screened(tree, kriging, count):
        in_wide_gaps = places[crowds >= count / 2]
        if not _any_inside(tree, in_wide_gaps):
            return None
    # Sites at one place tell no more than their weighted mean, and would crowd out neighbours.
    spread = 1 / np.add.reduceat(covariance.noise / covariance.diagonal(kriging.rows), first)
    pooled = Conditionals(Rows(kriging.rows.points[first], spread=spread), covariance)
    return posterior(tree, pooled, places, count)


def _is_screened(tree: Tree, kriging: Conditionals, count: int) -> bool:
    """Whether the nearest sites tell nearly all that the field does, as they do in little noise."""
    places = kriging.rows.points[:: max(len(kriging.rows) // _SAMPLE, 1)].copy()
    others = tree.nearest(places, 2 * count + 1)[:, 1:]
    half, whole = (
        kriging(kriging.rows.targets(places), others[:, :m].copy())[1][0]
        for m in (count, 2 * count)
    )
    explained = kriging.covariance.partial_sill - whole
    slight = np.minimum(_OF_LEFT * whole, _OF_EXPLAINED * explained)
    return bool(np.mean(half - whole > slight) < 0.1)


def _any_inside(tree: Tree, places: Floats) -> bool:
    """Whether any of the places is within the sites' convex hull."""
    # Joggling gives a hull even to sites on one line.
    sides = scipy.spatial.ConvexHull(tree.lattice, qhull_options="QJ").equations
    places = (places - tree.origin) / tree.unit
    for east, north, offset in sides:
        places = places[east * places[:, 0] + north * places[:, 1] + offset < 0]
    return len(places) > 0
