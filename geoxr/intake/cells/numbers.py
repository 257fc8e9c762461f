"""Columns of text as numbers, with the decimal mark settled by evidence and never by a guess.

Only a cell such as ``1.234`` or ``1,234`` has two values. The other cells of its column decide
between them, then the user's option, then the other columns.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoxr.errors import refusal
from geoxr.intake.cells.values import NO_NUMBER, is_number, readings

_PLAIN = b"0123456789+-eE.,\n"
_SURE_DECIMAL = re.compile(r"[.,](?!\d{3}$)|(?:^[-+]?0?|\d{4})[.,]", re.MULTILINE)
# A thousands mark that makes a value this many times the rest was more likely a decimal mark.
_IMPLAUSIBLE = 20


@dataclass
class Numbers:
    """A column's values under each decimal mark. They differ only in ambiguous cells."""

    point: NDArray[np.float64]
    comma: NDArray[np.float64]
    marks: set[str]
    whole: bool = False
    percent: bool = False

    @property
    def plain(self) -> bool:
        """Whether the cells are digits with at most one decimal mark, which they prove."""
        return self.point is self.comma

    @property
    def ambiguous(self) -> NDArray[np.bool_]:
        return np.asarray((self.point != self.comma) & ~np.isnan(self.point))

    def read(self, decimal: str) -> NDArray[Any]:
        """The values, as integers if the column was written so."""
        values = self.point if decimal == "." else self.comma
        grouped = not self.marks and self.ambiguous.any()
        if (self.whole or grouped) and (np.abs(values) < 2**53).all() and not (values % 1).any():
            return values.astype(np.int64)
        return values


def scan(cells: Sequence[str]) -> Numbers | None:
    """Read trimmed cells as numbers, or give None if any is neither a number nor missing."""
    first = next((cell for cell in cells if cell not in NO_NUMBER), "0")
    percent = first.endswith("%")
    if percent:
        if not all(cell.endswith("%") or cell in NO_NUMBER for cell in cells):
            return None
        cells = [cell.removesuffix("%").rstrip() for cell in cells]
    elif not is_number(first):
        return None
    numbers = _scan_plain(cells) or _scan_each(cells)
    if numbers is not None:
        numbers.percent = percent
    return numbers


def _scan_plain(cells: Sequence[str]) -> Numbers | None:
    """The usual column, of digits and one sure decimal mark, without a loop over its cells."""
    present: slice | NDArray[np.bool_] = slice(None)
    values = np.full(len(cells), np.nan)
    if not NO_NUMBER.isdisjoint(cells):
        present = np.array([cell not in NO_NUMBER for cell in cells])
        cells = [cell for cell in cells if cell not in NO_NUMBER]
    text = "\n".join(cells)
    if not text.isascii() or text.encode().translate(None, _PLAIN):
        return None
    marks = {mark for mark in ".," if mark in text}
    if len(marks) == 2 or (marks and not _SURE_DECIMAL.search(text)):
        return None
    try:
        values[present] = np.array(
            text.replace(",", ".").split("\n") if "," in marks else cells, dtype=np.float64
        )
    except ValueError:
        return None
    if not marks:
        # A whole number has no -0, whether or not a gap makes floats of its column.
        values += 0.0
    return Numbers(values, values, marks, whole=not marks)


def _scan_each(cells: Sequence[str]) -> Numbers | None:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    if not all(cell in NO_NUMBER or is_number(cell) for cell in distinct):
        return None
    pairs = [readings(cell) for cell in distinct]
    points, commas = np.array(pairs, dtype=np.float64).reshape(-1, 2).T
    only_point = np.isnan(commas) & ~np.isnan(points)
    only_comma = np.isnan(points) & ~np.isnan(commas)
    marks = {mark for mark, only in [(".", only_point), (",", only_comma)] if only.any()}
    return Numbers(
        np.where(only_comma, commas, points)[codes],
        np.where(only_point, points, commas)[codes],
        marks,
    )


def settle(
    numbers: Numbers,
    *,
    decimal: str | None,
    elsewhere: Iterable[str],
    usual: str | None,
    describe: Callable[[int], dict[str, Any]],
) -> NDArray[Any]:
    """Choose a column's reading.

    `elsewhere` holds the decimal marks that other columns prove, and `usual` the mark that the
    kind of file makes likely. `describe` gives the column, cell and row at a position.
    """
    ambiguous = numbers.ambiguous
    if not ambiguous.any():
        return numbers.read(".")
    mark = _own_mark(numbers) or decimal
    if mark is None and not numbers.marks:
        mark = _borrowed_mark(numbers, set(elsewhere), usual)
    if mark is None:
        at = int(ambiguous.argmax())
        raise refusal(
            "column.unclear_decimal",
            point=numbers.point[at],
            comma=numbers.comma[at],
            **describe(at),
        )
    return numbers.read(mark)


def _own_mark(numbers: Numbers) -> str | None:
    if len(numbers.marks) != 1:
        return None
    (mark,) = numbers.marks
    return mark if _plausible(numbers, mark) else None


def _plausible(numbers: Numbers, mark: str) -> bool:
    """Whether the cells that `mark` reads as thousands are of a size with their column."""
    values = np.abs(numbers.point if mark == "." else numbers.comma)
    enlarged = values > np.minimum(np.abs(numbers.point), np.abs(numbers.comma))
    rest = values[~enlarged & (values > 0)]
    if not (enlarged.any() and rest.size):
        return True
    return bool(values[enlarged].min() <= _IMPLAUSIBLE * rest.max())


def _borrowed_mark(numbers: Numbers, elsewhere: set[str], usual: str | None) -> str | None:
    ambiguous = numbers.ambiguous
    point, comma = np.abs(numbers.point[ambiguous]), np.abs(numbers.comma[ambiguous])
    if len(elsewhere) == 1:
        (mark,) = elsewhere
    elif not elsewhere and usual == "." and (point < comma).all():
        mark = "."
    else:
        return None
    # 985 beside 1.022 suggests a thousands mark, whatever the rest of the file does.
    rest = np.abs(numbers.point[~ambiguous])
    dwarfed = (rest[rest < 1000] > _IMPLAUSIBLE * (point if mark == "." else comma).max()).any()
    return mark if _plausible(numbers, mark) and not dwarfed else None
