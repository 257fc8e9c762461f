"""Columns from cells of text: numbers, perhaps with limits among them, or else text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoxr.intake.cells.codes import (
    changed_cells,
    is_measured,
    names_groups,
)
from geoxr.intake.cells.headers import tidy
from geoxr.intake.cells.limit_cells import (
    GivenLimits,
    is_non_detect,
    limit_in,
    split_limits,
)
from geoxr.intake.cells.limits import Sides
from geoxr.intake.cells.numbers import Numbers, scan, settle
from geoxr.intake.cells.table import Column
from geoxr.intake.cells.values import MISSING, stray_cells

# The fourth decimal that `cell_text` adds.
_PADDING = re.compile(r"(?<=\.\d\d[1-9])0$", re.MULTILINE)


def text_column(header: str, cells: Sequence[str], rows: NDArray[np.int64] | None) -> Column:
    """A column that stays text. If it is numbers with stray cells, note the first one's row."""
    levels = {cell: "" if cell in MISSING else tidy(cell) for cell in set(cells)}
    texts = [levels[cell] for cell in cells]
    attrs: dict[str, Any] = {}
    if rows is not None and (strays := stray_cells(texts)):
        cell = min(strays, key=lambda cell: (limit_in(cell) is not None, is_non_detect(cell)))
        attrs = {"stray_cell": cell, "stray_row": int(rows[texts.index(cell)])}
    return Column(header, np.array(texts, dtype=object), attrs)


def parse_columns(
    named_cells: Iterable[tuple[str, Sequence[str] | Numbers]],
    *,
    rows: NDArray[np.int64] | None = None,
    decimal: str | None = None,
    usual: str | None = ".",
    typed: bool = False,
    limits: GivenLimits | None = None,
) -> list[Column]:
    """Columns from their trimmed cells: numbers if every cell is one or a limit, and else text.

    In a `typed` source, such as a workbook, `cell_text` wrote the decimal points, so they say
    nothing about the cells that a person typed as text. Plain numbers may come ready scanned.
    """
    columns = []
    scanned: list[tuple[Column, Numbers, str]] = []
    for header, cells in named_cells:
        sides = None
        if isinstance(cells, Numbers):
            numbers, cells = cells, []
        elif found := scan(cells):
            numbers = found
        elif limited := _scan_limits(header, cells, limits.of_column(header) if limits else None):
            numbers, sides = limited
        else:
            columns.append(text_column(header, cells, rows))
            continue
        columns.append(Column(header, numbers.point, {"units": "%"} if numbers.percent else {}))
        if sides is not None:
            written = "\n".join(cell.replace("\n", " ") for cell in cells)
            columns[-1].written, columns[-1].sides = written, sides
        elif not numbers.percent and (written := changed_cells(cells)):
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
        if column.sides is not None:
            column.values = column.values.astype(np.float64)
    return columns


def read_again(column: Column, limits: GivenLimits | None = None) -> None:
    """Make a column of text one of numbers, in place, if with these limits it holds no more."""
    if not column.is_text or column.attrs.get("categorical"):
        return
    cells = Column("", column.values.ravel()).cells
    header = str(column.attrs.get("source_name", column.header))
    (new,) = parse_columns([(header, cells)], limits=limits)
    # Whole numbers that someone made into strings are labels, such as blocks.
    if not new.is_text and (new.sides is not None or not all(map(str.isdigit, cells))):
        shape = column.values.shape
        column.values, column.written = new.values.reshape(shape), new.written
        column.sides = None if new.sides is None else new.sides.reshape(shape)
        kept = {key: v for key, v in column.attrs.items() if not key.startswith("stray_")}
        column.attrs = kept | new.attrs


def _scan_limits(
    header: str, cells: Sequence[str], limit: float | None
) -> tuple[Numbers, Sides] | None:
    """A column of numbers and limits, in which a cell such as ND is below `limit`."""
    # Classes may be open at one end, as are 1, 2 and ">2".
    are_classes = names_groups(header) and not is_measured(header)
    if not (split := split_limits(cells, non_detects=limit is not None)):
        return None
    bare, sides = split
    if (numbers := scan(bare)) is None or (are_classes and numbers.whole):
        return None
    unstated = (sides != 0) & np.isnan(numbers.point)
    numbers.point[unstated] = numbers.comma[unstated] = limit or 0.0
    return numbers, sides
