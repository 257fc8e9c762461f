"""The sample semivariogram, in blocks of pairs so that memory does not grow with their number."""

from dataclasses import dataclass

import numpy as np

from geoxr.core.model.rows import Rows
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks

_BLOCK = 256
# The envelope of a larger field comes from a sample of this many sites, and so is on the wide side.
ENVELOPE_SITES = 1_000


@dataclass(frozen=True, eq=False)
class Lags:
    """Distance bins (low, high], and directions in degrees clockwise from north, if any."""

    edges: Floats
    directions: Floats | None
    tolerance: float

    @property
    def shape(self) -> tuple[int, int]:
        return 1 if self.directions is None else len(self.directions), len(self.edges) - 1


def semivariogram(
    points: Floats, values: Floats, lags: Lags, *, robust: bool, ground: Integers | None = None
) -> tuple[Floats, Integers, Floats]:
    """γ for each row of `values`, the pair counts and the mean distances, on (direction, lag).

    Matheron's estimator is Σd²/2N. The `robust` one, Cressie and Hawkins's, is
    ½ (mean √|d|)⁴ / (0.457 + 0.494/N). Sites are paired within their `ground`.
    """
    own = Rows(points, ground=ground).by_ground.values()
    sums = np.sum([_sums(points[at], values[:, at], lags, robust) for at in own], axis=0)
    pairs = np.where(sums[0] > 0, sums[0], np.nan)
    mean = sums[2:] / pairs
    gamma = 0.5 * mean**4 / (0.457 + 0.494 / pairs) if robust else 0.5 * mean
    return gamma, sums[0].astype(np.int64), sums[1] / pairs


def _sums(points: Floats, values: Floats, lags: Lags, robust: bool) -> Floats:
    """The count of pairs, their total distance and each row's total difference, in each bin."""
    order = np.argsort(points[:, int(np.ptp(points, axis=0).argmax())], kind="stable")
    points, values = points[order], np.ascontiguousarray(values[:, order])
    parts = blocks(len(points), _BLOCK)

    def strip(first: int) -> Floats:
        sums = np.zeros((2 + len(values), *lags.shape))
        for columns in parts[first:]:
            _add_pairs(sums, points, values, parts[first], columns, lags, robust)
        return sums

    sums = np.zeros((2 + len(values), *lags.shape))
    for some in blocks(len(parts), 16):
        sums += np.sum(threads.each(strip, range(some.start, some.stop)), axis=0)
    return sums


def envelope(
    points: Floats,
    values: Floats,
    lags: Lags,
    generator: np.random.Generator,
    *,
    robust: bool,
    permutations: int,
    ground: Integers | None = None,
) -> Floats:
    """The pointwise central 95% of γ when the values are shuffled among each ground's sites."""
    chosen = generator.choice(len(points), min(len(points), ENVELOPE_SITES), replace=False)
    some = Rows(points, ground=ground)
    pools, some = some.by_ground, some.take(chosen)
    shuffled = np.empty((permutations, len(some)))
    for at, own in some.by_ground.items():
        pool, count = values[pools[at]], len(some.points[own])
        shuffled[:, own] = [generator.choice(pool, count, False) for _ in range(permutations)]
    gamma = semivariogram(some.points, shuffled, lags, robust=robust, ground=some.ground)[0]
    limits: Floats = np.quantile(gamma, [0.025, 0.975], axis=0, method="weibull")
    return limits


def _add_pairs(
    sums: Floats,
    points: Floats,
    values: Floats,
    rows: slice,
    columns: slice,
    lags: Lags,
    robust: bool,
) -> None:
    east, north = (points[rows, k, None] - points[columns, k] for k in (0, 1))
    distance = np.sqrt(east * east + north * north)
    inside = (distance > lags.edges[0]) & (distance <= lags.edges[-1])
    if rows == columns:
        inside = np.triu(inside, 1)
    distance = distance[inside]
    if not distance.size:
        return
    lag = np.searchsorted(lags.edges, distance) - 1
    chosen: list[slice | Integers] = [slice(None)]
    if lags.directions is not None:
        bearing = np.degrees(np.arctan2(east[inside], north[inside]))
        offsets = (np.abs((bearing - angle + 90) % 180 - 90) for angle in lags.directions)
        chosen = [np.flatnonzero(offset <= lags.tolerance + 1e-9) for offset in offsets]

    def add(row: int, amounts: Floats) -> None:
        for direction, pairs in enumerate(chosen):
            sums[row, direction] += np.bincount(lag[pairs], amounts[pairs], lags.shape[1])

    add(0, np.ones(len(lag)))
    add(1, distance)
    for row, value in enumerate(values):
        difference = (value[rows, None] - value[columns])[inside]
        add(2 + row, np.sqrt(np.abs(difference)) if robust else difference * difference)
