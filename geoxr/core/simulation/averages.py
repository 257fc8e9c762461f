"""The error of a map's mean over areas, in which the nugget averages out.

`weights` is (area, target), sparse, and each row sums to 1. This is block kriging (Cressie 1993,
section 3.2). See `docs/maps.md`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model import geometry
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.model.transform import Transform
from geoxr.core.runtime import parallel, threads
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.simulation import graph
from geoxr.core.simulation.realizations import independent_variance
from geoxr.core.simulation.targets import Targets

# Past this many covariances, realizations are quicker than the formula.
_PAIRS = 2e9
# Realizations cover at least this many of the targets, and more among many sites, so that leaving
# the others out adds little to the error. No area has fewer than the second number, if it can.
_TARGETS, _TARGETS_PER_SITE, _FEWEST = 5_000, 20, 400
_MOST_TARGETS = 400_000
# The realizations hold about this many values: 2,000 give an sd to about 2%, and 200 to 5%.
_VALUES, _REALIZATIONS = 1.6e7, (200, 2000)
# Draws of the covariance each need a factorization, so there are fewer.
_DRAWN = 400


def has_formula(fitted: Fitted, weights: Any, lattice: Floats | None) -> bool:
    """Whether `variances` suits this fit and these areas."""
    within = 0.0 if lattice is not None else (np.diff(weights.indptr).astype(float) ** 2).sum()
    return fitted.solver.neighbors is None and within + weights.shape[1] * fitted.field.n < _PAIRS


def variances(fitted: Fitted, targets: Targets, weights: Any, lattice: Floats | None) -> Floats:
    """The block kriging variance of each area. `lattice` has the sides of an even grid's cells."""
    field, covariance, posterior = fitted.field, fitted.covariance, fitted.posterior
    own, ties = np.zeros(weights.shape[0]), np.zeros((weights.shape[0], field.n))
    for area in range(len(own) if covariance.partial_sill else 0):
        some, shares = members(weights, area)
        rows = targets.rows.take(some)
        ties[area] = _mean_covariance(covariance, rows, shares, field.rows)
        if lattice is None:
            own[area] = _mean_covariance(covariance, rows, shares, rows) @ shares
            continue
        for ground, cells in rows.by_ground.items():
            own[area] += _within_grid(
                covariance.on(ground), rows.alone(ground), shares[cells], lattice
            )
    solved = posterior.spatial.solve(ties.T).T
    marks = (weights @ posterior.effects.marks(targets.rows)).toarray()
    gap = np.hstack([weights @ targets.basis, marks]) - solved @ posterior.design
    total = np.maximum(own - np.vecdot(solved, ties), 0.0) + np.vecdot(gap @ posterior.inverse, gap)
    total += (weights @ targets.unseen_marks(covariance.level_variances)).power(2).sum(axis=1)
    total *= fitted.variance_factor
    if targets.share is not None:
        total += targets.scale * variances(targets.share, targets.of_share(), weights, lattice)
    result: Floats = total + ((weights @ targets.common.T) ** 2).sum(axis=1)
    return result


def simulated(
    fitted: Fitted,
    targets: Targets,
    weights: Any,
    transform: Transform,
    mapped: Floats,
    *,
    drawn: bool = False,
) -> tuple[Floats, Floats]:
    """Draws of each area's mean in own units, (realization, area). The covariance may be `drawn`.

    A large area is drawn at some of its targets. The second result is the mean of `mapped` there.
    """
    wanted = min(max(_TARGETS, _TARGETS_PER_SITE * fitted.field.n), _MOST_TARGETS)
    rows, weights = _thinned(targets.rows.places, weights, wanted)
    targets = targets.part(rows)
    independent = fitted.variance_factor * independent_variance(fitted, targets, nugget=True)
    independent += targets.scale * targets.share.covariance.nugget if targets.share else 0.0
    count = int(np.clip(_VALUES / (len(rows) + fitted.field.n), *_REALIZATIONS))
    count = min(count, _DRAWN) if drawn else count
    part = targets, _Means(weights, transform, np.sqrt(independent)), (weights.shape[0],)
    lazy, tasks = graph.realizations(fitted, [part], count, seed=0, drawn=drawn, independent="none")
    draws: Floats = parallel.compute("average", lazy, tasks)[0]
    return draws, weights @ mapped[rows]


def members(weights: Any, area: int) -> tuple[Integers, Floats]:
    """An area's targets, and their weights."""
    part = slice(*weights.indptr[area : area + 2])
    return weights.indices[part], weights.data[part]


@dataclass(frozen=True, eq=False)
class _Means:
    weights: Any
    transform: Transform
    independent: Floats

    def __call__(self, signal: Floats, numbers: slice) -> Floats:
        means: Floats = (self.weights @ self.transform.mean(signal, self.independent, nodes=6).T).T
        return means


def _thinned(points: Floats, weights: Any, wanted: int) -> tuple[Integers, Any]:
    """Targets that are spread evenly over each area, and weights on those alone."""
    found = []
    for area in range(weights.shape[0]):
        own, share = members(weights, area)
        count = max(_FEWEST, len(own) * wanted // weights.nnz)
        if len(own) > 2 * count:
            parts = geometry.patches(points[own], len(own) // count, len(own))
            # The same corner of every patch would shift the area.
            picks = np.random.default_rng(area).integers(len(own), size=len(parts))
            own = np.array(
                [own[part[at % len(part)]] for part, at in zip(parts, picks, strict=True)]
            )
            share = np.array([share[part].sum() for part in parts])
        found.append((np.full(len(own), area), own, share))
    areas, rows, shares = map(np.concatenate, zip(*found, strict=True))
    kept, columns = np.unique(rows, return_inverse=True)
    return kept, scipy.sparse.csr_array((shares, (areas, columns)))


def _mean_covariance(covariance: Covariance, places: Rows, shares: Floats, others: Rows) -> Floats:
    """The weighted mean over `places` of the signal's covariance with each of `others`."""
    total = np.zeros(len(others))
    for part in blocks(len(places), 4 * CACHED // len(others)):
        threads.checkpoint()
        total += shares[part] @ covariance.signal(places.take(part), others)
    return total


def _within_grid(covariance: Covariance, rows: Rows, shares: Floats, sides: Floats) -> float:
    """The mean covariance of two cells, from how much weight each lag has."""
    cells = np.rint((rows.points - rows.points.min(axis=0)) / sides).astype(int)
    image = np.zeros(cells.max(axis=0) + 1)
    image[*cells.T] = shares
    pairs = scipy.signal.fftconvolve(image, image[::-1, ::-1])
    east, north = (side * np.arange(1 - n, n) for side, n in zip(sides, image.shape, strict=True))
    total, origin = 0.0, rows.lattices[0].origin if rows.lattices else np.zeros(2)

    def at(points: Floats) -> Rows:
        response = None if rows.response is None else np.full(len(points), rows.response[0])
        return replace(rows.targets(points), response=response)

    for part in blocks(len(east), 4 * CACHED // len(north)):
        lags = np.stack(np.meshgrid(east[part], north, indexing="ij"), axis=-1).reshape(-1, 2)
        total += pairs[part].ravel() @ covariance.signal(at(origin[None]), at(origin + lags))[0]
    return float(total)
