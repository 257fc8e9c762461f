"""Telling a raster from other Datasets, and bringing it to one form."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import warn
from geoxr.intake.cells.headers import coordinate_axis
from geoxr.intake.columns import selected_labels
from geoxr.intake.coordinates.axes import stated_length
from geoxr.intake.coordinates.crs import grid_mappings, own_mapping
from geoxr.io.coverage.cells import ENDS

# What GDAL, xarray and rioxarray call a band that has no name.
_UNNAMED = ("Band1", "__xarray_dataarray_variable__", "band_data")
_STANDARD = {
    "longitude": "x",
    "latitude": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}


def as_dataset(array: xr.DataArray) -> xr.Dataset:
    """An array without a name takes that of its file."""
    name = array.name or Path(str(array.encoding.get("source", "value"))).stem
    return array.to_dataset(name=name).assign_attrs(
        {"crs": array.attrs["crs"]} if "crs" in array.attrs else {}
    )


def as_rasters(ds: xr.Dataset, campaign: xr.Dataset, name: str | None = None) -> list[xr.Dataset]:
    """For each grid, the variables that lie on it, with its dimensions as `x` and `y`.

    A dimension of one label is dropped, unless the campaign has it too.
    """
    grids: dict[tuple[Hashable, Hashable], list[Hashable]] = {}
    for key, band in ds.data_vars.items():
        axes = {axis: dim for dim in band.dims if (axis := _axis(ds, dim))}
        if len(axes) == 2:
            grids.setdefault((axes["x"], axes["y"]), []).append(key)
    # A grid without coordinates cannot be sampled, which is an error only if there is no other.
    grids = {dims: bands for dims, bands in grids.items() if {*dims} <= {*ds.coords}} or grids
    used = {dim for bands in grids.values() for key in bands for dim in ds[key].dims}
    if grids and (
        others := [
            key
            for key, band in ds.data_vars.items()
            if len({*band.dims} - used) > 1 and "geoxr_step" not in band.attrs
        ]
    ):
        warn(notices.warning("raster.variables_left_out", names=others))
    return [_raster(ds, {"x": x, "y": y}, bands, campaign, name) for (x, y), bands in grids.items()]


def _raster(
    ds: xr.Dataset,
    axes: dict[str, Hashable],
    bands: list[Hashable],
    campaign: xr.Dataset,
    name: str | None,
) -> xr.Dataset:
    dims = {dim for key in bands for dim in ds[key].dims}
    kept = {*bands, *dims, *grid_mappings(ds)}
    grid = ds.drop_vars([key for key in ds.variables if key not in kept])
    grid = grid.set_coords(grid_mappings(grid)).copy()
    for key in bands:
        # The names by which a band tells its grid mapping from another are about to change.
        if mapping := own_mapping(ds, ds.variables[key]):
            grid[key].attrs["grid_mapping"] = mapping
    grid = grid.rename({dim: axis for axis, dim in axes.items() if dim != axis})
    for axis, dim in axes.items():
        grid = grid.assign_coords(_ends(ds, dim, axis))
        if axis in grid.coords and (units := stated_length(str(dim))):
            grid[axis].attrs.setdefault("units", units)
    if (role := coordinate_axis(str(axes["x"]))) and role.kind == "degrees" and "x" in grid.coords:
        grid["x"] = grid["x"].assign_attrs({"units": "degrees_east"} | grid["x"].attrs)
    shared = {"x", "y", *campaign.indexes, *selected_labels(campaign)}
    single = [dim for dim, size in grid.sizes.items() if size == 1 and dim not in shared]
    grid = grid.squeeze(single, drop=True)
    # A grid mapping may have a dimension of its own.
    grid = grid.assign_coords(
        {key: ((), 0, ds[key].attrs) for key in grid_mappings(ds) if key not in grid.variables}
    )
    source = ds.encoding.get("source")
    if len(bands) == 1 and bands[0] in _UNNAMED and (name or source):
        grid = grid.rename({bands[0]: name or Path(str(source)).stem})
    return _with_bands_apart(grid) if "band" in grid.dims else grid


def _axis(ds: xr.Dataset, dim: Hashable) -> str | None:
    role = coordinate_axis(str(dim))
    attrs = ds.variables[dim].attrs if dim in ds.variables else {}
    if role:
        return role.axis
    by_units = {"degreeeast": "x", "degreee": "x", "degreenorth": "y", "degreen": "y"}
    units = str(attrs.get("units")).lower().replace("degrees", "degree").replace("_", "")
    by_axis = {"X": "x", "Y": "y"}.get(str(attrs.get("axis")))
    return _STANDARD.get(str(attrs.get("standard_name"))) or by_units.get(units) or by_axis


def _ends(ds: xr.Dataset, dim: Hashable, axis: str) -> dict[str, xr.Variable]:
    """The lower and upper ends of the cells, from CF's `bounds`, if those hold the centres."""
    centres = ds.variables.get(dim)
    if centres is None:
        return {}
    bounds = ds.variables.get(str((centres.encoding | centres.attrs).get("bounds")))
    if bounds is None or dim not in bounds.dims or bounds.size != 2 * centres.size:
        return {}
    lower, upper = np.sort(bounds.transpose(dim, ...).to_numpy().astype(np.float64)).T
    # Arithmetic on a coordinate leaves its bounds behind.
    if not ((lower <= centres.to_numpy()) & (centres.to_numpy() <= upper)).all():
        return {}
    return dict(zip(ENDS[axis], (xr.Variable(axis, end) for end in (lower, upper)), strict=True))


def _with_bands_apart(grid: xr.Dataset) -> xr.Dataset:
    """A variable for each band, as a GeoTIFF's are, from the one that rioxarray stacks them in."""
    apart = {}
    for key, array in grid.data_vars.items():
        if "band" not in array.dims:
            continue
        for at, label in enumerate(grid["band"].to_numpy().tolist()):
            attrs = {
                attr: value[at] if _per_band(attr, value, grid.sizes["band"]) else value
                for attr, value in array.attrs.items()
            }
            described = attrs.get("long_name") != array.attrs.get("long_name")
            name = attrs["long_name"] if described else label if isinstance(label, str) else None
            name = name if name and name not in apart else f"{key}_{at + 1}"
            apart[name] = array.isel(band=at, drop=True).assign_attrs(attrs)
    return grid.drop_dims("band").assign(apart)


def _per_band(attr: Hashable, value: object, count: int) -> bool:
    whole = ("valid_range", "flag_values", "flag_masks", "flag_meanings")
    return attr not in whole and isinstance(value, tuple | list) and len(value) == count
