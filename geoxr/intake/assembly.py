"""A campaign's Dataset from a table whose coordinates are settled."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr.intake.cells.headers import legal_name, length_units, split_units
from geoxr.intake.cells.limits import with_marks
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.coordinates.axes import Axes
from geoxr.intake.coordinates.crs import crs_units, grid_mapping, unbroken
from geoxr.intake.coordinates.placement import Placement
from geoxr.intake.labels import flawed_labels, read_labels
from geoxr.intake.storage.format_version import version_attrs


def assemble(table: Table, axes: Axes, placed: Placement, site: object = None) -> xr.Dataset:
    """Name and describe every column, on the dimension `site`."""
    labels, label_column, counters = read_labels(table, site, axes.columns, len(axes.x))
    coords = {"site": xr.Variable("site", labels, _attrs("site", label_column, "site"))}
    if label_column is None and (meant := flawed_labels(table, axes.columns)):
        coords["site"].attrs["in_place_of"] = meant.name
    coords |= _coordinates(axes, placed)
    used = [*axes.columns, label_column, *counters]
    columns = [c for c in table.columns if c not in used and not _restates(c, coords, axes)]
    variables = measured(columns, ["site"], coords, mapped=placed.crs is not None)
    degrees = [name for name, variable in variables.items() if is_degrees(variable.attrs)]
    coords |= {name: variables.pop(name) for name in degrees}
    return xr.Dataset(variables, coords, table.attrs | version_attrs())


def measured(
    columns: Sequence[Column], dims: Sequence[str], taken: Iterable[str], *, mapped: bool = False
) -> dict[str, xr.Variable]:
    """A variable for each column, under a name that NetCDF allows and that is not `taken`."""
    taken = {*taken, "crs"}
    # A header that is already a legal name has first claim on it.
    names = {}
    for column in sorted(columns, key=lambda column: legal_name(column.name) != column.header):
        name = legal_name(column.name)
        while name in taken:
            name += "_"
        taken.add(name)
        names[column] = name
    variables: dict[str, xr.Variable] = {}
    for column in columns:
        attrs = column_attrs(names[column], column)
        if mapped and not is_degrees(attrs):
            attrs["grid_mapping"] = "crs"
        variable = variables[names[column]] = xr.Variable(dims, column.values, attrs)
        if column.sides is not None:
            variables |= with_marks(names[column], variable, column.sides, {*taken, *variables})
    return variables


def column_attrs(name: str, column: Column) -> dict[str, Any]:
    """A column's long name, header and units, as the attributes of the variable `name`."""
    long_name, units = split_units(column.header or column.name)
    attrs = _attrs(name, column, long_name)
    if units and column.values.dtype.kind not in "Mm":
        attrs.setdefault("units", units)
    return attrs


def is_degrees(attrs: Mapping[Any, Any]) -> bool:
    """Whether a column is a longitude or a latitude that came beside planar coordinates."""
    return attrs.get("standard_name") in ("longitude", "latitude")


def _attrs(name: str, column: Column | None, long_name: str) -> dict[str, Any]:
    attrs = {"long_name": long_name}
    if column is not None:
        if column.header not in ("", name):
            attrs["source_name"] = column.header
        attrs |= column.attrs
    return attrs


def _coordinates(axes: Axes, placed: Placement) -> dict[str, xr.Variable]:
    coords = {}
    sources: tuple[Column | None, ...] = axes.columns or (None, None)
    for name, values, column in zip("xy", (placed.x, placed.y), sources, strict=True):
        column = column if placed.geographic is None else None
        attrs = _attrs(name, column, name)
        if placed.crs is not None:
            attrs["units"] = crs_units(placed.crs)
            attrs["standard_name"] = f"projection_{name}_coordinate"
        elif column is not None and (units := length_units(column.units)):
            # Without a CRS, y was converted to the unit of x.
            attrs["units"] = length_units(axes.lengths[0]) or units
        coords[name] = xr.Variable("site", values, attrs)
    if placed.geographic is not None:
        for name, values, units, column in [
            ("longitude", unbroken(axes.x), "degrees_east", sources[0]),
            ("latitude", axes.y, "degrees_north", sources[1]),
        ]:
            attrs = _attrs(name, column, name) | {"units": units, "standard_name": name}
            attrs["geographic_crs"] = placed.geographic.to_string()
            # In a formula, x and y stay the planar coordinates.
            if attrs.get("source_name") in ("x", "y"):
                del attrs["source_name"]
            coords[name] = xr.Variable("site", values, attrs)
    if placed.crs is not None:
        coords["crs"] = grid_mapping(placed.crs)
    return coords


def _restates(column: Column, coords: dict[str, xr.Variable], axes: Axes) -> bool:
    """Whether a GIS layer's attribute is a copy of its geometry, under a name that is taken."""
    if column.name not in coords or column.values.dtype.kind not in "iuf":
        return False
    given = {"x": axes.x, "y": axes.y, "longitude": axes.x, "latitude": axes.y}.get(column.name)
    return given is not None and any(
        np.allclose(column.values, values, rtol=1e-8, atol=0, equal_nan=True)
        for values in (given, coords[column.name].to_numpy())
    )
