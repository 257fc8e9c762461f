"""A table of plain arrays: the form that every source takes on its way to a campaign."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.codes import Use, are_codes, changed_cells, may_be_codes, twins
from geoxr.intake.cells.headers import fold, split_units, suggestion, tidy
from geoxr.intake.cells.numbers import Numbers, scan, settle
from geoxr.intake.cells.values import MISSING, stray_cells
from geoxr.notices import Notice

# The fourth decimal that `cell_text` adds.
_PADDING = re.compile(r"(?<=\.\d\d[1-9])0$", re.MULTILINE)


@dataclass(eq=False)
class Column:
    """One column. `name` is its header, numbered if another column has the same.

    `written` has the cells of a column of numbers, one on each line, if a number changes any.
    """

    header: str
    values: NDArray[Any]
    attrs: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    written: str = ""

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind in "OU"

    @property
    def units(self) -> str | None:
        return self.attrs.get("units") or split_units(self.header)[1]

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """The column at these rows, with a missing value for -1."""
        return replace(self, values=take(self.values, rows), written="")

    def keep_codes(self, use: Use | None = None) -> None:
        """Go back to the cells as they were written, if they are labels such as 4.1 and 4.10."""
        cells = self.written.split("\n")
        if self.written and are_codes(self.header, cells, use):
            self.values = np.where(absent(self.values), "", np.array(cells, dtype=object))
            self.attrs, self.written = self.attrs | {"categorical": 1}, ""
            self.attrs.pop("equal_cells", None)
        elif self.written and may_be_codes(self.header, cells) and (both := twins(cells)):
            # A fit that takes the column for a factor warns of these.
            self.attrs = self.attrs | {"equal_cells": " and ".join(both)}


@dataclass
class Table:
    """Columns of equal length, with what their source says about them.

    `rows` are line numbers in the file, and `index` the labels of the rows. `points` are the
    coordinates of a GIS layer's geometry, and `identifiers` its features' own. `areas` are its
    polygons, whose centres the points then are. `sheets` are a workbook's other tables, by name.
    """

    columns: list[Column]
    rows: NDArray[np.int64] | None = None
    index: Column | None = None
    points: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
    crs: Any = None
    attrs: dict[str, Any] = field(default_factory=dict)
    identifiers: Column | None = None
    areas: NDArray[np.object_] | None = None
    sheets: dict[str, "Table"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.columns = _without_copies(self.columns)
        repeats = Counter(column.header for column in self.columns)
        seen: Counter[str] = Counter()
        for position, column in enumerate(self.columns, start=1):
            seen[column.header] += 1
            if not column.header:
                column.name = f"column_{position}"
            elif repeats[column.header] > 1:
                column.name = f"{column.header}_{seen[column.header]}"
            else:
                column.name = column.name or column.header

    def row(self, position: int) -> Notice:
        """Where the user finds the row at a position."""
        number = position + 1 if self.rows is None else self.rows[position]
        return notices.phrase("column.row", number=number)

    def matching(self, name: object) -> list[Column]:
        """The columns that a name could mean, from the closest kind of match that has any."""
        wanted = tidy(name)
        for found in (
            [c for c in self.columns if c.name == wanted],
            [c for c in self.columns if wanted in (c.header, c.attrs.get("source_name"))],
            [c for c in self.columns if split_units(c.header)[0] == wanted],
            [c for c in self.columns if fold(split_units(c.header)[0]) == fold(wanted) != ""],
            [c for c in [self.identifiers] if c and fold(c.header) == fold(wanted)],
        ):
            if found:
                return found
        return []

    def keep_codes(self, names: Iterable[object], use: Use) -> None:
        """Give the columns that the user named for labels the spelling that their cells have."""
        for name in names:
            for column in self.matching(name) if name is not None else []:
                column.keep_codes(use)

    def column(self, name: object, option: str) -> Column:
        """The one column that the user named in an option."""
        found = self.matching(name)
        if not found:
            hint = suggestion(str(name), (column.name for column in self.columns))
            raise refusal("column.unknown_in_option", given=(option, f'"{name}"'), choices=hint)
        if len(found) > 1:
            names = [column.name for column in found]
            raise refusal("column.ambiguous_in_option", given=(option, f'"{name}"'), columns=names)
        return found[0]


def absent(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Which values are missing: NaN, or empty text."""
    missing = pd.isna(values)
    return np.asarray(missing | (values == "") if values.dtype.kind in "OU" else missing)


