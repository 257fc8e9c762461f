"""The harvester's path: stray fixes, headings and passes (docs/methods.md, Yield logs)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Flags, Floats, Integers

# A step of this many usual ones is a jump. Fewer would take a fast stretch for one.
_JUMP = 4.0
# A receiver that loses its place for more readings than this is not bridged.
_LONGEST_GLITCH = 30
# Readings within this many pass spacings of each other are on one piece of ground, and a piece with
# less than this share of them is no field. Larger values would join fields, or drop a small one.
_REACH, _STRAY = 8.0, 0.01
# The heading changes by this much within one pass spacing in a turn, but not along a contour.
_TURN = np.radians(45)
# A machine stands if it moves less than this share of its brisk pace.
_STANDING = 0.15
_PROBES, _SEARCHED = 1000, 160


@dataclass(frozen=True)
class Track:
    """Readings in the order of harvest.

    Attributes
    ----------
    points
        Their places, smoothed along the path, and bridged where the fix went astray.
    linked
        Whether the machine came to each straight from the one before.
    steps
        The length of that way, or the usual length where it did not.
    heading
        A unit vector for each.
    astray
        Whether the logged fix is off the path.
    """

    points: Floats
    linked: Flags
    steps: Floats
    heading: Floats
    astray: Flags

    @classmethod
    def of(cls, fixes: Floats, breaks: Flags, interval: Floats) -> Self:
        """The path through these fixes, which is known to be broken before each of `breaks`."""
        steps = lengths(fixes)
        speed = while_moving(steps / interval)
        usual = speed * np.maximum(interval, np.median(interval))
        points, astray = _bridged(fixes, breaks, _JUMP * usual)
        linked = ~breaks & (lengths(points) <= _JUMP * usual)
        linked[0] = False
        first, last = bounds(~linked)
        rows = np.arange(len(points))
        # An even window leaves the ends of a pass where they are.
        half = np.minimum(np.minimum(rows - first, last - rows), 1)
        share = (interval[rows] / (interval[rows] + interval[rows + half]))[:, None]
        points = (
            points + 2 * ((1 - share) * points[rows - half] + share * points[rows + half])
        ) / 3
        steps = lengths(points)
        steps = np.where(linked, steps, np.where(last > rows, np.roll(steps, -1), speed * interval))
        ahead = points[np.minimum(rows + 2, last)] - points[np.maximum(rows - 2, first)]
        return cls(points, linked, steps, _unit(ahead), astray)

    @property
    def across(self) -> Floats:
        """A unit vector to the left of each heading."""
        return self.heading[:, ::-1] * [-1, 1]

    def spacing(self, cutting: Flags) -> float | None:
        """The usual distance between neighbouring passes, if there are any."""
        rows = np.flatnonzero(cutting & (self.steps > 0.3 * while_moving(self.steps)))
        if len(rows) < 10:
            return None
        probes = rows[:: -(-len(rows) // _PROBES)]
        tree = scipy.spatial.KDTree(self.points[rows], balanced_tree=False)
        near = rows[tree.query(self.points[probes], min(_SEARCHED, len(rows)))[1]]
        offsets = self.points[near] - self.points[probes, None]
        aside = np.einsum("pkd,pd->pk", offsets, self.across[probes])
        along = np.einsum("pkd,pd->pk", offsets, self.heading[probes])
        parallel = np.abs(np.einsum("pkd,pd->pk", self.heading[near], self.heading[probes])) > 0.9
        beside = parallel & (np.abs(along) <= np.abs(aside)) & (np.abs(near - probes[:, None]) > 3)
        sides = [np.where(beside & (s * aside > 0), s * aside, np.inf).min(axis=1) for s in (1, -1)]
        found = np.concatenate(sides)[np.isfinite(sides).ravel()]
        return float(np.median(found)) if 4 * len(found) > len(probes) else None

    def turning(self, width: float) -> Flags:
        """Whether each reading is in a turn, for a machine of this width."""
        arc = np.cumsum(self.steps)
        reach, rows = max(width, 1.5 * while_moving(self.steps)), np.arange(len(arc))
        first, last = bounds(~self.linked)
        behind = np.clip(np.searchsorted(arc, arc - reach), first, rows)
        ahead = np.clip(np.searchsorted(arc, arc + reach), rows, last)
        before, after = self.points - self.points[behind], self.points[ahead] - self.points
        sizes = np.hypot(*before.T), np.hypot(*after.T)
        measurable = np.minimum(arc - arc[behind], arc[ahead] - arc) > reach / 3
        bent = (before * after).sum(axis=1) < np.cos(_TURN) * sizes[0] * sizes[1]
        turning: Flags = measurable & bent
        return turning


def lengths(points: Floats) -> Floats:
    """The distance to each point from the one before, and 0 for the first."""
    found: Floats = np.hypot(*np.diff(points, axis=0, prepend=points[:1]).T)
    return found


def while_moving(values: Floats) -> float:
    """The median step or speed, less those of a machine that stands while its fix wanders."""
    values = values[values > 0]
    if not values.size:
        return 0.0
    return float(np.median(values[values > _STANDING * np.quantile(values, 0.9)]))


def bounds(starts: Flags) -> tuple[Integers, Integers]:
    """For each row, the first and the last of its run. A run begins at each of `starts`."""
    edges = np.append(0, np.flatnonzero(starts[1:]) + 1)
    sizes = np.diff(edges, append=len(starts))
    return np.repeat(edges, sizes), np.repeat(edges + sizes - 1, sizes)


def is_path(points: Floats) -> bool:
    """Whether the rows follow one another as a machine's readings do."""
    points = points[lengths(points) > _STANDING * while_moving(lengths(points))]
    if len(points) < 10:
        return False
    arc = np.cumsum(lengths(points))
    straightness = np.hypot(*(points[4:] - points[:-4]).T) / (arc[4:] - arc[:-4])
    return bool(np.median(straightness) > 0.8)


