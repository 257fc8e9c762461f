"""The options that settle how a file is read."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.cells.headers import fold, split_units, tidy
from geoxr.intake.cells.limit_cells import DetectionLimit, GivenLimits, limit_in
from geoxr.intake.cells.numbers import Numbers
from geoxr.intake.cells.parsing import parse_columns, read_again
from geoxr.intake.cells.table import Column, Table, cell_text
from geoxr.intake.cells.values import readings

NaValues = str | float | Iterable[str | float] | None

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_USUAL_CODES = (-999, -9999, -99999, -999.25, -999.9, -9999.9, -10000, -32767, -32768)


@dataclass
class Options:
    """`open_campaign`'s options for the readers. `x` and `y` help to find the header.

    So do `keys`, the names that a column of labels may have, for a table that is to be joined.
    `labels` are the other columns that the user has named for labels.
    """

    x: str | None = None
    y: str | None = None
    sheet: str | None = None
    layer: str | None = None
    na_values: NaValues = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    names: Sequence[str] | None = None
    detection_limit: DetectionLimit | GivenLimits = None
    keys: Sequence[str] | None = None
    labels: Sequence[object] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise refusal("reading.bad_decimal", given=repr(self.decimal))
        if self.separator is not None:
            mark = _SEPARATOR_NAMES.get(str(self.separator), str(self.separator))
            if len(mark) != 1 or mark in '"\r\n\0':
                raise refusal("reading.bad_separator", given=repr(self.separator))
            self.separator = mark
        if self.names is not None:
            self.names = _names(self.names)
        given = self.na_values
        if isinstance(given, dict):
            raise refusal("reading.bad_na_values")
        codes = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
        # A list, since the options may be copied after a generator is spent.
        self.na_values = codes = [code for code in codes if code is not None]
        self._texts = {cell_text(code) for code in codes} - {""}
        self.numbers = list(map(_number, self._texts))
        self._coded_limits = [(s, _number(t)) for s, t in filter(None, map(limit_in, self._texts))]
        self.detection_limit = self.limits = GivenLimits.of(self.detection_limit)

    @property
    def words(self) -> list[str]:
        """The codes for a missing value that Python does not take for a number."""
        return [text for text in self._texts if not _is_float(text)]

    def names_labels(self, header: str) -> bool:
        """Whether the user has named the column with this header for labels."""
        named = (*self.labels, *(self.keys or ()))
        return fold(split_units(header)[0]) in {fold(split_units(tidy(n))[0]) for n in named if n}

    def allow_only(self, kind: str, *names: str) -> None:
        """Refuse an option that would have no effect on this kind of file."""
        for name in ("sheet", "layer", "decimal", "separator", "encoding", "names"):
            if getattr(self, name) is not None and name not in names:
                raise refusal(
                    "reading.option_does_not_apply",
                    option=name,
                    kind=notices.phrase("file.kind", kind=kind),
                )

    def parse(
        self,
        named_cells: Iterable[tuple[str, Sequence[str] | Numbers]],
        rows: NDArray[np.int64],
        *,
        usual: str | None = ".",
        typed: bool = False,
    ) -> Table:
        """A table from cells of text, without the codes for missing values."""
        columns = parse_columns(
            (
                (header, cells if isinstance(cells, Numbers) else self.blank_texts(cells))
                for header, cells in named_cells
            ),
            rows=rows,
            decimal=self.decimal,
            usual=usual,
            typed=typed,
            limits=self.limits,
        )
        for column in (column for column in columns if not column.is_text):
            self._blank_column(column)
        return Table(columns, rows)

    def apply(self, column: Column) -> None:
        """Give a column that was read without them the user's codes and limits, in place."""
        before = column.values
        if self.na_values:
            self._blank_column(column)
        # Without its codes, or with its limit, a column of text may be one of numbers.
        if column.is_text and (self.limits or (before != column.values).any()):
            read_again(column, self.limits)

    def _blank_column(self, column: Column) -> None:
        if column.is_text:
            column.values = self.blank(column.header, column.values)
            return
        column.values = self.blank_numbers(column.header, column.values, column.sides)
        if column.sides is not None:
            column.sides = np.where(np.isnan(column.values), 0, column.sides).astype(np.int8)

    def blank(self, header: str, values: NDArray[Any]) -> NDArray[Any]:
        """Values of any type and shape, with the user's codes as missing."""
        flat = values.ravel()
        if flat.dtype.kind in "OU":
            flat = np.array(self.blank_texts(flat.tolist()), dtype=object)
        return self.blank_numbers(header, flat).reshape(values.shape)

    def blank_texts(self, cells: Sequence[str]) -> Sequence[str]:
        """Cells with the user's codes for missing values emptied."""
        if not self._texts or self._texts.isdisjoint(cells):
            return cells
        return ["" if cell in self._texts else cell for cell in cells]

    def blank_numbers(
        self, header: str, values: NDArray[Any], sides: NDArray[np.int8] | None = None
    ) -> NDArray[Any]:
        """Values with the user's codes as NaN. Warn about a usual code that was not declared."""
        if values.dtype.kind not in "if":
            return values
        coded = np.isin(values, self.numbers)
        if sides is not None:
            coded &= sides == 0
            for side, limit in self._coded_limits:
                coded |= (sides == side) & (values == limit)
        if coded.any():
            values = np.where(coded, np.nan, values)
        if code := undeclared_code(values):
            warn(
                notices.warning(
                    "reading.undeclared_code", column=header, number=float(code), value=code
                )
            )
        return values


def undeclared_code(values: NDArray[Any]) -> str | None:
    """A column's lowest number, if that stands apart and is a usual code for a missing value."""
    lowest = np.fmin.reduce(values, initial=0)
    # A GIS fills a raster's gaps with the lowest number that its type holds.
    usual = lowest in _USUAL_CODES or -np.inf < float(lowest) < -3e38
    if usual and not ((values > lowest) & (values < lowest / 2)).any():
        return repr(float(lowest)).removesuffix(".0")
    return None


def _number(text: str) -> float:
    point, comma = readings(text)
    return comma if math.isnan(point) else point


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _names(given: object) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given
    listed = list(names) if isinstance(names, Iterable) else []
    if not all(isinstance(name, str) for name in listed) or sum(map(bool, map(tidy, listed))) < 2:
        raise refusal("reading.bad_names", given=repr(given))
    return [tidy(name) for name in listed]
