"""How far a workbook's cells reach, found before they are read.

calamine allocates every cell up to the farthest, and aborts the interpreter if it cannot. An xls
sheet needs no check, since its format keeps it small.
"""

import re
import struct
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from geoxr import limits
from geoxr.errors import refusal

_CHUNK = 1 << 22
# A sheet with fewer empty cells than this for each filled one is large, and not stretched.
_SPARSE = 20
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>/]*>(?!</)""")
_XLSB_RANGE = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d+)"')


def require_compact(path: Path, sheets: Collection[str] = ()) -> None:
    """Refuse a sheet that a few far cells stretch past what memory holds.

    Of an xlsx file, only `sheets` are checked. An ods file is read whole, so all of it is.
    """
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as book:
        members = set(book.namelist())
        if "content.xml" in members and not sheets:
            _check_ods(book)
        if "xl/workbook.xml" in members and sheets:
            for name, member in _xlsx_members(book).items():
                if name in sheets and member in members:
                    _check_xlsx(book, name, member)
        for member in members:
            if re.fullmatch(r"xl/worksheets/\w+\.bin", member) and not sheets:
                _check_xlsb(book, member)


def _check(sheet: str, rows: int, columns: int, filled: int) -> None:
    if rows * columns > max(limits.SHEET_CELLS, _SPARSE * filled):
        letters = ""
        while columns:
            columns, last = divmod(columns - 1, 26)
            letters = chr(ord("A") + last) + letters
        raise refusal("reading.stray_cells", sheet=sheet, column=letters, row=rows)


def _pieces(book: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """A member's XML in pieces that end after a closing tag, so that no cell's start is cut."""
    rest = b""
    with book.open(member) as file:
        while chunk := file.read(_CHUNK):
            piece, mark, rest = (rest + chunk).rpartition(b"</")
            yield piece + mark
    yield rest


def _xlsx_members(book: zipfile.ZipFile) -> dict[str, str]:
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): str(PurePosixPath("/xl", targets[link].removeprefix("xl/")))[1:]
        for sheet in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _check_xlsx(book: zipfile.ZipFile, name: str, member: str) -> None:
    rows = columns = filled = 0
    for piece in _pieces(book, member):
        if cells := _XLSX_CELL.findall(piece):
            letters, numbers = map(set, zip(*cells, strict=True))
            widest = max(letters, key=lambda each: (len(each), each))
            width = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(widest)))
            rows, columns = max(rows, *map(int, numbers)), max(columns, width)
            filled += len(cells)
    _check(name, rows, columns, filled)


def _check_xlsb(book: zipfile.ZipFile, member: str) -> None:
    with book.open(member) as file:
        stated = _XLSB_RANGE.search(file.read(1024))
    if stated:
        _, bottom, _, right = struct.unpack("<4I", stated[1])
        # A filled cell takes at least ten bytes.
        _check(Path(member).stem, bottom + 1, right + 1, book.getinfo(member).file_size // 10)


def _check_ods(book: zipfile.ZipFile) -> None:
    name, row, column, rows, columns, filled = "", 0, 0, 0, 0, 0
    for piece in _pieces(book, "content.xml"):
        for tag, attributes in _ODS_TAG.findall(piece):
            count = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
            if tag == b"table":
                _check(name, rows, columns, filled)
                named = re.search(rb'table:name="([^"]*)"', attributes)
                name = named[1].decode(errors="replace") if named else ""
                row = rows = columns = filled = 0
            elif tag == b"table-row":
                row, column = row + count, 0
            else:
                column += count
                if b"value-type=" in attributes:
                    rows, columns, filled = row, max(columns, column), filled + 1
    _check(name, rows, columns, filled)
