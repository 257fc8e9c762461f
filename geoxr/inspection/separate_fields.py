"""Whether a campaign holds several fields: by a column that names them, or by the gaps between."""

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.model import footprint
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.inspection.occasions import per_site
from geoxr.intake.cells.headers import fold, words_of
from geoxr.intake.cells.table import absent
from geoxr.intake.repeats import groups
from geoxr.notices import Notice
from geoxr.results.units import length_unit

_WORDS = "field fld talhao talhoes gleba lote paddock potrero campo schlag pivo pivot chacra"
_NAMING = {*_WORDS.split(), "fieldid", "fieldno", "fieldname"}
# A field needs about this many sites for a map, and such fields must hold this share of all.
_FEWEST, _MOST_SITES = 15, 0.9
# Groups are apart if the gap is this many of the sites' spacings, and this share of the smaller
# one's width. Less would part a survey at a road or a waterway, or a log at a skipped pass.
_SPACINGS, _OF_WIDTH = 4, 0.25
# More places than this would not move a gap, and take longer to triangulate.
_MOST_PLACES = 20_000


class SeparateFields(NamedTuple):
    """The `column` that names them, if one does, and the least `gap` if they lie apart."""

    fields: int
    column: str | None
    gap: float | None

    def notice(self, ds: xr.Dataset) -> Notice:
        gap = (self.gap, length_unit(ds))
        return notices.warning(
            "farm.separate_fields", count=self.fields, column=self.column, gap=gap
        )


def separate_fields(ds: xr.Dataset) -> SeparateFields | None:
    """None for one field, and for fields that the campaign's dimensions already tell apart."""
    points = np.column_stack([ds["x"], ds["y"]])
    kept = np.flatnonzero(np.isfinite(points).all(axis=1))
    kept = kept[:: len(kept) // _MOST_PLACES + 1]
    if len(kept) < 2 * _FEWEST or _are_labels(ds):
        return None
    columns = {name: own[kept] for name, own in _columns(ds).items()}
    columns = {name: groups([own]) for name, own in columns.items() if not absent(own).all()}
    columns = {name: codes for name, codes in columns.items() if _count(codes) > 1}
    for name, codes in columns.items():
        named = not _NAMING.isdisjoint([fold(name), *words_of(name)])
        if named and not footprint.overlap(points[kept], codes):
            return SeparateFields(int(codes.max()) + 1, name, None)
    if (apart := _apart(points[kept])) is None:
        return None
    codes, gap = apart
    alike = (
        n for n, own in columns.items() if groups([own, codes]).max() == own.max() == codes.max()
    )
    return SeparateFields(_count(codes), next(alike, None), gap)


def _columns(ds: xr.Dataset) -> dict[str, np.ndarray]:
    """Each column's value at each site. Of several seasons, the first that has one gives it."""
    found = per_site(ds)
    for name, array in ds.data_vars.items():
        if array.ndim > 1 and "site" in array.dims and "geoxr_step" not in array.attrs:
            cells = array.transpose(..., "site").to_numpy().reshape(-1, ds.sizes["site"])
            found[str(name)] = cells[(~absent(cells)).argmax(axis=0), np.arange(cells.shape[1])]
    return found


def _are_labels(ds: xr.Dataset) -> bool:
    """Whether no site has values at two labels, as when the fields are a dimension."""
    arrays = (v for v in ds.data_vars.values() if v.ndim > 1 and "site" in v.dims)
    counts = [int(v.count(set(v.dims) - {"site"}).max()) for v in arrays if v.dtype.kind == "f"]
    return bool(counts) and max(counts) <= 1


def _count(codes: Integers) -> int:
    """How many of these groups could be mapped, or 0 if they leave out many sites."""
    sizes = np.bincount(codes)
    large = sizes >= _FEWEST
    return int(large.sum()) if sizes[large].sum() >= _MOST_SITES * len(codes) else 0


def _apart(points: Floats) -> tuple[Integers, float] | None:
    """Each site's group and the least gap, where wide gaps part the sites into several."""
    places, place = np.unique(points, axis=0, return_inverse=True)
    if len(places) < 2 * _FEWEST or (step := footprint.spacing(places)) is None:
        return None
    triangles = scipy.spatial.Delaunay(places - places.mean(axis=0)).simplices
    a, b = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    lengths = np.linalg.norm(places[a] - places[b], axis=1)
    near = lengths <= _SPACINGS * step
    links = scipy.sparse.coo_array((np.ones(near.sum()), (a[near], b[near])), (len(places),) * 2)
    codes = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    if _count(codes) < 2:
        return None
    large = np.bincount(codes) >= _FEWEST
    between = (codes[a] != codes[b]) & large[codes[a]] & large[codes[b]]
    if not between.any():
        return None
    hulls = footprint.hulls(places[large[codes]], codes[large[codes]])
    gap, width = float(lengths[between].min()), min(np.sqrt(hull.area) for hull in hulls)
    # A transect has no width, and is no field.
    return (codes[place.ravel()], gap) if width > step and gap >= _OF_WIDTH * width else None
