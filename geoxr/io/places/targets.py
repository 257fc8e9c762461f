"""The places to predict at, in a campaign's coordinates."""

import contextlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoxr import limits, notices
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.assembly import assemble
from geoxr.intake.cells.conversion import metres
from geoxr.intake.cells.declared import decoded, with_decoded
from geoxr.intake.cells.headers import coordinate_axis
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.coordinates.axes import Axes, read_axes, stated_length
from geoxr.intake.coordinates.crs import grid_mappings, stated_crs, unit_metres, within_degrees
from geoxr.intake.coordinates.mixed_crs import in_one_crs
from geoxr.intake.coordinates.placement import Placement, follow, own_crs
from geoxr.intake.long_table import WhereFound
from geoxr.intake.sources import to_table
from geoxr.io.archive import read_netcdf
from geoxr.io.coverage.cells import ROTATION
from geoxr.io.coverage.codes import undeclared, warn_of_codes, with_codes
from geoxr.io.coverage.raster_file import open_raster
from geoxr.io.files import Kind, kind_of, reading, require_size
from geoxr.io.formats import read_table
from geoxr.io.join.sheets import with_sheets
from geoxr.io.read_options import NaValues, Options


def read_targets(at: Any, campaign: xr.Dataset, na_values: NaValues = None) -> xr.Dataset:
    """Points as a campaign on `site`, or a grid on ("y", "x").

    `at` is a path, a DataFrame, a GeoDataFrame, a mapping or a Dataset. `na_values` are the
    user's codes for a missing value in a file.
    """
    if isinstance(at, str | os.PathLike):
        with reading(at) as file:
            kind = kind_of(file)
            if kind is Kind.NETCDF:
                return read_targets(_without_codes(read_netcdf(file), na_values), campaign)
            if kind is Kind.RASTER:
                return read_targets(_raster(file, Path(os.fsdecode(at)).stem, na_values), campaign)
            return _points(table_in(file, kind, campaign, na_values), campaign)
    if isinstance(at, xr.DataArray):
        at = at.to_dataset(name=at.name or "value")
    if isinstance(at, xr.Dataset):
        at = in_one_crs(at)
        roles = {role.axis: (dim, role) for dim in at.dims if (role := coordinate_axis(str(dim)))}
        if len(roles) == 2:
            if roles["x"][1].kind == "degrees":
                raise refusal("places.grid_in_degrees")
            names = {dim: axis for axis, (dim, _) in roles.items() if dim != axis}
            # Before the renaming, which hides the coordinates that each grid mapping is for.
            at = at.drop_vars(grid_mappings(at)[1:])
            return _grid(at.rename(names), campaign)
    if isinstance(at, np.ndarray | list | tuple):
        at = _pairs(at)
    return _points(to_table(at), campaign)


def table_in(file: Path, kind: Kind, campaign: xr.Dataset, na_values: NaValues = None) -> Table:
    """The table in a file of places or of vertices, which takes few options."""
    if kind is Kind.NETCDF:
        return to_table(_without_codes(read_netcdf(file), na_values))
    try:
        return table_beside(file, kind, campaign, Options(na_values=na_values))
    except GeoxrError:
        # Two bare columns are x and y, as they are in an array.
        with contextlib.suppress(GeoxrError):
            return read_table(file, kind, Options(na_values=na_values, names=["x", "y"]))
        raise


def table_beside(file: Path, kind: Kind, campaign: xr.Dataset, options: Options) -> Table:
    """A file's table, whose coordinates may be named as the campaign's were."""
    x, y = (campaign[axis].attrs.get("source_name", axis) for axis in "xy")
    if not (options.x or options.y or (coordinate_axis(x) and coordinate_axis(y))):
        with contextlib.suppress(GeoxrError):
            table = read_table(file, kind, replace(options, x=x, y=y))
            # A GIS layer that lacks these columns would lose its geometry to their names.
            if table.points is not None or table.matching(x):
                return table
    return read_table(file, kind, options)


def _raster(file: Path, name: str, na_values: NaValues) -> xr.Dataset:
    with open_raster(file, name) as grid:
        if ROTATION in grid.attrs:
            raise refusal("places.rotated_raster")
        if (cells := grid.sizes["x"] * grid.sizes["y"]) > limits.GRID_CELLS:
            raise refusal("places.too_many_cells", cells=cells, limit=limits.GRID_CELLS)
        require_size(grid.nbytes)
        return _without_codes(grid.load(), na_values)


def _without_codes(ds: xr.Dataset, na_values: NaValues) -> xr.Dataset:
    """Codes in a grid are stored numbers, as for `join`. Those in a column are its values."""
    options = Options(na_values=na_values)
    coded = with_codes(ds, options.numbers)
    for name, array in ds.data_vars.items():
        if "geoxr_step" in array.attrs or array.ndim == 0:
            continue
        if array.ndim > 1 and "site" not in array.dims and array.dtype.kind in "iuf":
            band = coded.variables[name]
            warn_of_codes(name, undeclared(band, decoded(band, name).to_numpy()))
            ds[name] = band
        elif na_values is not None:
            plain = decoded(array.variable, name)
            ds[name] = plain.copy(data=options.blank(str(name), plain.to_numpy()))
    return ds


