"""Finding a table's header among the title, blank and units rows at the top of a sheet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from geoxr.io.options import Options
from geoxr.model.cells import NO_NUMBER, angle, is_number
from geoxr.model.headers import coordinate_axis, fold, split_units, tidy

# The number of rows in which to look for the header.
TOP_ROWS = 300


@dataclass
class Header:
    """The columns' names, and the rows that state them, from position `start` up to `end`.

    `coordinate` is the position of the x column, when the names show it.
    """

    names: list[str]
    start: int
    end: int
    coordinate: int | None


def find_header(rows: Sequence[Sequence[str]], options: Options) -> Header | None:
    """The first row that names coordinates above numbers, else the first that looks like names."""
    filled = [(at, [tidy(cell) for cell in row]) for at, row in enumerate(rows)]
    filled = [(at, row) for at, row in filled if any(row)]
    below = [row for _, row in filled]
    for position, (_, row) in enumerate(filled):
        columns = _coordinate_columns(_uncommented(row), options)
        if columns and _has_numbers(below[position + 1 : position + 30], columns):
            return _header(filled[position:], columns[0][0])
    widths = sorted(sum(map(bool, row)) for row in below)
    for position, (_, row) in enumerate(filled):
        cells = [cell for cell in row if cell]
        if len(cells) >= max(2, 0.6 * widths[len(widths) // 2]):
            return None if all(map(is_number, cells[-2:])) else _header(filled[position:], None)
    return None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or an angle."""
    return is_number(cell) or not math.isnan(angle(cell))


def _uncommented(row: list[str]) -> list[str]:
    return [row[0].removeprefix("# "), *row[1:]]


def _coordinate_columns(row: list[str], options: Options) -> list[list[int]] | None:
    """The positions of the cells that could name x, and of those that could name y."""
    found = []
    for axis, given in [("x", options.x), ("y", options.y)]:
        if given is None:
            roles = map(coordinate_axis, row)
            found.append([at for at, role in enumerate(roles) if role and role.axis == axis])
        else:
            wanted = fold(split_units(tidy(given))[0])
            found.append(
                [at for at, c in enumerate(row) if c and fold(split_units(c)[0]) == wanted]
            )
    return found if all(found) else None


def _has_numbers(rows: list[list[str]], columns: list[list[int]]) -> bool:
    """Whether these rows are data, as opposed to more of a title that gives the farm's place."""
    for row in rows:
        if all(any(is_value(row[at]) for at in each if at < len(row)) for each in columns):
            return True
        if {role.axis for role in map(coordinate_axis, row) if role} == {"x", "y"}:
            return False
    return False


def _header(filled: list[tuple[int, list[str]]], coordinate: int | None) -> Header:
    start, names = filled[0]
    names, end = _uncommented(names), start + 1
    if len(filled) > 2 and _holds_units(filled[1][1], names, filled[2][1]):
        end, units = filled[1][0] + 1, filled[1][1]
        names += [""] * (len(units) - len(names))
        for at, cell in enumerate(units):
            unit = cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]") else cell
            if unit.strip("-") not in NO_NUMBER:
                names[at] = f"{names[at]} ({unit})" if names[at] else unit
    return Header(names, start, end, coordinate)


def _holds_units(row: list[str], names: list[str], data: list[str]) -> bool:
    """Whether a row has no numbers, but words where the next row has numbers."""
    if row == names or any(map(is_value, row)) or row[0].startswith("#"):
        return False
    above_numbers = [cell for cell, value in zip(row, data, strict=False) if is_value(value)]
    return any(cell.strip("-") not in NO_NUMBER for cell in above_numbers)
