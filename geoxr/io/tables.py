"""The table in a file of any kind."""

from pathlib import Path

from geoxr.io.delimited import read_delimited
from geoxr.io.files import Kind
from geoxr.io.gis import read_layer
from geoxr.io.options import Options
from geoxr.io.workbook import read_workbook
from geoxr.model.table import Table


def read_table(path: Path, kind: Kind, options: Options) -> Table:
    """The rows of a text file or a workbook, or the points of a GIS file."""
    if kind is Kind.TEXT:
        options.allow_only(kind.value, "decimal", "separator", "encoding")
        return read_delimited(path, options)
    if kind is Kind.WORKBOOK:
        options.allow_only(kind.value, "decimal", "sheet")
        return read_workbook(path, options)
    options.allow_only(kind.value, "decimal", "encoding", *(["layer"] if kind is Kind.GIS else []))
    return read_layer(path, kind, options, shape="Point").points(options)
