"""The labels of a table's sites."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.headers import LABEL_NAMES, fold, is_label_name
from geoxr.intake.cells.table import Column, Table, absent
from geoxr.notices import Notice

_COUNTERS = {"", "no", "nr", "num", "numero", "index", "obs", "rownumber", "rownames", "rowid"}
_NEARLY_ALL = 0.75


def read_labels(
    table: Table, site: object, taken: tuple[Column, ...], count: int
) -> tuple[NDArray[Any], Column | None, list[Column]]:
    """The sites' labels, the column that gave them, and the columns that only number the rows."""
    first = [c for c in table.columns[:1] if c not in taken and fold(c.header) in _COUNTERS]
    counters = [column for column in row_counters(table) if column not in taken]
    if site is not None:
        column = table.column(site, "site")
        return _required(table, column), column, counters
    named = label_columns(table, taken)
    index = [] if table.index is None else [table.index]
    # Identifiers that count from zero are the row positions that a program added.
    own = [c for c in [table.identifiers] if c and not np.array_equal(c.values, np.arange(count))]
    for column in [
        *(c for c in index if c.header),
        *named,
        *own,
        *(c for c in index + first if not c.header),
    ]:
        labels = _as_labels(column)
        if labels is None or not pd.Index(labels).is_unique:
            continue
        # Unnamed numbers that include zero are the row positions that pandas adds.
        if column.header or labels.dtype.kind == "U" or labels.min() > 0:
            return labels, column, counters
    return np.arange(1, count + 1), None, counters


def flawed_labels(table: Table, taken: Collection[Column]) -> Column | None:
    """The column that was meant to label the sites, but has a few repeats or gaps."""
    for column in filter(None, [*label_columns(table, taken), table.identifiers]):
        distinct = len(pd.unique(column.values[~absent(column.values)]))
        if column in table.columns and distinct >= _NEARLY_ALL * len(column.values):
            return column
    return None


def renumbering_note(ds: xr.Dataset) -> Notice | None:
    """The note that the sites were numbered, if their own labels have repeats or gaps."""
    name = ds["site"].attrs.get("in_place_of")
    return notices.note("campaign.renumbered", column=name) if name else None


def label_columns(table: Table, taken: Collection[Column]) -> list[Column]:
    """The columns with a header that site labels usually have, the likeliest first."""
    found = (c for c in table.columns if c not in taken and is_label_name(c.header))
    return sorted(found, key=lambda column: LABEL_NAMES.index(fold(column.header)))


def row_counters(table: Table) -> list[Column]:
    """The first column, if it only numbers the rows."""
    return [c for c in table.columns[:1] if fold(c.header) in _COUNTERS and counts_rows(c)]


def require_filled(
    table: Table, column: Column, code: str, rows: NDArray[np.intp] | None = None
) -> None:
    """Refuse an empty cell in a column of labels, or in these rows of it, with this code."""
    empty = np.flatnonzero(absent(column.values))
    if (empty := empty if rows is None else np.intersect1d(empty, rows)).size:
        raise refusal(code, column=column.name, row=table.row(empty[0]))


def counts_rows(column: Column) -> bool:
    values = column.values
    if values.dtype.kind not in "iu" or not values.size or values[0] not in (0, 1):
        return False
    steps = np.diff(values)
    return bool((steps == 1).all() if column.header else (steps > 0).all())


def _as_labels(column: Column) -> NDArray[Any] | None:
    values = column.values
    if column.is_text:
        return None if (values == "").any() else values.astype(str)
    if values.dtype.kind in "iuf" and (np.abs(values) < 2**63).all() and not (values % 1).any():
        return values.astype(np.int64)
    return None


def _required(table: Table, column: Column) -> NDArray[Any]:
    require_filled(table, column, "campaign.no_site_label")
    labels = _as_labels(column)
    labels = column.values.astype(str) if labels is None else labels
    repeated = pd.Index(labels).duplicated()
    if repeated.any():
        at = int(repeated.argmax())
        raise refusal(
            "campaign.repeated_label",
            column=column.name,
            label=str(labels[at]),
            first=table.row(int((labels == labels[at]).argmax())),
            second=table.row(at),
        )
    return labels
