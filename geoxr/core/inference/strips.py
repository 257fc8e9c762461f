"""Recognizing a treatment that was laid out in strips or plots of many sites.

A machine or a surveyor draws straight lines, and nature does not. So levels were laid out if lines
in one direction, or in two at right angles, separate them without parting many like neighbours.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Flags, Floats, Integers

# A unit of fewer sites than this is little different from a plot with one measurement.
FEWEST_SITES = 4
# A larger field is judged by about this many of its sites.
_MOST_SITES = 10_000
# The share of unlike neighbours that no line need part, as a track and its GPS both wander.
_STRAY = 0.06
# The lines may part this many like neighbours for each unlike pair. If the narrowest band is the
# third number of the median one, they may part the second more, and what randomizing explains.
# All three trade missed trials of few sites against natural regions that pass for one.
_CLEAN, _SLACK, _EVEN = 0.12, 0.25, 0.6
# A strip is at least this many times as long as it is wide.
_LONG = 4.0
# The cosine of 120°. It trades passes that wander against sites that are no neighbours.
_WIDE = -0.5
_BINS, _MOST_LINES = 2048, 400


@dataclass(frozen=True, eq=False)
class Units:
    """About `count` strips or plots. `pairs` are the neighbours among the `sites` looked at."""

    count: int
    long: bool
    sites: Integers
    pairs: Integers

    def are_named_by(self, groups: Integers) -> bool:
        """Whether the groups are about as many, and each lies in one piece, near enough."""
        # Strips side by side that share a level were counted as one.
        if groups.max() + 1 > self.count * (2.5 if self.long else 1.2):
            return False
        groups = groups[self.sites]
        joined = self.pairs[:, groups[self.pairs[0]] == groups[self.pairs[1]]]
        graph = scipy.sparse.coo_array((np.ones(joined.shape[1]), (*joined,)), (len(groups),) * 2)
        piece = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        largest = np.zeros(groups.max() + 1)
        np.maximum.at(largest, groups, np.bincount(piece)[piece])
        return bool(largest.sum() > 0.85 * len(groups))


def laid_out(points: Floats, levels: Integers) -> Units | None:
    """The strips or plots that these levels were applied to, if they were."""
    sites, points = _looked_at(points)
    levels, pairs = levels[sites], neighbours(points)
    unlike = levels[pairs[0]] != levels[pairs[1]]
    chance = float(((np.bincount(levels) / len(levels)) ** 2).sum())
    # Many levels that were assigned site by site leave many sites with no like neighbour.
    if not unlike.any() or len(np.unique(pairs[:, ~unlike])) < 0.9 * len(np.unique(pairs)):
        return None
    angle = _direction(points, pairs, unlike)
    places = np.array([_binned(points, angle), _binned(points, angle + np.pi / 2)])
    lines = _lines(places, pairs, unlike)
    cells = [np.searchsorted(own, place) for own, place in zip(lines, places, strict=True)]
    cell = cells[0] * (_MOST_LINES + 1) + cells[1]
    parted = cell[pairs[0]] != cell[pairs[1]]
    unit = np.unique(cell, return_inverse=True)[1]
    needless = (parted & ~unlike).sum() / unlike.sum()
    size = np.median(np.bincount(unit)[unit])
    # Lines between plots must also part those that share a level, so the plots must be even too.
    even = _evenness(lines) > _EVEN and size >= 2 * FEWEST_SITES
    allowed = _CLEAN + even * (_SLACK + 1.2 * chance / (1 - chance))
    if needless > allowed or parted[unlike].mean() < 1 - _STRAY or size < FEWEST_SITES:
        return None
    axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    sides = np.ptp(points @ axes, axis=0) / [len(own) + 1 for own in lines]
    # Stray sites leave scraps, which are not counted.
    count = int((np.bincount(unit) >= size / 5).sum())
    long = sides.max() >= _LONG * sides.min() or _are_long(points @ axes, unit)
    return Units(count, bool(long), sites, pairs)


def _are_long(points: Floats, unit: Integers) -> bool:
    """Whether the units' own sites lie in strips, however much bare ground is between them."""
    units = np.flatnonzero(np.bincount(unit) >= 5 * FEWEST_SITES)
    if len(units) < (unit.max() + 1) / 2:
        return False
    sides = np.median([np.ptp(points[unit == each], axis=0) for each in units], axis=0)
    return bool(sides.max() >= _LONG * sides.min())


def are_plots(points: Floats, groups: Integers) -> bool:
    """Whether the groups are of one size and each in one piece, as nature would not have them."""
    sizes = np.bincount(groups)
    usual = np.median(sizes)
    if usual < FEWEST_SITES or np.mean(np.abs(sizes - usual) <= 0.05 * usual) < 0.75:
        return False
    sites, points = _looked_at(points)
    return Units(len(sizes), False, sites, neighbours(points)).are_named_by(groups)


