"""The places to predict at, in a campaign's coordinates."""

import contextlib
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.assembly import assemble
from geoxr.intake.axes import Axes, read_axes
from geoxr.intake.crs import stated_crs
from geoxr.intake.headers import coordinate_axis, length_units
from geoxr.intake.placement import Placement, follow, own_crs
from geoxr.intake.sources import to_table
from geoxr.intake.table import Table
from geoxr.io.archive import read_netcdf
from geoxr.io.files import Kind, kind_of, reading
from geoxr.io.formats import read_table
from geoxr.io.read_options import Options


def read_targets(at: Any, campaign: xr.Dataset) -> xr.Dataset:
    """Points as a campaign on `site`, or a grid on ("y", "x").

    `at` is a path, a DataFrame, a GeoDataFrame, a mapping or a Dataset.
    """
    if isinstance(at, str | os.PathLike):
        with reading(at) as file:
            kind = kind_of(file)
            if kind is Kind.NETCDF:
                return read_targets(read_netcdf(file), campaign)
            return _points(table_in(file, kind, campaign), campaign)
    if isinstance(at, xr.DataArray):
        at = at.to_dataset(name=at.name or "value")
    if isinstance(at, xr.Dataset):
        roles = {role.axis: (dim, role) for dim in at.dims if (role := coordinate_axis(str(dim)))}
        if len(roles) == 2:
            if roles["x"][1].kind == "degrees":
                raise _in_degrees()
            names = {dim: axis for axis, (dim, _) in roles.items() if dim != axis}
            return _grid(at.rename(names), campaign)
    if isinstance(at, np.ndarray | list | tuple):
        at = _pairs(at)
    return _points(to_table(at), campaign)


def table_in(file: Path, kind: Kind, campaign: xr.Dataset) -> Table:
    """A file's table, whose coordinates may be named as the campaign's were."""
    if kind is Kind.NETCDF:
        return to_table(read_netcdf(file))
    names = [campaign[axis].attrs.get("source_name", axis) for axis in "xy"]
    if not all(map(coordinate_axis, names)):
        with contextlib.suppress(GeoxrError):
            return read_table(file, kind, Options(*names))
    return read_table(file, kind, Options())


def locate(table: Table, campaign: xr.Dataset, what: str) -> tuple[Axes, Placement]:
    """A table's coordinates as it gives them, and in the campaign's system."""
    axes = _axes(table, campaign)
    for column, axis in zip(axes.columns, "xy", strict=False):
        if table.crs is None:
            _require_unit(f"Column {column.name!r} of the {what}", column.units, campaign, axis)
    x, y = follow(axes, own_crs(table, axes), campaign, what)
    return axes, Placement(x, y, stated_crs(campaign))


def _require_unit(name: str, units: Any, campaign: xr.Dataset, axis: str) -> None:
    given, wanted = length_units(units), length_units(campaign[axis].attrs.get("units"))
    if given and wanted and given != wanted:
        raise GeoxrError(
            f"{name} is in {given}, but the campaign's {axis} is in {wanted}. Convert it."
        )


def _axes(table: Table, campaign: xr.Dataset) -> Axes:
    if table.points is None:
        for pair in [("x", "y"), ("longitude", "latitude")]:
            if all(name in campaign.coords for name in pair):
                names = [campaign[name].attrs.get("source_name", name) for name in pair]
                if all(len(table.matching(name)) == 1 for name in names):
                    return read_axes(table, *names)
    return read_axes(table, remedy="Name the coordinates x and y.")


def _points(table: Table, campaign: xr.Dataset) -> xr.Dataset:
    axes, placed = locate(table, campaign, "prediction points")
    lost = np.isnan(placed.x) & ~np.isnan(axes.x + axes.y)
    if lost.any():
        raise GeoxrError(
            f"The prediction point in {table.row(int(lost.argmax()))} lies outside the area of "
            "the campaign's CRS. Correct its coordinates."
        )
    points = assemble(table, axes, placed)
    for axis in "xy":
        points[axis].attrs = dict(campaign[axis].attrs)
    return points


def _pairs(at: Any) -> dict[str, Any]:
    try:
        x, y = np.atleast_2d(np.asarray(at, dtype=np.float64)).T
    except (TypeError, ValueError) as error:
        raise GeoxrError(
            "Prediction points are a table with x and y, or an array with shape (k, 2)."
        ) from error
    return {"x": x, "y": y}


def _grid(grid: xr.Dataset, campaign: xr.Dataset) -> xr.Dataset:
    for axis in "xy":
        values = grid[axis].to_numpy()
        numeric = axis in grid.coords and values.dtype.kind in "iuf" and values.size
        if not (numeric and np.isfinite(values).all() and len(np.unique(values)) == values.size):
            raise GeoxrError(
                f"The grid's dimension {axis!r} needs a coordinate of distinct, finite numbers: "
                "the centres of its cells."
            )
        if str(grid[axis].attrs.get("units")).startswith("degree"):
            raise _in_degrees()
        _require_unit(f"The grid's {axis}", grid[axis].attrs.get("units"), campaign, axis)
    grid = grid.assign_coords({axis: grid[axis].astype(np.float64) for axis in "xy"})
    own, wanted = stated_crs(grid), stated_crs(campaign)
    if own is not None and own.is_geographic:
        raise _in_degrees()
    corners = Axes(np.sort(grid["x"])[[0, -1]], np.sort(grid["y"])[[0, -1]])
    moved = follow(corners, own, campaign, "grid")
    # Two systems may differ in name only, as SIRGAS 2000 and WGS 84 do for one UTM zone.
    if not np.allclose(moved, (corners.x, corners.y), rtol=0, atol=0.01):
        if own is None or wanted is None:
            raise _in_degrees()
        raise GeoxrError(
            f"The grid is in {own.name}, but the campaign is in {wanted.name}. Resample the grid "
            "to the campaign's CRS, or pass its cells as a table of points."
        )
    single = [dim for dim, size in grid.sizes.items() if size == 1 and dim not in ("x", "y")]
    return grid.squeeze(single, drop=True).transpose("y", "x", ...)


def _in_degrees() -> GeoxrError:
    return GeoxrError(
        "The grid is in degrees, and would not stay a grid once projected. Resample it to the "
        "campaign's CRS, or pass its cells as points: grid.to_dataframe().reset_index()."
    )
