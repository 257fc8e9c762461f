"""What can be told of results from earlier releases, whose records have no `integrity`.

Their steps are a closed set, so a new step needs nothing here.
"""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.results.integrity.order import order_of
from geoxr.results.units import area_unit

_ASCENDING = ("zone_number", "lag", "replicate", "realization")
_LISTED = {"bound": ["lower", "upper"], "boot_derived": ["practical_range", "nugget_share"]}


def orders(ds: xr.Dataset, record: dict[str, Any]) -> dict[str, Any]:
    """The order of each dimension, where the format or a twin of the dimension tells it."""
    found: dict[str, Any] = {}
    for dim in (name for name in record["variables"] if isinstance(name, str) and name in ds.dims):
        if dim in _ASCENDING:
            found[dim] = "ascending"
        elif dim in _LISTED:
            found[dim] = _LISTED[dim]
        elif dim in ("grid_x", "grid_y") and dim in ds.variables:
            found[dim] = order_of(dim, ds.variables[dim]) or "ascending"
        elif f"{dim}_2" in ds.indexes:
            found[dim] = list(map(str, ds.get_index(f"{dim}_2")))
    return found


def together(record: dict[str, Any], dims: tuple[str, ...]) -> list[str]:
    """Of these extra dimensions, those whose labels a label's record was computed with."""
    return list(dims if "clustered" in record else record.get("shared", {}).get("dims", []))


def areas_differ(ds: xr.Dataset, step: str, record: dict[str, Any]) -> bool:
    """Whether the areas that `zones` or `average` stored are not those of the map."""
    if step == "zones":
        stored, found = ds["zone_area"].to_numpy().sum(), _places(ds, "zone_class")[2].sum()
    elif step == "average" and "shapes" in record:
        import shapely

        x, y, sizes, values = _places(ds, "pred_response_mean")
        polygons = shapely.from_wkt(record["shapes"])
        shapely.prepare(polygons)
        # The totals tell apart polygons of one size, which a reordering would exchange.
        size, mean = ds["average_size"].to_numpy(), ds["average_mean"].to_numpy()
        stored, weights = np.c_[size, np.nan_to_num(size * mean)], np.c_[sizes, sizes * values]
        found = np.array([weights[shapely.intersects_xy(each, x, y)].sum(0) for each in polygons])
    elif step == "average" and record.get("needs") != "zones":
        stored, found = ds["average_size"].to_numpy().sum(), _places(ds, "pred_mean")[2].sum()
    else:
        return False
    return not np.allclose(stored, found, rtol=1e-6, atol=0) and not np.isnan(found).any()


def _places(ds: xr.Dataset, name: str) -> tuple[Any, Any, Any, Any]:
    """The x, y, size and value of each place that has one. A single row of cells has no size."""
    if "location" in ds[name].dims:
        mapped = ds[name].notnull().to_numpy()
        x, y = (ds[f"pred_{axis}"].to_numpy()[mapped] for axis in "xy")
        return x, y, np.ones(len(x)), ds[name].to_numpy()[mapped]
    values = ds[name].transpose("grid_y", "grid_x").to_numpy()
    rows, columns = np.nonzero(~np.isnan(values))
    x, y = (ds[f"grid_{axis}"].to_numpy() for axis in "xy")
    width, height = (np.gradient(v) if len(v) > 1 else np.full(len(v), np.nan) for v in (x, y))
    sizes = area_unit(ds)[0] * np.abs(width[columns] * height[rows])
    return x[columns], y[rows], sizes, values[rows, columns]
