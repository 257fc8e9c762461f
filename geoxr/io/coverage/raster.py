"""Rasters: each place takes the value of its cell, or the mean of the cells within a radius."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits
from geoxr.errors import GeoxrError, warn
from geoxr.intake.assembly import measured
from geoxr.intake.crs import WGS84, Floats, parse_crs, stated_crs
from geoxr.intake.declared import decoded
from geoxr.intake.headers import tidy
from geoxr.intake.long_table import Rows, WhereFound
from geoxr.intake.matching import chosen_columns
from geoxr.intake.sources import plain_column, storable
from geoxr.intake.table import Column, Table, take
from geoxr.io.coverage.circles import tree_of, within
from geoxr.io.coverage.frame import Frame
from geoxr.io.coverage.points import summary
from geoxr.io.read_options import undeclared_code
from geoxr.text import listing

# The side of the squares that are read at once: fewer reads, against more memory and idle cells.
_TILE = 1024
_DESCRIPTIONS = ("long_name", "source_name", "units", "standard_name", "categorical")


def sample_raster(
    grid: xr.Dataset,
    campaign: xr.Dataset,
    x: Floats,
    y: Floats,
    by: Any,
    columns: Any,
    radius: float | None,
) -> xr.Dataset:
    """`grid` is on `y` and `x`, and is read only around the places. It keeps other dimensions."""
    others = [str(dim) for dim in grid.dims if dim not in ("x", "y")]
    if not (by is None or isinstance(by, WhereFound) or {*arguments.as_list(by)} <= {*others}):
        raise GeoxrError(
            "by= is for tables. A raster keeps the dimensions that it has beside x and y: "
            f"{listing(others) or 'none'}."
        )
    edges = {axis: _edges(grid, axis) for axis in "xy"}
    units = grid["x"].attrs.get("units")
    crs = stated_crs(grid) or parse_crs(WGS84 if str(units).startswith("degree") else None)
    bounds = np.array([end(edges[axis]) for end in (np.min, np.max) for axis in "xy"])
    frame = Frame.of(crs, bounds, campaign, units)
    windows = list(_windows(edges, frame, x, y, radius))
    bands = list(grid.data_vars)
    # Bands go by the same names and rules as a table's columns. Each holds its position.
    table = Table([_column(grid[band], at) for at, band in enumerate(bands)])
    variables: dict[str, xr.Variable] = {}
    for column in chosen_columns(table, columns, []):
        band = grid[bands[column.values[0]]].variable
        dims = [*(str(dim) for dim in band.dims if dim in others), "site"]
        shape = [band.sizes[dim] for dim in dims[:-1]]
        values = take(_read(band, slice(1), slice(1))[..., 0], np.full(len(x), -1), axis=1)
        counts = np.zeros(values.shape, dtype=np.int64)
        codes = set[str]()
        for places, rows, cells, inner in windows:
            window = _read(band, rows, cells)
            if radius is None:
                values[:, places] = window[:, inner[0], inner[1]]
            else:
                centres = np.meshgrid(grid["x"].to_numpy()[cells], grid["y"].to_numpy()[rows])
                points = np.column_stack(frame.outward(*(each.ravel() for each in centres)))
                near = np.column_stack([x[places], y[places]])
                found = within(tree_of(points), list(window.reshape(len(window), -1)), near, radius)
                values[:, places], counts[:, places] = zip(*found, strict=True)
            codes.update(_codes_in(values[:, places], window))
        for code in codes:
            warn(
                f"The raster {column.name!r} holds {float(code):g}, which was read as a number. If "
                f"it means missing, state it as the no-data value, or join with na_values={code}."
            )
        column = replace(column, values=values.reshape(*shape, -1))
        parts = [column] if radius is None else summary(column, counts.reshape(*shape, -1), radius)
        variables |= measured(parts, dims, [*others, *variables])
    used = {dim for variable in variables.values() for dim in variable.dims} - {"site"}
    coords = {
        dim: (dim, grid[dim].to_numpy(), {"long_name": dim} | storable(grid[dim].attrs))
        for dim in used
    }
    return xr.Dataset(variables, coords)


def _codes_in(sampled: Any, window: Any) -> Iterator[str]:
    """An undeclared code for no data, if it has pulled a sample below all the true cells."""
    if window.dtype.kind in "if" and (code := undeclared_code(window.ravel())):
        true = window[window > float(code)]
        if (sampled < (true.min() if true.size else np.inf)).any():
            yield code


def _column(band: xr.DataArray, position: int) -> Column:
    attrs = storable({key: band.attrs[key] for key in _DESCRIPTIONS if key in band.attrs})
    return Column(tidy(band.name), np.array([position]), attrs)


def _read(band: xr.Variable, rows: slice, cells: slice) -> Any:
    """A window's true values, with any other dimensions flattened into the first."""
    window = band.isel(y=rows, x=cells)
    if window.size > 4 * limits.GRID_CELLS:
        raise GeoxrError(
            f"Sampling the raster would read {window.size:,} values at once. Use a smaller "
            "radius=, or select fewer of its layers."
        )
    values = decoded(window.load()).transpose(..., "y", "x").to_numpy()
    if values.dtype.kind not in "iuf":
        values = plain_column("", values.ravel()).values.reshape(values.shape)
    return values.reshape(math.prod(values.shape[:-2]), *values.shape[-2:])