def take(values: NDArray[Any], rows: NDArray[np.intp], axis: int = 0) -> NDArray[Any]:
    """Like `np.take`, but -1 gives a missing value, for which whole numbers become floats."""
    if (rows < 0).any():
        kind = values.dtype.kind
        blank = np.array("", object) if kind in "OUS" else np.array(np.nan)
        blank = np.array("NaT", values.dtype) if kind in "Mm" else blank
        shape = [1 if at == axis else size for at, size in enumerate(values.shape)]
        values = np.concatenate([values, np.broadcast_to(blank, shape)], axis=axis)
    return np.take(values, rows, axis=axis)


def _without_copies(columns: list[Column]) -> list[Column]:
    first: dict[str, Column] = {}
    kept = []
    for column in columns:
        twin = first.setdefault(column.header, column)
        numeric = twin.values.dtype.kind == column.values.dtype.kind == "f"
        if twin is column or not np.array_equal(twin.values, column.values, equal_nan=numeric):
            kept.append(column)
    return kept


def cell_text(value: object) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating):
        text = repr(float(value)).removesuffix(".0")
        # A fourth decimal keeps a true number from passing for one with a thousands mark.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def text_column(header: str, cells: Sequence[str], rows: NDArray[np.int64] | None) -> Column:
    """A column that stays text. If it is numbers with stray cells, note the first one's row."""
    levels = {cell: "" if cell in MISSING else tidy(cell) for cell in set(cells)}
    texts = [levels[cell] for cell in cells]
    attrs: dict[str, Any] = {}
    if rows is not None and (strays := stray_cells(texts)):
        attrs = {"stray_cell": strays[0], "stray_row": int(rows[texts.index(strays[0])])}
    return Column(header, np.array(texts, dtype=object), attrs)


def parse_columns(
    named_cells: Iterable[tuple[str, Sequence[str] | Numbers]],
    *,
    rows: NDArray[np.int64] | None = None,
    decimal: str | None = None,
    usual: str | None = ".",
    typed: bool = False,
) -> list[Column]:
    """Columns from their trimmed cells: numbers where every cell is one, and text otherwise.

    In a `typed` source, such as a workbook, `cell_text` wrote the decimal points, so they say
    nothing about the cells that a person typed as text. Plain numbers may come ready scanned.
    """
    columns = []
    scanned: list[tuple[Column, Numbers, str]] = []
    for header, cells in named_cells:
        if isinstance(cells, Numbers):
            numbers, cells = cells, []
        elif found := scan(cells):
            numbers = found
        else:
            columns.append(text_column(header, cells, rows))
            continue
        columns.append(Column(header, numbers.point, {"units": "%"} if numbers.percent else {}))
        if not numbers.percent and (written := changed_cells(cells)):
            columns[-1].written = _PADDING.sub("", written) if typed else written
            columns[-1].keep_codes()
            if columns[-1].is_text:
                continue
        doubtful = cells[int(numbers.ambiguous.argmax())] if cells else ""
        scanned.append((columns[-1], numbers, doubtful))
    marks = {mark for _, numbers, _ in scanned for mark in numbers.marks}
    for column, numbers, cell in scanned:

        def describe(at: int, header: str = column.header, cell: str = cell) -> dict[str, Any]:
            return {"column": header, "cell": cell, "row": at + 1 if rows is None else rows[at]}

        column.values = settle(
            numbers,
            decimal=decimal,
            elsewhere=marks - {"."} if typed else marks,
            usual=usual,
            describe=describe,
        )
    return columns
