"""Tables in xlsx, xls and ods workbooks."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from geoxr import notices
from geoxr.errors import GeoxrError, held_warnings, refusal, warn
from geoxr.intake.cells.headers import fold
from geoxr.intake.cells.table import Table, cell_text
from geoxr.io.files import damaged
from geoxr.io.read_options import Options
from geoxr.io.tables.data_rows import read_body
from geoxr.io.tables.sheet_extent import require_compact
from geoxr.io.tables.top_rows import TOP_ROWS, Header, find_header, is_unit, require_named_columns


def read_workbook(path: Path, options: Options) -> Table:
    """The table on the sheet that the user named, or on the only sheet that has coordinates.

    With the latter come the tables of the other sheets.
    """
    sheets = _sheets(path, options.sheet)
    headers = {
        name: header
        for name, cells in sheets.items()
        if (header := find_header(list(_rows(cells[:TOP_ROWS])), options))
    }
    located = [name for name, header in headers.items() if header.coordinate is not None]
    choices = located + [name for name, header in headers.items() if header.keyed] or list(headers)
    if not choices:
        raise refusal("reading.no_header_on_sheet", sheets=sheets)
    if len(choices) > 1:
        raise refusal("reading.several_sheets", sheets=choices, first=choices[0])
    cells, header = sheets[choices[0]], headers[choices[0]]
    if options.names is not None:
        require_named_columns(header, list(_rows(cells[header.end : TOP_ROWS])))
    table = _table(cells, header, options)
    if located and options.names is None and options.keys is None:
        beside = replace(options, keys=header.names)
        for name, others in sheets.items():
            found = None if name in located else find_header(list(_rows(others[:TOP_ROWS])), beside)
            if found is not None and found.keyed:
                try:
                    table.sheets[name] = _table(others, found, options)
                except GeoxrError as error:
                    warn(notices.warning("source.sheet_left_out", sheet=name, cause=error.notice))
            elif found is not None:
                # This may be a cover or notes, whose faults do not matter.
                with held_warnings(), contextlib.suppress(GeoxrError):
                    table.sheets[name] = _table(others, found, options)
    return table


def _table(cells: list[list[Any]], header: Header, options: Options) -> Table:
    body = read_body(_rows(cells), header)
    return options.parse(body.columns(), body.rows, typed=True)


def _rows(cells: list[list[Any]]) -> Iterator[list[str]]:
    return ([cell_text(cell).replace("\0", "") for cell in row] for row in cells)


def _sheets(path: Path, wanted: object) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    try:
        require_compact(path)
        # From an open file, calamine goes by the content rather than the suffix.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            if wanted is None:
                names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
            else:
                names = [_named(str(wanted), [sheet.name for sheet in sheets])]
            require_compact(path, names)
            return {name: _cells(book.get_sheet_by_name(name)) for name in names}
    except PasswordError as error:
        raise refusal("reading.password") from error
    except (GeoxrError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A damaged file can make calamine panic, which Python sees as a BaseException.
        raise damaged("workbook", error) from error


def _cells(sheet: Any) -> list[list[Any]]:
    """A sheet's cells, with a merged cell's value in each of the cells that it covers."""
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in getattr(sheet, "merged_cell_ranges", None) or []:
        if top >= len(cells) or left >= len(cells[top]):
            continue
        value = cells[top][left]
        # Other wide cells are titles, notes and the names of groups of columns.
        if left == right or value == "pH" or is_unit(cell_text(value)):
            for row in cells[top : bottom + 1]:
                row[left : right + 1] = [value] * len(row[left : right + 1])
    return cells


def _named(wanted: str, names: list[str]) -> str:
    found = [wanted] if wanted in names else [n for n in names if fold(n) == fold(wanted)]
    if len(found) != 1:
        raise refusal("reading.no_such_sheet", sheet=wanted, sheets=names)
    return found[0]