def _looked_at(points: Floats) -> tuple[Integers, Floats]:
    """The sites, or a sample of very many, and their places about their own centre."""
    sites = np.arange(len(points))
    if len(sites) > _MOST_SITES:
        sites = np.sort(np.random.default_rng(0).choice(len(sites), _MOST_SITES, replace=False))
    return sites, points[sites] - points[sites].mean(axis=0)


def neighbours(points: Floats) -> Integers:
    """(2, pair): Delaunay's edges, less the long ones that cut corners or skirt the outline."""
    return _edges(np.asarray(points, np.float64).tobytes())


# The fit and each of its tests ask about every factor at the same sites.
@lru_cache(maxsize=1)
def _edges(coordinates: bytes) -> Integers:
    points = np.frombuffer(coordinates).reshape(-1, 2)
    try:
        triangles = scipy.spatial.Delaunay(points).simplices
    except scipy.spatial.QhullError:
        return np.empty((2, 0), dtype=np.int64)
    pairs = np.sort(np.vstack([triangles[:, [0, 1]], triangles[:, 1:], triangles[:, ::2]])).T
    facing = points[np.concatenate([triangles[:, 2], triangles[:, 0], triangles[:, 1]])]
    arms = points[pairs] - facing
    cosine = (arms[0] * arms[1]).sum(axis=1) / np.linalg.norm(arms, axis=2).prod(axis=0)
    keys, edge = np.unique(pairs[0].astype(np.int64) * len(points) + pairs[1], return_inverse=True)
    # Fixes may be far closer along a pass than the passes are to each other. An edge straight
    # across such a gap is long, but faces no wide angle, and has a triangle on either side.
    across = np.bincount(edge, cosine > _WIDE) == 2
    pairs = np.array(np.divmod(keys, len(points)))
    length = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
    kept: Integers = pairs[:, across | (length <= 1.6 * np.quantile(length, 0.75))]
    return kept


def _binned(points: Floats, angle: float) -> Integers:
    place = points @ [np.cos(angle), np.sin(angle)]
    # Rounding must not split a row of a grid between two bins.
    bins: Integers = ((place - place.min()) / np.ptp(place) * (_BINS - 1) + 0.3183).astype(int)
    return bins


def _crossings(low: Integers, high: Integers) -> Integers:
    """How many of these spans cross the line just above each bin."""
    return np.cumsum(np.bincount(low, minlength=_BINS) - np.bincount(high, minlength=_BINS))


def _direction(points: Floats, pairs: Integers, unlike: Flags) -> float:
    """The direction across which lines best part unlike neighbours, and those alone."""
    groups = [np.ascontiguousarray(pairs[:, kind]) for kind in (unlike, ~unlike)]

    def score(angle: float) -> float:
        place = _binned(points, angle)
        ends = (place.take(group) for group in groups)
        good, bad = (_crossings(np.minimum(*both), np.maximum(*both)) for both in ends)
        clean = (good**2 / np.maximum(good + bad, 1)).sum() / max(good.sum(), 1)
        return float(clean + (good - bad).max() / len(points) ** 0.5)

    best = max(np.radians(np.arange(0, 180, 2.0)), key=score)
    return float(max(best + np.radians(sorted(np.arange(-20, 21) / 10, key=abs)), key=score))


def _lines(places: Integers, pairs: Integers, unlike: Flags) -> list[Integers]:
    """For each axis, the bins above which a line is drawn. The cleanest are chosen first."""
    low, high = places[:, pairs].min(axis=1), places[:, pairs].max(axis=1)
    like = np.array(list(map(_crossings, low[:, ~unlike], high[:, ~unlike])))
    low, high, lines = low[:, unlike], high[:, unlike], list[tuple[int, int]]()
    while low.shape[1] > _STRAY / 2 * unlike.sum() and len(lines) < _MOST_LINES:
        good = np.array(list(map(_crossings, low, high)))
        axis, at = np.unravel_index((good**2 / (good + like + 1)).argmax(), good.shape)
        if not good[axis, at]:
            break
        lines.append((int(axis), int(at)))
        left = (low[axis] > at) | (high[axis] <= at)
        low, high = low[:, left], high[:, left]
    return [np.array(sorted(at for own, at in lines if own == axis)) for axis in (0, 1)]


def _evenness(lines: list[Integers]) -> float:
    """The narrowest band over the median one, on the axis where that is less."""
    widths = [np.diff([0, *own, _BINS]) for own in lines]
    return min(float(own.min() / np.median(own)) for own in widths)