def is_interleaved(points: Floats) -> bool:
    """Whether the rows alternate between two paths, for a minute or more in all."""
    ahead = np.array([np.hypot(*(np.roll(points, -lag, axis=0) - points).T) for lag in (1, 2, 3)])
    nearest = ahead.min(axis=0)
    # A machine that stands makes zigzags of no length, and a stray fix makes only one.
    zigzag = (ahead[0] > 2 * nearest) & (nearest > 0.5 * while_moving(nearest))
    sustained = scipy.ndimage.uniform_filter1d(zigzag * 1.0, 31) > 0.35
    return bool(sustained.sum() > min(120, len(points) / 4))


def pieces(points: Floats, width: float) -> Integers:
    """The piece of ground of each point, from 0 for the largest, or -1 for stray points."""
    cells = np.floor((points - points.min(axis=0)) / (_REACH * width)).astype(np.int64)
    keys = cells[:, 0] * (cells[:, 1].max() + 1) + cells[:, 1]
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    pairs = scipy.spatial.KDTree(cells[first]).query_pairs(1.5, output_type="ndarray")
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(first),) * 2)
    piece = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][cell]
    counts = np.bincount(piece)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    found: Integers = np.where(counts > _STRAY * counts.max(), ranks, -1)[piece]
    return found


def _bridged(fixes: Floats, breaks: Flags, longest: Floats) -> tuple[Floats, Flags]:
    """The fixes with each short excursion replaced by a straight line, and which those were."""
    jumps = np.flatnonzero((lengths(fixes) > longest) & ~breaks)
    astray, resumed = np.zeros(len(fixes), bool), 0
    for at, start in enumerate(jumps):
        for end in jumps[at + 1 : at + 1 + _LONGEST_GLITCH] if start > resumed else ():
            if end - start > _LONGEST_GLITCH or breaks[start:end].any():
                break
            gap, out = np.hypot(*(fixes[[end, start]] - fixes[start - 1]).T)
            if gap < min(out, (end - start + 1) * longest[start] / 2):
                astray[start:end], resumed = True, end
                break
    rows, points = np.arange(len(fixes)), fixes.copy()
    for axis in points.T:
        axis[astray] = np.interp(rows[astray], rows[~astray], axis[~astray])
    return points, astray


def _unit(vectors: Floats) -> Floats:
    """Each of length 1. One of no length takes the direction of the last that has any."""
    sizes = np.hypot(*vectors.T)
    known = np.maximum.accumulate(np.where(sizes > 0, np.arange(len(sizes)), (sizes > 0).argmax()))
    return np.where(
        sizes[known, None] > 0, vectors[known] / np.maximum(sizes[known, None], 1e-300), [1, 0]
    )
