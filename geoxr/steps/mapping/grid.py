"""The grid that `predict` lays over a field when it is given none."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from geoxr import limits, notices
from geoxr.core.model import footprint
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.notices import Notice

_DEFAULT_CELLS = 40_000
_MOST_ALONG = 2_000
# Fields that lie far apart share the default number of cells, unless the whole grid would then
# have more than this many, most of them empty.
_MOST_SPANNED = 1_000_000
# Gaps in less than this share of the hull move the map's mean too little for a warning.
_EMPTY = 0.05
_shared: ContextVar[tuple[Floats, Floats] | None] = ContextVar("shared extent", default=None)


def lay_out(
    sites: Floats,
    left_out: Floats,
    spacing: float | None,
    boundary: Any,
    ground: Integers | None = None,
    harvested: Any = None,
) -> tuple[Floats, Floats, float, Any]:
    """The cell centres along x and y, their spacing, and the area to predict in.

    That is by default what was `harvested`, or else the hull of each `ground` of the sites.
    """
    hulls = footprint.hulls(sites, np.zeros(len(sites), int) if ground is None else ground)
    if boundary is None and harvested is not None:
        boundary, (low, high) = harvested, _shared.get() or np.reshape(harvested.bounds, (2, 2))
    elif boundary is None:
        low, high = _shared.get() or extent(sites, left_out)
    else:
        low, high = _shared.get() or np.reshape(boundary.bounds, (2, 2))
    size = high - low
    if spacing is None:
        covered = size.prod()
        if len(hulls) > 1 and boundary is None and _shared.get() is None:
            boxes = sum(each.envelope.area for each in hulls)
            covered = np.clip(boxes, covered * _DEFAULT_CELLS / _MOST_SPANNED, covered)
        spacing = max(math.sqrt(covered / _DEFAULT_CELLS), size.max() / _MOST_ALONG)
        spacing = float(f"{spacing:.2g}")
    with np.errstate(over="ignore"):
        counts = np.maximum(np.ceil(size / spacing - 1e-9), 1)
        require_cells(float(counts.prod()), given=False)
    x, y = (
        middle + spacing * (np.arange(count) - (count - 1) / 2)
        for middle, count in zip((low + high) / 2, counts, strict=True)
    )
    if boundary is None:
        # Sites on one line have a hull that no cell's centre would fall in.
        hulls = [h if h.area > spacing * h.length / 2 else h.buffer(spacing) for h in hulls]
        boundary = footprint.joined(hulls, sites)
    return x, y, spacing, boundary


def gap_warnings(sites: Floats, ground: Integers, unit: str | None) -> Iterator[Notice]:
    """The warning that the grounds' hulls are a poor stand-in for the fields."""
    areas = [each.area for each in footprint.hulls(sites, ground)]
    if not any(areas):
        return
    shares, distances = np.array(
        [
            footprint.gaps(sites[ground == each]) if area else (0.0, 0.0)
            for each, area in zip(np.unique(ground), areas, strict=True)
        ]
    ).T
    share = float(np.average(shares, weights=areas))
    if share >= _EMPTY:
        far = float(f"{distances[shares > 0].min():.2g}")
        yield notices.warning("map.empty_hull", share=share, distance=far, unit=unit or None)


def extent(sites: Floats, left_out: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest corner of the grid for these sites."""
    # Sites that were left out still count, unless they are far off, so that a refit without a few
    # of them has the same grid and its map can be compared.
    reach = np.ptp(sites, axis=0).max() / 4
    near = (left_out >= sites.min(axis=0) - reach) & (left_out <= sites.max(axis=0) + reach)
    points = np.vstack([sites, left_out[near.all(axis=1)]])
    return points.min(axis=0), points.max(axis=0)


@contextmanager
def spanning(corners: Floats) -> Iterator[None]:
    """Lay grids over all these corners, so that maps from different sites have the same cells."""
    token = _shared.set((corners.min(axis=0), corners.max(axis=0)))
    try:
        yield
    finally:
        _shared.reset(token)


def require_cells(count: float, given: bool = True) -> None:
    """Refuse more cells than the limit, in a grid that was given or in geoxr's own."""
    remedy = notices.remedy("map.coarser_grid" if given else "map.larger_spacing")
    limits.require_room(notices.phrase("map.grid"), count, "cells", limits.GRID_CELLS, remedy)
