"""A source's measurements at any places. `join` asks at the sites, and `predict` on its grid."""

from typing import Any

import xarray as xr

from geoxr.errors import refusal
from geoxr.intake.cells.table import Table
from geoxr.intake.coordinates.crs import Floats
from geoxr.io.coverage.points import sample_points
from geoxr.io.coverage.polygons import sample_polygons
from geoxr.io.coverage.raster import sample_raster


def sample(
    source: Table | xr.Dataset,
    campaign: xr.Dataset,
    x: Floats,
    y: Floats,
    *,
    by: Any = None,
    columns: Any = None,
    radius: float | None = None,
) -> xr.Dataset:
    """Variables whose last dimension, `site`, lists the places, and missing where there is none.

    `source` is a part from `open_source`. The places are in the campaign's coordinates.
    """
    if isinstance(source, xr.Dataset):
        return sample_raster(source, campaign, x, y, by, columns, radius)
    if source.areas is None:
        return sample_points(source, campaign, x, y, by, columns, radius)
    if radius is not None:
        raise refusal("join.radius_with_polygons")
    return sample_polygons(source, campaign, x, y, by, columns)
