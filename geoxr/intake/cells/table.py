"""A table of plain arrays: the form that every source takes on its way to a campaign."""

import datetime
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.codes import (
    Use,
    are_codes,
    may_be_codes,
    twins,
)
from geoxr.intake.cells.headers import fold, split_units, suggestion, tidy
from geoxr.intake.cells.limit_cells import (
    limit_texts,
)
from geoxr.intake.cells.limits import Sides, marks_name
from geoxr.notices import Notice


@dataclass(eq=False)
class Column:
    """One column. `name` is its header, numbered if another column has the same.

    `written` has the cells of a column of numbers, one on each line, if a number changes any.
    `sides` is -1 where the true value is below the number, 1 where above, and 0 elsewhere.
    """

    header: str
    values: NDArray[Any]
    attrs: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    written: str = ""
    sides: Sides | None = None

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind in "OU"

    @property
    def units(self) -> str | None:
        return self.attrs.get("units") or split_units(self.header)[1]

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """The column at these rows, with a missing value for -1."""
        sides = None if self.sides is None else np.append(self.sides, np.int8(0))[rows]
        return replace(self, values=take(self.values, rows), written="", sides=sides)

    @property
    def cells(self) -> list[str]:
        """The column as text, with its limits as they were written."""
        if self.sides is None:
            pairs = zip(self.values, absent(self.values), strict=True)
            return ["" if gap else cell_text(value) for value, gap in pairs]
        if not self.written:
            return list(limit_texts(self.values, self.sides))
        return list(np.where(absent(self.values), "", self.written.split("\n")).tolist())

    def keep_codes(self, use: Use | None = None) -> None:
        """Go back to the cells as they were written, if they are labels such as 4.1 and 4.10."""
        cells = self.written.split("\n")
        if self.sides is not None:
            if use is not None:
                self.values = np.array(self.cells, dtype=object)
                self.written, self.sides = "", None
        elif self.written and are_codes(self.header, cells, use):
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
        self.columns = _with_marks_taken(_without_copies(self.columns))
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
        alike = np.array_equal(twin.values, column.values, equal_nan=numeric)
        if twin is column or not (alike and np.array_equal(_sides(twin), _sides(column))):
            kept.append(column)
    return kept


def _sides(column: Column) -> Sides:
    return np.zeros(0, np.int8) if column.sides is None else column.sides


def _with_marks_taken(columns: list[Column]) -> list[Column]:
    """A campaign that became a plain table has its marks as a column, such as Cd_censored.

    Without a -1 such a column is the user's own, in which 1 may well mean below.
    """
    for marks in [c for c in columns if c.header.endswith("_censored") and not c.is_text]:
        owners = [c for c in columns if marks_name(c.header) == marks.header and c.sides is None]
        if len(owners) == 1 and {owners[0].values.dtype.kind, marks.values.dtype.kind} <= {*"if"}:
            sides = np.nan_to_num(marks.values)
            if np.isin(sides, (-1, 0, 1)).all() and (sides < 0).any():
                owners[0].values, owners[0].written = owners[0].values.astype(np.float64), ""
                owners[0].sides = sides.astype(np.int8)
                columns = [column for column in columns if column is not marks]
    return columns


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
