"""A workbook whose positions are on one sheet, and whose results are on others."""

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.errors import GeoxrError, refusal, warn
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.labels import counts_rows, row_counters
from geoxr.intake.long_table import WhereFound
from geoxr.io.join.matching import by_label, mostly_match, own_values, shared_labels, usual_key
from geoxr.io.join.merging import merged


def with_sheets(ds: xr.Dataset, table: Table, by: WhereFound) -> xr.Dataset:
    """The campaign of `table`, joined with each other sheet that is about its sites."""
    for name, sheet in table.sheets.items():
        if (key := _key(ds, table, sheet)) is None:
            continue
        title = notices.phrase("source.sheet", name=name)
        try:
            ds = merged(ds, by_label(ds, sheet, key.name, by, None, title), title)
        except GeoxrError as error:
            if any(map(sheet.matching, by)):
                raise refusal("source.in_sheet", sheet=name, cause=error.notice) from error
            warn(notices.warning("source.sheet_left_out", sheet=name, cause=error.notice))
    return ds


def _key(ds: xr.Dataset, table: Table, sheet: Table) -> Column | None:
    sites = ds["site"].to_numpy()
    if "source_name" in ds["site"].attrs or table.matching("site"):
        labels = [usual_key(ds, sheet)]
    else:
        # Without labels, the sites have the numbers that the rows had.
        numbered = [c.header for c in row_counters(table) if c.header and c.values[0] == 1]
        labels = [column for header in numbered for column in sheet.matching(header)]
    # Names are known by their values under any header. Numbers could be anything's.
    names = [column for column in sheet.columns if column.is_text and sites.dtype.kind in "OU"]
    for column in filter(None, [shared_labels(ds, sheet), *labels, *sheet.columns]):
        values = own_values(ds, column.name)
        values = sites if values is None and column in (*labels, *names) else values
        if values is None or values.dtype.kind == "f" or not pd.Index(values).is_unique:
            continue
        # A legend's rows are numbered too.
        short = counts_rows(column) and 2 * len(column.values) <= len(values)
        if not short and mostly_match(values, column.values):
            return column
    return None
