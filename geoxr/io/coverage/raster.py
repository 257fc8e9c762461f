"""Rasters: each place takes the value of its cell, or a summary of the cells within a radius."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits
from geoxr.errors import refusal
from geoxr.intake.assembly import measured
from geoxr.intake.cells.declared import class_names, decoded, named_classes
from geoxr.intake.cells.headers import tidy
from geoxr.intake.cells.table import Column, Table, take
from geoxr.intake.coordinates.crs import Floats, grid_mappings, own_mapping
from geoxr.intake.long_table import WhereFound
from geoxr.intake.selection import chosen_columns
from geoxr.intake.sources import plain_column, storable
from geoxr.intake.summaries import Summary, summary_of, warn_if_classes
from geoxr.io.coverage.cells import Cells, Window
from geoxr.io.coverage.circles import tree_of, within
from geoxr.io.coverage.codes import undeclared, warn_of_codes
from geoxr.io.coverage.points import summary

_DESCRIPTIONS = ("long_name", "source_name", "units", "standard_name", "categorical", "summary")
# The windows, and the cells of each, that show what a band holds: surer, against reading twice.
_PROBED_WINDOWS, _PROBED_CELLS = 4, 50_000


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
        raise refusal("raster.by_is_for_tables", dimensions=others or None)
    bands, places = list(grid.data_vars), np.column_stack([x, y])
    # Bands go by the same names and rules as a table's columns. Each holds its position.
    table = Table([_column(grid[band], at) for at, band in enumerate(bands)])
    variables: dict[str, xr.Variable] = {}
    layouts: dict[str | None, tuple[Cells, list[Window]]] = {}
    for column in chosen_columns(table, columns, []):
        band = grid[bands[column.values[0]]].variable.transpose(..., "y", "x")
        if (mapping := own_mapping(grid, band)) not in layouts:
            unused = [name for name in grid_mappings(grid) if mapping not in (None, name)]
            cells = Cells(grid.drop_vars(unused), campaign)
            layouts[mapping] = cells, list(cells.windows(x, y, radius))
        cells, windows = layouts[mapping]
        if radius is None:
            values = _sampled(band, column, cells, windows, places)[0]
            parts = [replace(column, values=values)]
        else:
            probe = _probe(band, cells, campaign, radius, windows)
            way = summary_of(column, probe)
            values, counts = _sampled(band, column, cells, windows, places, radius, way)
            if way is Summary.MEAN:
                warn_if_classes(column, probe, values)
            parts = summary(replace(column, values=values), counts, radius, way)
        dims = [*map(str, band.dims[:-2]), "site"]
        variables |= measured(parts, dims, [*others, *variables])
    used = {dim for variable in variables.values() for dim in variable.dims} - {"site"}
    coords = {
        dim: (dim, grid[dim].to_numpy(), {"long_name": dim} | storable(grid[dim].attrs))
        for dim in used
    }
    return xr.Dataset(variables, coords)


def _sampled(
    band: xr.Variable,
    column: Column,
    cells: Cells,
    windows: list[Window],
    places: Floats,
    radius: float | None = None,
    way: Summary = Summary.MEAN,
) -> tuple[Any, Any]:
    """The values and their counts, with the places last. Warns of a code that one rests on."""
    first = _layers(band.isel(y=slice(1), x=slice(1)))[..., 0]
    values = take(first, np.full(len(places), -1), axis=1)
    counts = np.zeros(values.shape, dtype=np.int64)
    codes = set[float]()
    for window in windows:
        part, at = _read(band, window), window.places
        layers = _layers(part)
        suspects = undeclared(part, layers.reshape(part.shape))
        coded = {code: flags.reshape(layers.shape).any(axis=0) for code, flags in suspects.items()}
        if radius is None:
            values[:, at] = layers[:, *window.cells]
            codes |= {code for code, flags in coded.items() if flags[*window.cells].any()}
            continue
        centres, arrays = cells.centres(window), list(layers.reshape(len(layers), -1))
        found = within(tree_of(centres), arrays, places[at], radius, [way] * len(arrays))
        values[:, at], counts[:, at] = zip(*found, strict=True)
        for code, flags in coded.items():
            if (tree_of(centres[flags.ravel()]).query(places[at])[0] <= radius).any():
                codes.add(code)
    if names := class_names(band):
        values, codes = named_classes(values, names), codes - names.keys()
    warn_of_codes(column.name, codes)
    return values.reshape(*band.shape[:-2], -1), counts.reshape(*band.shape[:-2], -1)


def _probe(
    band: xr.Variable, cells: Cells, campaign: xr.Dataset, radius: float, windows: list[Window]
) -> Any:
    """Some cells around the sites, so that a map's places are summarised as the sites were."""
    around = cells.windows(campaign["x"].to_numpy(), campaign["y"].to_numpy(), radius)
    chosen = list(itertools.islice(around, _PROBED_WINDOWS)) or windows[:_PROBED_WINDOWS]
    parts = [_layers(_read(band, window)).ravel() for window in chosen] or [np.empty(0)]
    return np.concatenate([part[:: part.size // _PROBED_CELLS + 1] for part in parts])


def _column(band: xr.DataArray, position: int) -> Column:
    attrs = storable({key: band.attrs[key] for key in _DESCRIPTIONS if key in band.attrs})
    if class_names(band.variable) or "flag_masks" in band.attrs:
        attrs["categorical"] = 1
    return Column(tidy(band.name), np.array([position]), attrs)


def _read(band: xr.Variable, window: Window) -> xr.Variable:
    part = band.isel(y=window.rows, x=window.columns)
    if part.size > 4 * limits.GRID_CELLS:
        raise refusal("raster.window_too_large", values=part.size)
    return part.load()


def _layers(part: xr.Variable) -> Any:
    """A window's true values, with any other dimensions flattened into the first."""
    values = decoded(part.load()).to_numpy()
    if values.dtype.kind not in "iuf":
        values = plain_column("", values.ravel()).values.reshape(values.shape)
    return values.reshape(math.prod(values.shape[:-2]), *values.shape[-2:])
