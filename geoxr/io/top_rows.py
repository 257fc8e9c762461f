"""Finding a table's header among the title, blank and units rows at the top of a sheet."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from geoxr.intake.cells import NO_NUMBER, angle, is_number
from geoxr.intake.headers import coordinate_axis, fold, split_units, tidy
from geoxr.io.read_options import Options

# The number of rows in which to look for the header.
TOP_ROWS = 300
# A laboratory may put a row of methods and a row of units under the names.
_SUBHEADERS = 3
# Letter case tells "mg" and "t" from magnesium and the exchange capacity T.
_UNIT = re.compile(
    r"[(\[].+[)\]]|%|(?:[cm]?molc?|meq|[kmµu]?g|dag|t|sc|sacas|bu|qq|[dmµu]S|[cm]?m)[ ./].{1,12}|"
    r"[kcm]?m|[km]?g|pp[mb]|[kM]Pa|[°º]C?|graus|grados|deg(?:rees)?"
)
# What a laboratory writes in place of a result.
_NO_RESULT = re.compile(r"[<>≤≥].*|n[./]?[ds]\.?|b?[dl][ldq]|tr(?:ace|aços?|azas?)?", re.IGNORECASE)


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
            if position and filled[position - 1][0] == filled[position][0] - 1:
                _complete(row, below[position - 1], columns)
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


def is_unit(cell: str) -> bool:
    """Whether a cell holds units and nothing else, such as "mg/dm3"."""
    return _UNIT.fullmatch(cell) is not None


def names_coordinates(row: Sequence[str]) -> bool:
    """Whether a row has a usual name for x and one for y."""
    return {role.axis for role in map(coordinate_axis, row) if role} == {"x", "y"}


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
        if names_coordinates(row):
            return False
    return False


def _complete(names: list[str], above: list[str], columns: list[list[int]]) -> None:
    """Take names from the upper row of a header that has "Coordinates" over X and Y, in place."""
    grouped = any(above[each[0]] for each in columns if each[0] < len(above))
    if not grouped or len(set(above) - {""}) < 2:
        return
    if any(cell.endswith(":") or is_value(cell) for cell in above):
        return
    pairs = list(itertools.zip_longest(above, names, fillvalue=""))
    # In a title, every cell stands over a name that is complete without it.
    if not any(upper and (lower in ("", upper) or is_unit(lower)) for upper, lower in pairs):
        return
    names[:] = [lower for _, lower in pairs]
    for at, (upper, lower) in enumerate(pairs):
        spans = any(name and not cell for cell, name in pairs[at + 1 : at + 2])
        complete = spans or coordinate_axis(lower) or split_units(lower)[1]
        if upper and (not lower or is_unit(lower) or not complete):
            names[at] = _with_details(upper, [lower])


def _header(filled: list[tuple[int, list[str]]], coordinate: int | None) -> Header:
    start, names = filled[0]
    names = _uncommented(names)
    rows = [row for _, row in filled[1 : _SUBHEADERS + 2]]
    data = next((row for row in rows if any(map(is_value, row))), [])
    details = list(itertools.takewhile(lambda row: _describes(row, names, data), rows))
    names = [
        _with_details(name, cells)
        for name, *cells in itertools.zip_longest(names, *details, fillvalue="")
    ]
    return Header(names, start, filled[len(details)][0] + 1, coordinate)


def _with_details(name: str, cells: list[str]) -> str:
    """A name with the cells below it, the last of which gives its units."""
    cells = [cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]") else cell for cell in cells]
    details = [cell for cell in cells if cell.strip("-") not in NO_NUMBER]
    # A merged cell repeats its text in each row.
    words = list(dict.fromkeys(filter(None, [name, *details])))
    return f"{' '.join(words[:-1])} ({words[-1]})" if len(words) > 1 else "".join(words)


def _describes(row: list[str], names: list[str], data: list[str]) -> bool:
    """Whether a row gives units or methods, as opposed to a first sample without a number."""
    if row == names or any(map(is_value, row)) or row[0].startswith("#"):
        return False
    cells = [
        (cell, is_value(value))
        for cell, value, name in itertools.zip_longest(row, data, names, fillvalue="")
        if cell.strip("-") not in NO_NUMBER and cell != name
    ]
    above_numbers = [cell for cell, numeric in cells if numeric]
    if not above_numbers or any(map(_NO_RESULT.fullmatch, above_numbers)):
        return False
    return len(above_numbers) == len(cells) or any(map(is_unit, above_numbers))
