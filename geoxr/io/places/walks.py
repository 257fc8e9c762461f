"""The areas that tracks go round, though a walk may pause, overshoot or go round twice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal

# A walk that goes round less than this share of the ground that it closes in has crossed over.
_ROUND = 0.9
# A round that covers the first share of another is a second lap. Below the second it is a scrap.
_SAME, _SCRAP = 0.9, 1e-6
# A track that ends within this share of its length from its start is a round of its own.
_CLOSED = 0.05
_MOST_TRACKS = 1000


def walked_areas(lines: Any) -> list[Any]:
    """A polygon for each round of these projected lines. Lines that enclose nothing are dropped."""
    import shapely

    tracks = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
    if len(tracks) > _MOST_TRACKS:
        raise refusal("boundary.too_many_lines", count=len(tracks))
    rounds = (ring for ring in _rounds(list(map(shapely.get_coordinates, tracks))) if len(ring) > 2)
    areas: list[Any] = []
    for area in sorted(map(_enclosed, rounds), key=lambda area: -area.area):
        if not any(area.intersection(each).area > _SAME * each.area for each in areas):
            areas.append(area)
    if not areas or not areas[0].area:
        raise refusal("boundary.lines_enclose_nothing")
    return [area for area in areas if area.area > _SCRAP * areas[0].area]


def _rounds(tracks: list[Floats]) -> Iterator[Floats]:
    """The rings that come of linking the tracks' ends, the nearest first."""
    ends = np.array([track[at] for track in tracks for at in (0, -1)]).reshape(-1, 2)
    pairs, linked = np.transpose(np.triu_indices(len(ends), 1)), dict[int, int]()
    for at, track in enumerate(tracks):
        length = np.linalg.norm(np.diff(track, axis=0), axis=1).sum()
        if np.linalg.norm(track[-1] - track[0]) <= _CLOSED * length:
            linked |= {2 * at: 2 * at + 1, 2 * at + 1: 2 * at}
    for one, other in pairs[np.argsort(scipy.spatial.distance.pdist(ends), kind="stable")].tolist():
        if one not in linked and other not in linked:
            linked |= {one: other, other: one}
    left = set(range(len(tracks)))
    while left:
        end, legs = 2 * min(left), []
        while end // 2 in left:
            left.remove(end // 2)
            legs.append(tracks[end // 2][:: -1 if end % 2 else 1])
            end = linked[end ^ 1]
        yield np.vstack(legs)


def _enclosed(ring: Floats) -> Any:
    import shapely

    polygon = shapely.Polygon(ring)
    if polygon.is_valid:
        return polygon
    area = shapely.union_all(
        shapely.get_parts(shapely.polygonize([shapely.node(polygon.exterior)]))
    )
    if polygon.area < _ROUND * area.area:
        raise refusal("boundary.track_crosses_itself", detail=shapely.is_valid_reason(polygon))
    return area
