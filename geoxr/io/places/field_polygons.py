"""Which of a boundary's polygons belong to which field: by a column, or else by place."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoxr import notices
from geoxr.core.model import footprint
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import warn
from geoxr.intake.cells.headers import fold
from geoxr.io.places.boundary import Boundary

# A label has sampled a polygon if it did so at least this densely, beside its main polygon and
# beside the other labels. Less would give a field its neighbour's ground for a few stray fixes,
# and more would take from it a part that was sampled thinly.
_SAMPLED = 0.2
# More sites than this would not move the line between two fields.
_MOST_SEEDS = 2000


@dataclass(frozen=True, eq=False)
class Matching:
    """For each label and polygon, whether it `owns` it, and the `share` of its sites inside."""

    boundary: Boundary
    owns: Flags
    share: Floats

    @classmethod
    def of(cls, boundary: Boundary, sites: Mapping[Any, Floats], column: str = "") -> Self:
        """`sites` has the points of each label, and `column` is the one that gave the labels."""
        import shapely

        polygons = np.array(boundary.polygons, dtype=object)
        shapely.prepare(polygons)
        inside = [shapely.intersects_xy(polygons[:, None], *own.T) for own in sites.values()]
        share = np.array([own.sum(axis=1) / max(own.shape[1], 1) for own in inside])
        named = _by_column(boundary, list(sites), share, column)
        placed = _by_place(polygons, share) & ~named.any(axis=0)
        return cls(boundary, np.where(named.any(axis=1, keepdims=True), named, placed), share)

    @property
    def separate(self) -> bool:
        """Whether some label lacks a polygon that holds much of another, as seasons do not."""
        main = (self.owns & (self.share >= _SAMPLED)).any(axis=0)
        return not self.owns[
            np.ix_(np.flatnonzero(self.share.any(axis=1)), np.flatnonzero(main))
        ].all()


def field_areas(boundary: Boundary, sites: Mapping[Any, Floats], column: str) -> list[Any]:
    """Each field's polygons as one, or None. Fields that lie side by side divide a common one."""
    import shapely

    points, labels = list(sites.values()), np.array(list(map(str, sites)))
    if boundary.sampled:
        return sampled_grounds(points) or [footprint.outline(own) for own in points]
    parts: list[list[Any]] = [[] for _ in sites]
    owns = Matching.of(boundary, sites, column).owns
    for polygon, owners in zip(boundary.polygons, map(np.flatnonzero, owns.T), strict=True):
        pieces, theirs = [polygon] * len(owners), [points[at] for at in owners]
        if len(owners) > 1 and not _overlap(theirs):
            warn(notices.warning("farm.shared_polygon", column=column, labels=labels[owners]))
            pieces = _divided(polygon, theirs)
        for at, piece in zip(owners, pieces, strict=True):
            parts[at].append(piece)
    areas = [shapely.union_all(own) or None for own in parts]
    if lacking := [label for label, area in zip(labels, areas, strict=True) if area is None]:
        warn(notices.warning("farm.without_polygon", column=column, labels=lacking))
    taken = shapely.union_all(areas)
    if free := sum((each & taken).area < 0.01 * each.area for each in boundary.polygons):
        warn(notices.note("farm.unsampled_polygons", count=free))
    return areas


def sampled_grounds(sites: list[Floats]) -> list[Any]:
    """The ground that each label's sites cover, less what is nearer to another's.

    The list is empty if the labels lie on top of each other.
    """
    import shapely

    if _overlap(sites):
        return []
    grounds = [(footprint.outline(own) or hull_of(own)) if len(own) else None for own in sites]
    nearest = _divided(shapely.union_all(grounds), sites)
    return [own and (own & near).buffer(0) for own, near in zip(grounds, nearest, strict=True)]


def hull_of(sites: Floats) -> Any:
    """The ground between the sites. Sites on a line, or at one place, are given some width."""
    (hull,) = footprint.hulls(sites, np.zeros(len(sites), int))
    return hull if hull.area else hull.buffer(hull.length / 100 or 1.0)


def label_key(value: Any) -> str:
    """A label in a form that is the same in two files, such as for 7, 7.0 and "07".

    >>> label_key("Talhão 07") == label_key("talhao  07"), label_key("07") == label_key(7.0)
    (True, True)
    """
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = " ".join("".join(letters).casefold().split())
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def _by_column(boundary: Boundary, labels: Sequence[Any], share: Floats, column: str) -> Flags:
    """The polygons that the best column gives each label, where its sites bear that out."""
    best, doubted = np.zeros(share.shape, bool), list[Any]()
    keys = np.array(list(map(label_key, labels)))
    for header in sorted(boundary.columns, key=lambda header: fold(header) != fold(column)):
        named = keys[:, None] == np.array(list(map(label_key, boundary.columns[header])))
        # A column that only counts the polygons may have the same numbers as the fields.
        fits = (named * share).sum(axis=1) >= np.maximum(share.max(axis=1) / 2, 1e-9)
        wrong = named.any(axis=1) & ~fits & share.any(axis=1)
        same = bool(column) and fold(header) == fold(column)
        if same:
            doubted = [label for label, is_wrong in zip(labels, wrong, strict=True) if is_wrong]
        if fits.sum() > best.any(axis=1).sum() and (same or not wrong.any()):
            best = named & fits[:, None]
    if doubted:
        warn(notices.warning("farm.named_elsewhere", column=column, labels=map(str, doubted)))
    return best


def _by_place(polygons: Any, share: Floats) -> Flags:
    import shapely

    areas = shapely.area(polygons)
    share = share * ~_is_surrounding(polygons, share)
    density = share / np.where(areas > 0, areas, np.inf)
    usual = density[np.arange(len(share)), share.argmax(axis=1)]
    dense = density >= _SAMPLED * usual[:, None]
    owns = (share > 0) & dense & (share >= _SAMPLED * share.max(axis=0))
    # A field whose sites all lie beside the polygons, but for a stray, has none.
    return np.asarray(owns & ((owns * share).sum(axis=1) >= _SAMPLED)[:, None])


def _is_surrounding(polygons: Any, share: Floats) -> Flags:
    """Which polygons are a farm's outline, drawn around the polygons of its fields."""
    held = share > 0.5
    several = held.sum(axis=0) > 1
    fewer = held.sum(axis=0)[None, :] < held.sum(axis=0)[:, None]
    return np.array(
        [
            several[at] and held[held[:, at]][:, fewer[at]].any(axis=1).all()
            for at in range(len(polygons))
        ]
    )


def _overlap(sites: list[Floats]) -> bool:
    filled = [own for own in sites if len(own)]
    ground = np.repeat(np.arange(len(filled)), list(map(len, filled)))
    return footprint.overlap(np.vstack(filled), ground)


def _divided(polygon: Any, sites: list[Floats]) -> list[Any]:
    """The part of a polygon that is nearest to each field's sites."""
    import shapely

    sites = [own[:: len(own) // _MOST_SEEDS + 1] for own in sites]
    points, first = np.unique(np.vstack(sites), axis=0, return_index=True)
    field = np.repeat(np.arange(len(sites)), list(map(len, sites)))[first]
    diagram = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=polygon, ordered=True)
    cells = shapely.make_valid(shapely.get_parts(diagram))
    return [(shapely.union_all(cells[field == at]) & polygon).buffer(0) for at in range(len(sites))]
