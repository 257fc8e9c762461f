"""Opening a campaign from a file."""

import os
from collections.abc import Sequence
from typing import Any, cast

import xarray as xr

from geoxr import arguments
from geoxr.intake.campaign import campaign, from_table, with_columns_changed
from geoxr.intake.cells.limit_cells import DetectionLimit
from geoxr.intake.cells.spellings import warn_of_spellings
from geoxr.intake.long_table import WhereFound
from geoxr.io.archive import read_netcdf
from geoxr.io.farm import fields_in, read_farm, read_field
from geoxr.io.files import Kind, kind_of, reading
from geoxr.io.formats import read_table
from geoxr.io.join.sheets import with_sheets
from geoxr.io.read_options import NaValues, Options


@arguments.refusing_unknown
def open_campaign(
    path: str | os.PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    site: str | None = None,
    by: str | Sequence[str] | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    na_values: NaValues = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    names: str | Sequence[str] | None = None,
    detection_limit: DetectionLimit = None,
) -> xr.Dataset:
    """Read a campaign from a text table, a workbook, a GIS file of points or a NetCDF archive.

    An ordinary file needs no options. One that could be read in two ways gives a `GeoxrError`
    that names the option that settles it. The result is in memory, and the file is closed.
    The archive of many fields gives their `xarray.DataTree`.

    Parameters
    ----------
    path
        CSV, TSV or other text; xlsx, xls or ods; GeoPackage, shapefile (zipped too), GeoJSON,
        KML, KMZ or GPX; or NetCDF.
    x, y, crs, site, by
        As in `geoxr.campaign`.
    sheet, layer
        The name of a workbook's sheet, or of a GIS file's layer, if several hold sites. In the
        archive of many fields, `layer` names the one to open.
    na_values
        More codes for a missing value, such as ``-9999`` or ``["lost", "NS"]``.
    decimal
        ``"."`` or ``","``: the decimal mark in cells such as ``1.234``, where their column does
        not show it.
    separator
        The character between a text table's cells, or ``"tab"`` or ``"space"``.
    encoding
        The encoding of text that is not UTF-8, UTF-16 or Windows-1252, such as ``"cp850"``.
    names
        A name for each column of a table that has no header, such as ``["x", "y", "yield"]`` or
        ``"x,y,yield"``. They replace a header that is there.
    detection_limit
        The limit of cells such as ``ND`` and ``<LD``, which state none: a number, or one for each
        column, as in ``{"Cd": 0.1}`` or ``"Cd=0.1"``. Cells such as ``<0.1`` need no option.
    """
    options = Options(
        x, y, sheet, layer, na_values, decimal, separator, encoding, names, detection_limit
    )
    options.labels = [site, *arguments.as_list(by)]
    with reading(path) as file:
        kind = kind_of(file)
        if kind is Kind.NETCDF:
            of_farm = bool(fields_in(file))
            options.allow_only(kind.value, *["layer"] * of_farm)
            if of_farm and layer is None:
                # Released programs are typed for a Dataset, which every other file gives.
                return cast(xr.Dataset, read_farm(file))
            ds = read_field(file, layer) if of_farm else read_netcdf(file)
            ds = campaign(ds, x=x, y=y, crs=crs, site=site, by=by)
            ds = with_options(ds, options)
        else:
            table = read_table(file, kind, options)
            alone = from_table(table, x=x, y=y, crs=crs, site=site, by=by)
            ds = with_sheets(alone, table, WhereFound([] if by is None else arguments.as_list(by)))
            warn_of_spellings(ds, alone)
    ds.encoding["source"] = str(file)
    return ds


def with_options(ds: xr.Dataset, options: Options) -> xr.Dataset:
    """The campaign with the user's codes missing in its measurements, and with their limits."""
    given = options.na_values or options.limits
    return with_columns_changed(ds, options.apply) if given else ds
