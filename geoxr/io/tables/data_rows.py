"""The rows under a header, as columns of cells, without blank rows, notes and totals."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import GeoxrError, refusal, warn
from geoxr.intake.cells.headers import fold, split_units, tidy
from geoxr.intake.cells.numbers import Numbers
from geoxr.intake.cells.values import MISSING, NO_NUMBER
from geoxr.io.tables.top_rows import Header, is_value, names_coordinates

_BLOCK = 4096
_FOOTER_ROWS = 12
_NO_ROWS = np.empty(0, np.int64)
_SUMMARY = re.compile(
    "(grand|sub)?tota(l|ls|is|lgeral)|sum|s[ou]ma|mean|average|media(s|geral|na?)?|promedio|"
    "(min|max)(imum|imo)?|sd|std|stdev|standarddeviation|dp|desviopadrao|desvpad|"
    "desviacionestandar|cv|varian(ce|cia|za)|count|contagem"
)


@dataclass
class Body:
    """A table's cells. Each column is held as joined text, in a tenth of the memory of a list.

    `rows` are the rows of the file that the sites came from, and `short` those that had fewer
    cells than the header has names. `parsed` holds, by position, the columns that need no text.
    """

    names: list[str]
    blocks: list[list[str]]
    rows: NDArray[np.int64]
    short: list[int] = field(default_factory=list)
    notes: dict[int, str] = field(default_factory=dict)
    parsed: dict[int, Numbers] = field(default_factory=dict)

    def columns(self) -> Iterator[tuple[str, list[str] | Numbers]]:
        """Each column's name and trimmed cells, less the columns that have neither."""
        for at, (name, blocks) in enumerate(zip(self.names, self.blocks, strict=True)):
            if at in self.parsed:
                yield name, self.parsed[at]
                continue
            cells = list(map(str.strip, "\0".join(blocks).split("\0")[: len(self.rows)]))
            if name or not MISSING.issuperset(cells):
                yield name, cells


def read_body(rows: Iterable[list[str]], header: Header, *, delimiter: str | None = None) -> Body:
    """Gather the rows that follow a header. `delimiter` chooses the advice on a row too long."""
    width, key = len(header.names), header.coordinate or 0
    body, kept = Body(header.names, [[] for _ in range(width)], _NO_ROWS), []
    rest, first = itertools.islice(rows, header.end, None), header.end + 1
    last: list[list[str]] = []
    while block := list(itertools.islice(rest, _BLOCK)):
        numbers = list(range(first, first + len(block)))
        first += len(block)
        unusual = [
            at for at, row in enumerate(block) if len(row) != width or not row[key][-1:].isdigit()
        ]
        dropped = {
            at for at in unusual if not _admit(block[at], numbers[at], header, body, delimiter)
        }
        if dropped:
            numbers = [number for at, number in enumerate(numbers) if at not in dropped]
            block = [row for at, row in enumerate(block) if at not in dropped]
        kept += numbers
        for blocks, cells in zip(body.blocks, zip(*block, strict=True), strict=False):
            blocks.append("\0".join(cells))
        last = (last + block[-_FOOTER_ROWS:])[-_FOOTER_ROWS:]
    body.rows = np.array(kept, dtype=np.int64)
    _drop_footer(body, last)
    if not body.rows.size:
        raise refusal("reading.no_rows", header_row=header.row)
    if body.notes:
        number = min(body.notes)
        warn(
            notices.warning(
                "reading.notes_left_out",
                row=number,
                text=body.notes[number][:40],
                more=len(body.notes) - 1 or None,
            )
        )
    return body


def are_sites(rows: Iterable[list[str]], header: Header) -> bool:
    """Whether `read_body` would keep each of these full rows, wherever it stood."""
    spare = Body(header.names, [], _NO_ROWS)
    try:
        return all(
            _admit(row, 0, header, spare, None) and not _is_summary(_first_cell(row)[1].strip())
            for row in rows
        )
    except GeoxrError:
        return False


def _admit(row: list[str], number: int, header: Header, body: Body, delimiter: str | None) -> bool:
    """Whether a row is a site's. If so, bring it to the header's width, in place."""
    names, key = header.names, header.coordinate
    filled = [text for cell in row if (text := cell.strip()) not in MISSING]
    if not filled:
        return False
    if key is None or key >= len(row) or not is_value(row[key].strip()):
        wordy = not any(map(is_value, filled))
        if _is_comment(filled, wordy) or _is_rule(filled) or _repeats(row, names):
            return False
        if wordy and key is not None and names_coordinates(filled) and _cell(row, key):
            raise refusal("reading.second_table", row=number, header_row=header.start + 1)
        lone = len(filled) == 1 and wordy
        # A lone word under a header is the label of a sample that has no results.
        sentence = lone and (" " in filled[0] or key is None or _cell(row, key) == filled[0])
        captioned = filled[0].endswith(":") or (wordy and ": " in filled[0])
        if sentence or (key is not None and (captioned or _is_summary(filled[0]))):
            body.notes[number] = filled[0]
            return False
    if any(cell.strip() for cell in row[len(names) :]):
        raise refusal(
            "reading.long_row",
            row=number,
            cells=len(row),
            names=len(names),
            header_row=header.row,
            delimiter=delimiter,
        )
    if any(names[len(row) :]):
        body.short.append(number)
    row[:] = (row + [""] * len(names))[: len(names)]
    return True


def _cell(row: list[str], at: int) -> str:
    return row[at].strip() if at < len(row) else ""


def _first_cell(row: list[str]) -> tuple[int, str]:
    return next(((at, cell) for at, cell in enumerate(row) if cell.strip()), (0, ""))


def _is_comment(filled: list[str], wordy: bool) -> bool:
    """Whether a row is a comment. "#12" may be a sample's label, and "#REF!" a broken cell."""
    first = filled[0]
    return first.startswith("#") and first not in NO_NUMBER and (wordy or not first[1:].isdigit())


def _is_rule(filled: list[str]) -> bool:
    """Whether a row is a line of dashes or the like."""
    return not any(map(str.isalnum, "".join(filled)))


def _repeats(row: list[str], names: list[str]) -> bool:
    """Whether a row states the header again, as at the top of each page or of each joined file."""
    cells = [tidy(cell) for cell in row]
    pairs = [(cell, name) for cell, name in zip(cells, names, strict=False) if cell]
    return len(pairs) > 1 and all(
        cell == name or cell.strip("()[]") in split_units(name) for cell, name in pairs
    )


def _is_summary(cell: str) -> bool:
    return _SUMMARY.fullmatch(fold(split_units(cell)[0])) is not None


def _drop_footer(body: Body, last: list[list[str]]) -> None:
    """Drop the closing rows of means or totals that summarize the coordinates too."""
    for row in reversed(last):
        at, cell = _first_cell(row)
        # "Média" may also be a level of a factor, but then it occurs more than once.
        if not _is_summary(cell.strip()) or "\0".join(body.blocks[at]).split("\0").count(cell) > 1:
            return
        body.notes[int(body.rows[-1])], body.rows = cell.strip(), body.rows[:-1]
