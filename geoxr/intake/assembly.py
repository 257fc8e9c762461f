"""A campaign's Dataset from a table whose coordinates are settled."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.intake.axes import Axes
from geoxr.intake.crs import crs_units, grid_mapping
from geoxr.intake.format_version import version_attrs
from geoxr.intake.headers import legal_name, length_units, split_units
from geoxr.intake.labels import read_labels
from geoxr.intake.placement import Placement
from geoxr.intake.table import Column, Table


def assemble(table: Table, axes: Axes, placed: Placement, site: object = None) -> xr.Dataset:
    """Name and describe every column, on the dimension `site`."""
    labels, label_column, counters = read_labels(table, site, axes.columns, len(axes.x))
    coords = {"site": xr.Variable("site", labels, _attrs("site", label_column, "site"))}
    coords |= _coordinates(axes, placed)
    used = [*axes.columns, label_column, *counters]
    columns = [c for c in table.columns if c not in used and not _restates(c, coords, axes)]
    taken = {*coords, "crs"}
    # A header that is already a legal name has first claim on it.
    names = {}
    for column in sorted(columns, key=lambda column: legal_name(column.name) != column.header):
        name = legal_name(column.name)
        while name in taken:
            name += "_"
        taken.add(name)
        names[column] = name
    variables = {}
    for column in columns:
        long_name, units = split_units(column.header or column.name)
        attrs = _attrs(names[column], column, long_name)
        if units and column.values.dtype.kind not in "Mm":
            attrs.setdefault("units", units)
        if attrs.get("standard_name") in ("longitude", "latitude"):
            coords[names[column]] = xr.Variable("site", column.values, attrs)
            continue
        if placed.crs is not None:
            attrs["grid_mapping"] = "crs"
        variables[names[column]] = xr.Variable("site", column.values, attrs)
    return xr.Dataset(variables, coords, table.attrs | version_attrs())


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
            attrs["units"] = units
        coords[name] = xr.Variable("site", values, attrs)
    if placed.geographic is not None:
        for name, values, units, column in [
            ("longitude", axes.x, "degrees_east", sources[0]),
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
