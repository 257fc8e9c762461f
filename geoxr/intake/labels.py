"""The labels of a table's sites."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoxr.errors import GeoxrError
from geoxr.intake.headers import fold
from geoxr.intake.table import Column, Table

_THINGS = "site sample amostra muestra ponto punto point sitio plot parcela station"
_LABELS = [
    "site",
    "id",
    *(
        form
        for thing in _THINGS.split()
        for form in (thing, f"{thing}id", f"id{thing}", f"{thing}no", f"no{thing}")
    ),
    "fid",
    "objectid",
]
_COUNTERS = {"", "no", "nr", "num", "numero", "index", "obs", "rownumber", "rownames", "rowid"}


def read_labels(
    table: Table, site: object, taken: tuple[Column, ...], count: int
) -> tuple[NDArray[Any], Column | None, list[Column]]:
    """The sites' labels, the column that gave them, and the columns that only number the rows."""
    free = [column for column in table.columns if column not in taken]
    first = [c for c in table.columns[:1] if c in free and fold(c.header) in _COUNTERS]
    counters = [column for column in first if _counts_rows(column)]
    if site is not None:
        column = table.column(site, "site")
        return _required(table, column), column, counters
    named = sorted(
        (column for column in free if fold(column.header) in _LABELS),
        key=lambda column: _LABELS.index(fold(column.header)),
    )
    index = [] if table.index is None else [table.index]
    for column in [
        *(c for c in index if c.header),
        *named,
        *(c for c in index + first if not c.header),
    ]:
        labels = _as_labels(column)
        if labels is None or not pd.Index(labels).is_unique:
            continue
        # Unnamed numbers that include zero are the row positions that pandas adds.
        if column.header or labels.dtype.kind == "U" or labels.min() > 0:
            return labels, column, counters
    return np.arange(1, count + 1), None, counters


def _counts_rows(column: Column) -> bool:
    values = column.values
    if values.dtype.kind not in "iu" or values[0] not in (0, 1):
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
    empty = column.values == "" if column.is_text else pd.isna(column.values)
    if empty.any():
        raise GeoxrError(
            f"Column {column.name!r} gives no site label in {table.row(int(empty.argmax()))}. "
            "Fill it in, or leave site= out to number the sites."
        )
    labels = _as_labels(column)
    labels = column.values.astype(str) if labels is None else labels
    repeated = pd.Index(labels).duplicated()
    if repeated.any():
        at = int(repeated.argmax())
        raise GeoxrError(
            f"Column {column.name!r} has the site label {str(labels[at])!r} in both "
            f"{table.row(int((labels == labels[at]).argmax()))} and {table.row(at)}. "
            "Make the labels unique, or leave site= out to number the sites."
        )
    return labels
