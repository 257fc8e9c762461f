"""Tables in text: CSV, TSV, and columns apart by semicolons, bars or spaces."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.cells.table import Table
from geoxr.io.decoding import decode
from geoxr.io.files import READABLE, contents
from geoxr.io.read_options import Options
from geoxr.io.tables.data_rows import Body, read_body
from geoxr.io.tables.geoeas import split_geoeas
from geoxr.io.tables.plain_rows import read_plain_body
from geoxr.io.tables.top_rows import TOP_ROWS, Header, find_header, require_named_columns

_SEPARATORS = "\t;,| "
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t ]*(?=[\r\n])', re.IGNORECASE)
_WRAPPED = re.compile(r'"(?:[^",;\t]|"")*[,;\t](?:[^"]|"")*"')
_SAMPLE_CHARACTERS = 500_000


@dataclass
class _Dialect:
    separator: str
    header: Header
    rows: list[list[str]]

    @property
    def merit(self) -> tuple[bool, float]:
        """Whether the header names coordinates or labels, and the share of rows that fit it."""
        named = max(at for at, name in enumerate(self.header.names) if name) + 1
        fits = [
            len(row) >= named and not any(row[len(self.header.names) + 1 :]) for row in self.rows
        ]
        located = self.header.coordinate is not None or self.header.keyed
        return located, round(sum(fits) / max(1, len(fits)), 1)


def read_delimited(path: Path, options: Options) -> Table:
    """The table in a text file, in whatever dialect."""
    text = decode(contents(path), options.encoding)
    separators = options.separator or _SEPARATORS
    if declared := _DECLARED.match(text):
        # The emptied line stays, so that rows keep their numbers.
        text, separators = text[declared.end() :], options.separator or declared[1]
    text, named = _unwrapped(text), options.names is not None
    if geoeas := split_geoeas(text):
        options, text = replace(options, names=options.names or geoeas[0]), geoeas[1]
    sample = text[:_SAMPLE_CHARACTERS]
    dialects = [dialect for mark in separators if (dialect := _try(sample, mark, options))]
    if not dialects:
        raise refusal("reading.no_header", readable=READABLE)
    dialect = max(dialects, key=lambda dialect: dialect.merit)
    separator, header = dialect.separator, dialect.header
    if named:
        require_named_columns(header, dialect.rows)
    elif _has_row_names(dialect, sample):
        header.names.insert(0, "")
        header.coordinate = None if header.coordinate is None else header.coordinate + 1
    body = read_plain_body(text, separator, header, options) or _any_body(text, separator, header)
    _check_short_rows(body, separator, ends_line=text.endswith(("\n", "\r")))
    if separator == "," and header.end > header.start:
        _check_unnamed_digits(body)
    # A semicolon is the separator of the places that write decimal commas.
    return options.parse(body.columns(), body.rows, usual=None if separator == ";" else ".")


def _any_body(text: str, separator: str, header: Header) -> Body:
    delimiter = {",": "comma", " ": "space"}.get(separator)
    try:
        return read_body(
            _closed(_reader(text, separator, closed=True)), header, delimiter=delimiter
        )
    except csv.Error as error:
        raise refusal("reading.cell_too_long", detail=error) from error


def _unwrapped(text: str) -> str:
    """The table that a spreadsheet saved after it had put each whole line in one cell."""
    top = [line for line in text[:4096].splitlines()[:3] if line]
    if len(top) < 2 or not all(map(_WRAPPED.fullmatch, top)):
        return text
    lines = [line.rstrip("\n") for line in io.StringIO(text, newline=None)]
    if not all(line[0] == line[-1] == '"' and _WRAPPED.fullmatch(line) for line in lines if line):
        return text
    return "".join(line[1:-1].replace('""', '"') + "\n" for line in lines)


def _reader(text: str, separator: str, *, closed: bool = False) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    if closed:
        lines = itertools.chain(lines, ["\0"])
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _closed(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """Rows up to the closing mark, which a quotation that is never closed would swallow."""
    previous = next(rows)
    count = 1
    for row in rows:
        yield previous
        previous, count = row, count + 1
    if previous != ["\0"]:
        raise refusal("reading.open_quotation", row=count)


def _try(sample: str, separator: str, options: Options) -> _Dialect | None:
    rows: list[list[str]] = []
    try:
        rows.extend(itertools.islice(_reader(sample, separator), TOP_ROWS))
    except csv.Error:
        if not rows:
            return None
    if separator == " ":
        rows = [_spaced_names(row) for row in rows]
    header = find_header(rows, options)
    if header is None or not any(header.names):
        return None
    # Records that semicolons set apart fall into odd names at their decimal commas or spaces.
    if separator in ", " and header.coordinate is None and "".join(header.names).count(";") > 1:
        return None
    return _Dialect(separator, header, [row for row in rows[header.end :] if any(row)])


def _spaced_names(row: list[str]) -> list[str]:
    """A row split at spaces, with units put back beside their name and a comment mark dropped."""
    names: list[str] = []
    for cell in row[row[:1] == ["#"] :]:
        opens = cell.startswith(("(", "[")) and not row[0].startswith(("(", "["))
        if names and (opens or names[-1].count("(") > names[-1].count(")")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _has_row_names(dialect: _Dialect, sample: str) -> bool:
    """Whether each row starts with a label that has no header, as R's write.table saves them."""
    rows, width = dialect.rows[:-1] or dialect.rows, len(dialect.header.names)
    if not rows or any(len(row) != width + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    labels = [row[0] for row in rows]
    if len(set(labels)) < len(labels):
        return False
    # Otherwise the extra cell may come from a decimal comma, or from a space within a name.
    numbered = all(map(str.isdigit, labels))
    if re.search(rf'[\r\n]"{re.escape(labels[0])}"', sample):
        return numbered or dialect.separator != ","
    counted = labels == [str(number) for number in range(1, len(labels) + 1)]
    return counted and dialect.separator != "," and dialect.header.coordinate == 0


def _check_unnamed_digits(body: Body) -> None:
    """A comma that ends the header makes room for the digits after an unquoted decimal comma."""
    after = max(at for at, name in enumerate(body.names) if name) + 1
    if after < len(body.names) and "".join(body.blocks[after]).replace("\0", "").isdigit():
        warn(notices.warning("reading.digits_without_header", column=after + 1))


def _check_short_rows(body: Body, separator: str, *, ends_line: bool) -> None:
    if not body.short:
        return
    if body.short == [body.rows[-1]] and not ends_line:
        raise refusal("reading.truncated_row", row=body.short[0])
    if separator == " ":
        raise refusal("reading.short_spaced_row", row=body.short[0])
    warn(notices.warning("reading.short_rows", row=body.short[0], more=len(body.short) - 1 or None))