def _edges(grid: xr.Dataset, axis: str) -> Floats:
    centres = grid[axis].to_numpy()
    steps = np.diff(centres.astype(np.float64)) if centres.dtype.kind in "iuf" else np.zeros(1)
    if centres.size == 1 and "cell_size" in grid[axis].attrs:
        return np.asarray(centres + np.array([-0.5, 0.5]) * grid[axis].attrs["cell_size"])
    if axis not in grid.coords or not (steps.size and ((steps > 0).all() or (steps < 0).all())):
        raise GeoxrError(
            f"The raster's {axis} needs a coordinate of two or more numbers in order: the centres "
            "of its cells. Add one, or sort by it."
        )
    inner = centres[:-1] + steps / 2
    return np.concatenate([[inner[0] - steps[0]], inner, [inner[-1] + steps[-1]]])


def _cells(edges: Floats, values: Floats) -> Rows:
    """Each value's cell: -1 before the first, and their count after the last or for NaN."""
    sign = np.sign(edges[-1] - edges[0])
    cells = np.searchsorted(sign * edges, sign * values, side="right") - 1
    return np.asarray(cells - (values == edges[-1]))


def _windows(
    edges: dict[str, Floats], frame: Frame, x: Floats, y: Floats, radius: float | None
) -> Iterator[tuple[Rows, slice, slice, Rows]]:
    """Groups of places, the rows and columns that each needs, and their cells within those."""
    sizes = np.array([[len(edges[axis]) - 1] for axis in "yx"])
    reach = (
        [(0.0, 0.0)] if radius is None else radius * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    )
    moved = [frame.inward(x + east, y + north) for east, north in reach]
    corners = np.array([[_cells(edges["y"], v), _cells(edges["x"], u)] for u, v in moved])
    low, high = corners.min(axis=0), corners.max(axis=0)
    inside = np.flatnonzero(((high >= 0) & (low < sizes)).all(axis=0))
    low, high = np.maximum(low, 0), np.minimum(high, sizes - 1)
    tiles = low[0, inside] // _TILE * sizes[1] + low[1, inside] // _TILE
    order = np.argsort(tiles, kind="stable")
    for places in np.split(inside[order], np.flatnonzero(np.diff(tiles[order])) + 1):
        if places.size:
            start, stop = low[:, places].min(axis=1), high[:, places].max(axis=1) + 1
            rows, cells = (slice(int(a), int(b)) for a, b in zip(start, stop, strict=True))
            yield places, rows, cells, low[:, places] - start[:, None]
