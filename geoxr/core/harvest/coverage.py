"""The ground that the header covered, and what it covered twice (docs/methods.md, Yield logs).

Each reading's footprint is painted on a raster, which keeps the first reading to reach each cell.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoxr.core.harvest.track import Track, while_moving
from geoxr.core.runtime.arrays import Flags, Floats, Integers, blocks

# More cells across a swath would measure an overlap finer than a receiver places it.
_CELLS_ACROSS = 8
# These trade the raster's detail, and a little time, for memory.
_MOST_CELLS, _TESTED_AT_ONCE = 25_000_000, 500_000
# In swaths: a narrower sliver between passes is the receiver's drift, and counts as harvested.
_SLIVER = 0.5
# In swaths: the map goes on across a narrower gap, such as a pass that was not logged.
_BRIDGED = 1.25
# In square swaths: the map also goes on across a smaller hole, which would only speckle it.
_SMALL_HOLE = 12
# In spacings: a narrower gap among scattered readings is there by chance.
_UNSAMPLED = 4
_UNCUT = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Coverage:
    """The share of each footprint that was already cut, the area, and its outline for a map."""

    overlap: Floats
    area: float
    outline: Any


def cover(track: Track, swath: Floats, piece: Integers, width: float) -> Coverage:
    """The coverage by the readings whose `piece` of ground is not negative."""
    import shapely

    twice, cells = np.zeros((2, len(swath)))
    area, polygons = 0.0, []
    for each in np.unique(piece[piece >= 0]):
        rows = np.flatnonzero(piece == each)
        margin = 2 * max(width, swath[rows].max()) + track.steps[rows].max()
        low, high = track.points[rows].min(axis=0) - margin, track.points[rows].max(axis=0) + margin
        size = max(width / _CELLS_ACROSS, math.sqrt((high - low).prod() / _MOST_CELLS))
        shape = np.ceil((high - low) / size).astype(int) + 1
        first = np.full(shape.prod(), _UNCUT, np.int32)
        arc = np.cumsum(np.where(track.linked, track.steps, 2 * width))
        for reading, x, y in _footprints(track, swath, rows, low, size):
            cell = x * shape[1] + y
            np.minimum.at(first, cell, reading.astype(np.int32))
            # On the inside of a bend, a footprint lies on those just before it.
            np.add.at(twice, reading[arc[reading] - arc[first[cell]] > width], 1.0)
            np.add.at(cells, reading, 1.0)
        cut = (first != _UNCUT).reshape(shape)
        del first
        area += float(_closed(cut, _SLIVER * width / size).sum()) * size**2
        polygons += _polygons(_closed(cut, _BRIDGED * width / size), low, size)
    # One footprint holds too few cells for a share, so about half a swath's length is taken.
    window = 2 * round(width / while_moving(track.steps) / 4) + 1
    twice, cells = scipy.ndimage.uniform_filter1d([twice, cells], max(window, 3))
    solid = [
        shapely.Polygon(each.exterior, [ring for ring in each.interiors if _is_large(ring, width)])
        for each in shapely.get_parts(polygons)
    ]
    return Coverage(twice / np.maximum(cells, 1e-3), area, shapely.union_all(solid))


def ground_around(points: Floats, piece: Integers, spacing: float) -> Any:
    """The ground among readings that have no footprints, and lie about `spacing` apart."""
    import shapely

    polygons, margin = [], (_UNSAMPLED + 2) * spacing
    for each in np.unique(piece[piece >= 0]):
        own = points[piece == each]
        low, high = own.min(axis=0) - margin, own.max(axis=0) + margin
        size = max(spacing / 5, math.sqrt((high - low).prod() / _MOST_CELLS))
        cut = np.zeros(np.ceil((high - low) / size).astype(int) + 1, bool)
        cut[tuple(np.rint((own - low) / size).astype(int).T)] = True
        # The ground reaches a cell beyond the outer readings.
        cut = scipy.ndimage.maximum_filter(_closed(cut, _UNSAMPLED * spacing / size), 3)
        polygons += _polygons(cut, low, size)
    return shapely.union_all(polygons)


def _is_large(hole: Any, width: float) -> bool:
    return bool(hole.convex_hull.area > _SMALL_HOLE * width**2)


def _footprints(
    track: Track, swath: Floats, rows: Integers, low: Floats, size: float
) -> Iterator[tuple[Integers, Integers, Integers]]:
    """Readings in their order, each with the columns and rows of the cells that it covers.

    A footprint reaches halfway to the readings before and after. Neighbours share that edge, so
    that they tile a bend.
    """
    last = len(swath) - 1
    radius = (
        np.hypot(
            swath[rows], np.maximum(track.steps[rows], track.steps[np.minimum(rows + 1, last)])
        )
        / 2
    )
    reach = np.ceil(radius / size + 0.5).astype(int)
    for part in blocks(len(rows), _TESTED_AT_ONCE // int(2 * np.median(reach) + 1) ** 2):
        own, edges = rows[part], []
        here, heading = (track.points[own] - low) / size, track.heading[own]
        for sign, other in ((-1, np.maximum(own - 1, 0)), (1, np.minimum(own + 1, last))):
            joined = (track.linked[np.maximum(own, other)] & (own != other))[:, None]
            alone = here + sign * heading * track.steps[own, None] / size / 2
            middle = (here + (track.points[other] - low) / size) / 2
            edges.append((np.where(joined, middle, alone), heading + joined * track.heading[other]))
        half = swath[own, None] / size / 2 * np.abs(heading[:, ::-1]) + 0.5
        start = np.ceil(np.minimum(edges[0][0], edges[1][0]) - half).astype(int)
        counts = np.maximum(np.maximum(edges[0][0], edges[1][0]) + half - start + 1, 0).astype(int)
        sizes = counts.prod(axis=1)
        at = np.repeat(np.arange(len(own)), sizes)
        x, y = np.divmod(np.arange(len(at)) - (np.cumsum(sizes) - sizes)[at], counts[at, 1])
        x, y = x + start[at, 0], y + start[at, 1]
        behind, ahead, aside = (
            x * normal[at, 0] + y * normal[at, 1] - (point * normal).sum(axis=1)[at]
            for point, normal in (*edges, (here, heading[:, ::-1] * [-1, 1]))
        )
        wide = (swath[own] / size / 2)[at]
        inside = (behind >= 0) & (ahead < 0) & (aside >= -wide) & (aside < wide)
        yield own[at[inside]], x[inside], y[inside]


def _closed(cut: Flags, gap: float) -> Flags:
    """With gaps of up to so many cells filled."""
    size = 2 * max(round(gap / 2), 1) + 1
    closed: Flags = scipy.ndimage.minimum_filter(scipy.ndimage.maximum_filter(cut, size), size)
    return closed


def _polygons(cut: Flags, low: Floats, size: float) -> list[Any]:
    import contourpy
    import shapely

    found = []
    # The tracer takes some 30 bytes for each cell, so it gets a strip at a time.
    for part in blocks(len(cut) - 1, _TESTED_AT_ONCE * 4 // cut.shape[1]):
        strip = cut[part.start : part.stop + 1].T
        tracer = contourpy.contour_generator(z=strip, fill_type="OuterOffset")
        for points, offsets in zip(*tracer.filled(0.5, 2), strict=True):
            shell, *holes = np.split(np.add(points, [part.start, 0]), offsets[1:-1])
            found.append(shapely.Polygon(shell, holes).simplify(0))
    whole = shapely.union_all(found).simplify(1.0)
    return [shapely.transform(whole, lambda cells: low + size * cells)]
