"""Finding a table's header among the title, blank and units rows at the top of a sheet."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from geoxr.errors import refusal
from geoxr.intake.cells.headers import coordinate_axis, fold, is_label_name, split_units, tidy
from geoxr.intake.cells.limit_cells import limit_in
from geoxr.intake.cells.values import NO_NUMBER, angle, is_number
from geoxr.io.read_options import Options
from geoxr.io.tables.agleader import agleader_names

# The number of rows in which to look for the header.
TOP_ROWS = 300
# A laboratory may put rows of methods and units under the names, and of groups above them.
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

    `coordinate` is the position of the x column, when the names show it. Names that are not
    from the file take no rows. `keyed` says that they show a column of labels instead.
    """

    names: list[str]
    start: int
    end: int
    coordinate: int | None
    keyed: bool = False

    @property
    def row(self) -> int | None:
        """The header's row in the file, or None if the names were given."""
        return self.start + 1 if self.end > self.start else None


def find_header(rows: Sequence[Sequence[str]], options: Options) -> Header | None:
    """The first row that names coordinates above numbers, else the first that looks like names."""
    filled = [(at, [tidy(cell) for cell in row]) for at, row in enumerate(rows)]
    filled = [(at, row) for at, row in filled if any(row)]
    below = [row for _, row in filled]
    widths = sorted(sum(map(bool, row)) for row in below)
    # A narrower row is a title.
    full = [
        position
        for position, row in enumerate(below)
        if sum(map(bool, row)) >= max(2, 0.6 * widths[len(widths) // 2])
    ]
    if names := options.names or agleader_names(below[full[0] :] if full else []):
        return _given(list(names), filled, full, options)

    def around(position: int, columns: list[list[int]]) -> list[tuple[int, list[str]]]:
        upper = rows[: filled[position][0]][-2 * _SUBHEADERS :]
        above = [[tidy(cell) for cell in row] for row in reversed(upper)]
        _complete(below[position], above, below[position + 1 : position + 30], columns)
        return filled[position:]

    for position, row in enumerate(below):
        columns = _coordinate_columns(_uncommented(row), options)
        if columns and _has_numbers(below[position + 1 : position + 30], columns):
            return _header(around(position, columns), columns[0][0])
    for position in full if options.keys is not None else []:
        if keys := _key_columns(below[position], options.keys or []):
            return replace(_header(around(position, [keys]), None), keyed=True)
    if not full or _is_record(below[full[0]], below[full[0] + 1 : full[0] + 30]):
        return None
    return _header(filled[full[0] :], None)


def require_named_columns(header: Header, rows: Sequence[Sequence[str]]) -> None:
    """Refuse the user's names unless there is one for each column of the rows under them."""
    rows = [row for row in rows if any(row)]
    widths = sorted(max(at for at, cell in enumerate(row, start=1) if cell) for row in rows)
    if widths and not widths[len(widths) // 2] <= len(header.names) <= max(map(len, rows)):
        raise refusal(
            "reading.wrong_count_of_names", names=len(header.names), cells=widths[len(widths) // 2]
        )


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a limit or an angle."""
    return is_number(cell) or not math.isnan(angle(cell)) or limit_in(cell) is not None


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


def _key_columns(row: list[str], keys: Sequence[str]) -> list[int]:
    """The positions of the cells that could name labels. A caption has a colon."""
    wanted = {fold(split_units(tidy(key))[0]) for key in keys} - {""}
    names = [(at, split_units(cell)[0]) for at, cell in enumerate(row) if not cell.endswith(":")]
    return [at for at, name in names if fold(name) in wanted or is_label_name(name)]


def _has_numbers(rows: list[list[str]], columns: list[list[int]]) -> bool:
    """Whether these rows are data, as opposed to more of a title that gives the farm's place."""
    for row in rows:
        if all(any(is_value(row[at]) for at in each if at < len(row)) for each in columns):
            return True
        if names_coordinates(row):
            return False
    return False


def _given(
    names: list[str], filled: list[tuple[int, list[str]]], full: list[int], options: Options
) -> Header | None:
    """Names for the rows from the first record on. Titles and a header above it are passed over."""
    numbered = (position for position in full if any(map(is_value, filled[position][1])))
    first = next((at for at in numbered if not names_coordinates(filled[at][1])), None)
    if first is None:
        return None
    # A first record may lack most of its results, but it starts as the next one does.
    while first and all(map(is_value, filled[first - 1][1][:2])) and filled[first - 1][1][1:]:
        first -= 1
    columns = _coordinate_columns(names, options)
    return Header(names, filled[first][0], filled[first][0], columns[0][0] if columns else None)


def _is_record(row: list[str], data: list[list[str]]) -> bool:
    """Whether a row has numbers wherever the rows below have, and so names no columns."""
    cells = [
        cell
        for at, cell in enumerate(row)
        if cell not in NO_NUMBER and any(is_value(each[at]) for each in data if at < len(each))
    ]
    return all(map(is_value, cells or [cell for cell in row if cell][-2:]))


def _complete(
    names: list[str], above: list[list[str]], data: list[list[str]], columns: list[list[int]]
) -> None:
    """Join the upper rows of a header to `names`, in place. `above` has the nearest first."""
    width = max(map(len, [names, *above]))
    stacks = [[name] if name else [] for name in names + [""] * (width - len(names))]
    used = [any(row[at] for row in data if at < len(row)) for at in range(width)]
    apart, depth = False, 0
    for count, row in enumerate(above, start=1):
        apart |= not any(row)
        if any(cell.endswith(":") or is_value(cell) for cell in row):
            break
        row += [""] * (width - len(row))
        # In a title, every cell stands over a name that is complete without it.
        needed = [at for at, upper in enumerate(row) if _needs(stacks[at], upper)]
        grouped = any(row[each[0]] for each in columns) and len(set(row) - {""}) > 1
        # Row numbers have no name, and a lone "m" is the saturation with aluminium.
        lacking = sum(at > 0 and used[at] and stacks[at] != ["m"] for at in needed)
        # Beyond an empty row, a title is the likelier, and one such cell may be chance.
        if lacking > 1 if apart else lacking or (grouped and needed):
            for each in above[depth:count]:
                _stack(each, stacks)
            depth = count
            names[:] = [_with_details(stack[0], stack[1:]) if stack else "" for stack in stacks]


def _needs(stack: list[str], upper: str) -> bool:
    """Whether a column's words so far are no name without the cell above them."""
    return bool(upper) and (stack[:1] == [upper] or all(map(is_unit, stack)))


def _stack(row: list[str], stacks: list[list[str]]) -> None:
    """Put a row's cells on top of their columns' words, less those that name a group."""
    spans = [not upper and bool(stack) for upper, stack in zip(row, stacks, strict=True)]
    for at, (upper, stack) in enumerate(zip(row, stacks, strict=True)):
        lower = stack[0] if stack else ""
        complete = any(spans[at + 1 : at + 2]) or coordinate_axis(lower) or split_units(lower)[1]
        if _needs(stack, upper) or (upper and not complete):
            stack.insert(0, upper)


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
