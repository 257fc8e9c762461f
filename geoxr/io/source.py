"""Whatever holds measurements, a file or an object, as a raster or as tables."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.declared import labelled
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.coordinates.axes import read_axes
from geoxr.intake.coordinates.crs import WGS84, grid_mapping, grid_mappings, parse_crs
from geoxr.intake.coordinates.placement import own_crs
from geoxr.intake.sources import site_dimension, to_table
from geoxr.io.archive import open_netcdf, read_netcdf
from geoxr.io.coverage.codes import with_codes
from geoxr.io.coverage.grids import as_dataset, as_rasters
from geoxr.io.coverage.raster_file import open_raster
from geoxr.io.files import Kind, kind_of, reading
from geoxr.io.gdal import is_bare_grid
from geoxr.io.places.targets import table_beside
from geoxr.io.read_options import NaValues, Options
from geoxr.notices import Notice


@dataclass
class Part:
    """A raster, or a table with the columns `by` that hold the dimensions that it came with."""

    content: Table | xr.Dataset
    by: tuple[str, ...] = ()

    @property
    def table(self) -> Table:
        """The table, or an empty column for each band, since bands are named as columns are."""
        if isinstance(self.content, Table):
            return self.content
        return Table([Column(str(name), np.empty(0)) for name in self.content.data_vars])


@dataclass(frozen=True)
class CodedFile:
    """A path with its codes for a missing value, for a call that takes no reading options."""

    path: Path
    na_values: NaValues

    def __fspath__(self) -> str:
        return str(self.path)


def title_of(source: object) -> str | Notice:
    """What a notice calls a source."""
    if isinstance(source, str | os.PathLike):
        return Path(os.fsdecode(source)).name
    return notices.phrase("source.in_memory")


@contextlib.contextmanager
def open_source(
    source: Any, campaign: xr.Dataset, options: Options, crs: Any = None
) -> Iterator[list[Part]]:
    """A source's parts. A raster is read as needed, so only within the block.

    `crs` states the system of the source's coordinates, in place of any that it states itself.
    """
    with contextlib.ExitStack() as stack:
        if not isinstance(source, str | os.PathLike):
            options.allow_only("memory")
            parts = _parts(source, campaign)
        else:
            file = stack.enter_context(reading(source))
            kind, name = kind_of(file), Path(os.fsdecode(source)).stem
            if kind is Kind.TEXT and options.names is None and is_bare_grid(file):
                kind = Kind.RASTER
            if kind is Kind.RASTER:
                options.allow_only(kind.value, "layer")
                parts = [Part(stack.enter_context(open_raster(file, name, options.layer)))]
            elif kind is Kind.NETCDF:
                options.allow_only(kind.value)
                grids = as_rasters(stack.enter_context(open_netcdf(file)), campaign, name)
                parts = list(map(Part, grids)) or _parts(read_netcdf(file), campaign)
            else:
                parts = [Part(table_beside(file, kind, campaign, options))]
        for part in parts:
            part.content = _declared(part.content, options, crs)
        yield parts


def _declared(content: Table | xr.Dataset, options: Options, crs: Any) -> Table | xr.Dataset:
    """With the user's coordinates, CRS and codes for a missing value."""
    if isinstance(content, Table):
        if options.x or options.y:
            axes = read_axes(content, options.x, options.y)
            content.crs = own_crs(content, axes) or (WGS84 if axes.named_degrees else None)
            content.columns = [c for c in content.columns if c not in axes.columns]
            content.points, content.areas = (axes.x, axes.y), None
        content.crs = crs or content.crs
        for column in content.columns:
            options.apply(column)
        return content
    if stated := parse_crs(crs):
        content = content.drop_vars(grid_mappings(content))
        content = content.assign_coords(crs=grid_mapping(stated))
    return with_codes(content, options.numbers)


def _parts(source: Any, campaign: xr.Dataset) -> list[Part]:
    if isinstance(source, xr.DataArray):
        source = as_dataset(source)
    if isinstance(source, pd.Series) and not hasattr(source, "geom_type"):
        source = source.to_frame(source.name or "value")
    if not isinstance(source, xr.Dataset):
        if isinstance(source, pd.DataFrame | pd.Series | Mapping | np.recarray):
            return [Part(to_table(source))]
        raise refusal("source.wrong_type", type=type(source).__name__)
    return list(map(Part, as_rasters(source, campaign))) or list(_long_tables(source))


def _long_tables(ds: xr.Dataset) -> Iterator[Part]:
    """A table for each set of dimensions that measurements have beside that of the sites."""
    dim = site_dimension(ds)
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, array in ds.data_vars.items():
        if dim in array.dims and "geoxr_step" not in array.attrs:
            others = tuple(str(each) for each in array.dims if each != dim)
            groups.setdefault(others, []).append(str(name))
    if () in groups or not groups:
        yield Part(to_table(ds))
    for others, names in groups.items():
        if not others:
            continue
        sizes = {each: ds.sizes[each] for each in (*others, dim)}
        coords = [
            str(k) for k, v in ds.coords.items() if v.dims == (dim,) and "geoxr_step" not in v.attrs
        ]
        flat = {
            name: cast(Any, labelled(ds[name].variable, name)).set_dims(sizes)
            for name in [*coords, *others, *names]
        }
        rows = xr.Dataset({k: ("row", v.to_numpy().ravel(), v.attrs) for k, v in flat.items()})
        rows = rows.assign_coords({key: ds.variables[key] for key in grid_mappings(ds)})
        yield Part(to_table(rows.assign_attrs(ds.attrs)), others)