def locate(table: Table, campaign: xr.Dataset, what: str) -> tuple[Axes, Placement]:
    """A table's coordinates as it gives them, and in the campaign's system."""
    axes = _axes(table, campaign)
    crs = own_crs(table, axes)
    x, y = follow(_in_unit(axes, crs, campaign, what), crs, campaign, what)
    return axes, Placement(x, y, stated_crs(campaign))


def _in_unit(axes: Axes, crs: Any, campaign: xr.Dataset, what: str) -> Axes:
    """Coordinates in the unit of their own CRS, or else in the campaign's.

    Without a CRS, a unit that the campaign never had suggests another system, and is refused.
    """
    if crs is not None:
        return axes.in_unit(unit_metres(crs) if crs.is_projected else None)
    attrs = campaign["x"].attrs
    original = stated_length(str(attrs.get("source_name", "")))
    wanted = stated_length("", attrs.get("units")) or original
    known = [size for units in (wanted, original) if (size := metres(units))]
    for column, axis, units in zip(axes.columns, "xy", axes.lengths, strict=False):
        given = metres(units)
        if given and known and all(abs(given / size - 1) > 1e-4 for size in known):
            raise refusal(
                "places.other_units",
                what=what,
                column=column.name,
                units=units,
                axis=axis,
                wanted=wanted,
            )
    return axes.in_unit(metres(wanted))


def has_coordinates(table: Table, campaign: xr.Dataset) -> bool:
    """Whether a table says where its rows are, rightly or not."""
    roles = {role for column in table.columns if (role := coordinate_axis(column.header))}
    paired = len({role.kind for role in roles}) < len(roles)
    return paired or table.points is not None or bool(_own_names(table, campaign))


def _axes(table: Table, campaign: xr.Dataset) -> Axes:
    names = _own_names(table, campaign) if table.points is None else []
    return read_axes(table, *names, remedy=notices.remedy("places.name_coordinates"))


def _own_names(table: Table, campaign: xr.Dataset) -> list[str]:
    """The names that the campaign's coordinates had, if the table has them too."""
    for pair in [("x", "y"), ("longitude", "latitude")]:
        if all(name in campaign.coords for name in pair):
            names = [campaign[name].attrs.get("source_name", name) for name in pair]
            if all(len(table.matching(name)) == 1 for name in names):
                return names
    return []


def _points(table: Table, campaign: xr.Dataset) -> xr.Dataset:
    axes, placed = locate(table, campaign, "prediction points")
    lost = np.isnan(placed.x) & ~np.isnan(axes.x + axes.y)
    if lost.any():
        raise refusal("places.outside_crs", row=table.row(int(lost.argmax())))
    points = with_sheets(assemble(table, axes, placed), table, WhereFound())
    for axis in "xy":
        points[axis].attrs = dict(campaign[axis].attrs)
    return points


def _pairs(at: Any) -> dict[str, Any]:
    try:
        x, y = np.atleast_2d(np.asarray(at, dtype=np.float64)).T
    except (TypeError, ValueError) as error:
        raise refusal("places.wrong_shape") from error
    return {"x": x, "y": y}


def _grid(grid: xr.Dataset, campaign: xr.Dataset) -> xr.Dataset:
    names = [name for name, each in grid.variables.items() if {"x", "y"} & {*each.dims}]
    grid = with_decoded(grid, names, classes=True)
    for axis in "xy":
        values = grid[axis].to_numpy()
        numeric = axis in grid.coords and values.dtype.kind in "iuf" and values.size
        if not (numeric and np.isfinite(values).all() and len(np.unique(values)) == values.size):
            raise refusal("places.bad_grid_coordinate", axis=axis)
        if str(grid[axis].attrs.get("units")).startswith("degree"):
            raise refusal("places.grid_in_degrees")
    own, wanted = stated_crs(grid), stated_crs(campaign)
    if own is not None and own.is_geographic:
        raise refusal("places.grid_in_degrees")
    columns = tuple(Column(a, grid[a].to_numpy().astype(np.float64), grid[a].attrs) for a in "xy")
    lines = Axes(columns[0].values, columns[1].values, columns)
    lines = _in_unit(lines, own, campaign, "grid")
    grid = grid.assign_coords(x=lines.x, y=lines.y)
    corners = Axes(np.sort(grid["x"])[[0, -1]], np.sort(grid["y"])[[0, -1]])
    moved = follow(corners, own, campaign, "grid")
    # Two systems may differ in name only, as SIRGAS 2000 and WGS 84 do for one UTM zone.
    if not np.allclose(moved, (corners.x, corners.y), rtol=0, atol=0.01):
        if own is None or wanted is None or within_degrees(corners.x, corners.y).all():
            raise refusal("places.grid_in_degrees")
        raise refusal("places.grid_in_other_crs", own=own.name, wanted=wanted.name)
    single = [dim for dim, size in grid.sizes.items() if size == 1 and dim not in ("x", "y")]
    return grid.squeeze(single, drop=True).transpose("y", "x", ...)
