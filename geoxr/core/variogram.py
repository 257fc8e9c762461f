"""The sample semivariogram, in blocks of pairs so that memory does not grow with their number."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from geoxr.core.model.rows import Rows
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Flags, Floats, Integers, blocks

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
    return _estimates(sums, robust)


def _estimates(sums: Floats, robust: bool) -> tuple[Floats, Integers, Floats]:
    pairs = np.where(sums[0] > 0, sums[0], np.nan)
    mean = sums[2:] / pairs
    gamma = 0.5 * mean**4 / (0.457 + 0.494 / pairs) if robust else 0.5 * mean
    return gamma, sums[0].astype(np.int64), sums[1] / pairs


def cross_variogram(
    rows: Rows, first: Floats, second: Floats, lags: Lags, *, robust: bool
) -> tuple[Floats, Integers, Floats]:
    """Half the mean product of two variables' differences, the pair counts and mean distances.

    That is a quarter of γ of their sum less γ of their difference, which either estimator gives.
    The robust one needs them on one scale.
    """
    sizes = np.array([first.std() or 1.0, second.std() or 1.0])
    a, b = first / sizes[0], second / sizes[1]
    gamma, pairs, distance = semivariogram(
        rows.points, np.array([a + b, a - b]), lags, robust=robust, ground=rows.ground
    )
    return sizes.prod() * (gamma[0] - gamma[1]) / 4, pairs, distance


def pseudo_cross_variogram(
    here: Rows, first: Floats, there: Rows, second: Floats, lags: Lags, *, robust: bool
) -> tuple[Floats, Integers, Floats]:
    """γ of the differences between two variables on one scale, each at its own sites."""
    sums = np.zeros((3, *lags.shape))

    def add(a: Integers, b: Integers) -> None:
        gaps = np.abs(first[a, None] - second[b])
        gaps = np.sqrt(gaps) if robust else gaps * gaps
        _add_to_bins(sums, here.points[a], there.points[b], lags, lambda kept: [gaps[kept]])

    for ground in here.by_ground.keys() & there.by_ground.keys():
        own = [np.arange(len(rows))[rows.by_ground[ground]] for rows in (here, there)]
        for a, b in itertools.product(
            *([at[part] for part in blocks(len(at), _BLOCK)] for at in own)
        ):
            add(a, b)
    gamma, pairs, distance = _estimates(sums, robust)
    return gamma[0], pairs, distance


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
    def amounts(inside: Flags) -> Iterator[Floats]:
        for value in values:
            difference = (value[rows, None] - value[columns])[inside]
            yield np.sqrt(np.abs(difference)) if robust else difference * difference

    _add_to_bins(sums, points[rows], points[columns], lags, amounts, once=rows == columns)


def _add_to_bins(
    sums: Floats,
    first: Floats,
    second: Floats,
    lags: Lags,
    amounts: Callable[[Flags], Iterable[Floats]],
    *,
    once: bool = False,
) -> None:
    """Add the count, the distances and the `amounts` of the pairs that fall in the bins."""
    east, north = (first[:, k, None] - second[:, k] for k in (0, 1))
    distance = np.sqrt(east * east + north * north)
    inside = (distance > lags.edges[0]) & (distance <= lags.edges[-1])
    if once:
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
    for row, each in enumerate(itertools.chain([np.ones(len(lag)), distance], amounts(inside))):
        for direction, pairs in enumerate(chosen):
            sums[row, direction] += np.bincount(lag[pairs], each[pairs], lags.shape[1])
