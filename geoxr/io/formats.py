"""The table in a file of any kind."""

import re
from pathlib import Path

import numpy as np

from geoxr.errors import refusal
from geoxr.intake.cells.headers import coordinate_axis
from geoxr.intake.cells.table import Table
from geoxr.io.features.deere import with_deere_metadata
from geoxr.io.features.gis import read_layer
from geoxr.io.files import Kind
from geoxr.io.read_options import Options
from geoxr.io.tables.delimited import read_delimited
from geoxr.io.tables.hemispheres import with_hemispheres
from geoxr.io.tables.workbook import read_workbook

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_POINT = re.compile(
    rf"(?:multi)?point ?z?m? ?\(+ ?{_NUMBER} {_NUMBER}[^,()]*\)+", re.IGNORECASE | re.ASCII
)


def read_table(path: Path, kind: Kind, options: Options) -> Table:
    """The rows of a text file or a workbook, or the points of a GIS file."""
    if kind is Kind.TEXT:
        options.allow_only(kind.value, "decimal", "separator", "encoding", "names")
        return _with_wkt_points(with_hemispheres(read_delimited(path, options)))
    if kind is Kind.WORKBOOK:
        options.allow_only(kind.value, "decimal", "sheet", "names")
        return _with_wkt_points(with_hemispheres(read_workbook(path, options)))
    if kind is Kind.RASTER:
        raise refusal("raster.lists_no_sites")
    layered = ["layer"] if kind in (Kind.GIS, Kind.KML) else []
    options.allow_only(kind.value, "decimal", "encoding", *layered)
    table = read_layer(path, kind, options, shape="Point").table(options)
    return with_deere_metadata(table, path, options.layer) if kind is Kind.GIS else table


def _with_wkt_points(table: Table) -> Table:
    """Take the points from a column such as "POINT (3 4)", as a GIS saves a layer to CSV."""
    roles = [role for column in table.columns if (role := coordinate_axis(column.header))]
    if {role.axis for role in roles} == {"x", "y"}:
        return table
    for column in table.columns:
        cells = column.values
        if column.is_text and cells.any() and all(_POINT.fullmatch(c) for c in cells if c):
            pairs = [m.groups() if (m := _POINT.match(c)) else ("nan", "nan") for c in cells]
            x, y = np.array(pairs, dtype=np.float64).T
            table.points = x, y
            table.columns.remove(column)
            break
    return table
