"""A workbook whose positions are on one sheet, and whose results are on others."""

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.errors import GeoxrError, warn
from geoxr.intake.labels import row_counters
from geoxr.intake.long_table import WhereFound
from geoxr.intake.matching import by_label, own_values, shared_numbers, usual_key
from geoxr.intake.merging import merged
from geoxr.intake.table import Column, Table


def with_sheets(ds: xr.Dataset, table: Table, by: WhereFound) -> xr.Dataset:
    """The campaign of `table`, joined with each other sheet whose rows are mostly its sites'."""
    for name, sheet in table.sheets.items():
        if (key := _key(ds, table, sheet)) is None:
            continue
        title = f"sheet {name!r}"
        try:
            ds = merged(ds, by_label(ds, sheet, key.name, by, None, title), title)
        except GeoxrError as error:
            if any(map(sheet.matching, by)):
                raise GeoxrError(f"In {title}: {error}") from error
            warn(f"Left out {title}. {error}")
    return ds


def _key(ds: xr.Dataset, table: Table, sheet: Table) -> Column | None:
    sites = ds["site"].to_numpy()
    if "source_name" in ds["site"].attrs or table.matching("site"):
        labels = [usual_key(ds, sheet)]
    else:
        # Without labels, the sites have the numbers that the rows had.
        numbered = [c.header for c in row_counters(table) if c.header and c.values[0] == 1]
        labels = [column for header in numbered for column in sheet.matching(header)]
    for column in filter(None, [*labels, *sheet.columns]):
        values = own_values(ds, column.name)
        values = sites if values is None and column in labels else values
        if values is not None and values.dtype.kind != "f" and pd.Index(values).is_unique:
            ours, theirs = shared_numbers(values, column.values)
            if 2 * (np.isin(theirs, ours) & (theirs >= 0)).sum() > len(theirs):
                return column
    return None
