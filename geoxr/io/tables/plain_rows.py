"""The rows of a plain text table, read by pandas's compiled parser.

Rows are plain if each is one line, has a cell under each name, and is a site's. Any other table
is left to `read_body`, and any column that pandas might read in another way is left as text.
"""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoxr.core.runtime import threads
from geoxr.intake.cells.codes import may_be_codes
from geoxr.intake.cells.numbers import Numbers, scan
from geoxr.intake.cells.values import NO_NUMBER
from geoxr.io.read_options import Options
from geoxr.io.tables.data_rows import Body, are_sites
from geoxr.io.tables.top_rows import TOP_ROWS, Header

# Smaller pieces share the cores more evenly, and each costs a call of pandas.
_PIECE_BYTES = 2**21
# Before 3.1, pandas by default gets the last digit of some numbers wrong.
_ROUNDS_RIGHTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_WHOLE = ""


def read_plain_body(text: str, separator: str, header: Header, options: Options) -> Body | None:
    """What `read_body` would gather from the rows under a header, or None unless they are plain."""
    if (key := header.coordinate) is None or separator not in ",;\t|":
        return None
    pieces = list(_pieces(text, separator, header))
    if not pieces or not all(_is_regular(piece, separator, len(header.names)) for piece in pieces):
        return None
    parsed, texts = _columns(pieces, separator, header, options)
    if key in parsed:
        unusual = np.isnan(parsed[key].point)
    else:
        unusual = np.array([not cell[-1:].isdigit() for cell in texts[key]])
    lines = itertools.chain.from_iterable(map(io.BytesIO, pieces))
    doubted = [*itertools.compress(lines, unusual.tolist())] if unusual.any() else []
    last = pieces[-1].rsplit(b"\n", 2)[-2]
    if not are_sites(_rows([*doubted, last], separator), header):
        return None
    blocks = [["\0".join(texts.get(at, []))] for at in range(len(header.names))]
    return Body(header.names, blocks, header.end + 1 + np.arange(len(unusual)), parsed=parsed)


def _pieces(text: str, separator: str, header: Header) -> Iterator[bytes]:
    """The lines under the header, some thousands at a time, each ended by one line feed."""
    data = text.encode(errors="surrogatepass")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    stream = io.BytesIO(data)
    for _ in itertools.islice(_rows(stream, separator), header.end):
        pass
    while piece := stream.read(_PIECE_BYTES) + stream.readline():
        yield piece if stream.tell() < len(data) else piece.rstrip(b"\n") + b"\n"


def _is_regular(lines: bytes, separator: str, width: int) -> bool:
    """Whether each line has `width` cells, and is short enough for the csv module."""
    step = csv.field_size_limit() // 2
    if any(lines.find(b"\n", at, at + step) < 0 for at in range(0, len(lines), step)):
        return False
    mark = separator.encode()
    outline = lines.translate(None, bytes(set(range(256)).difference(mark, b'"\n')))
    # A cell with an even number of quotation marks is closed, and hides no separator.
    outline, row = outline.replace(b'""', b""), mark * (width - 1) + b"\n"
    return outline == row * (len(outline) // len(row))


def _rows(lines: Iterable[bytes], separator: str) -> Iterator[list[str]]:
    texts = (line.decode(errors="surrogatepass") for line in lines)
    return csv.reader(texts, delimiter=separator, skipinitialspace=True)


def _columns(
    pieces: list[bytes], separator: str, header: Header, options: Options
) -> tuple[dict[int, Numbers], dict[int, list[str]]]:
    """By position, the columns whose numbers have one reading, and the cells of the others."""
    top = _rows(itertools.islice(io.BytesIO(pieces[0]), TOP_ROWS), separator)
    marks = [_mark(name, cells, options) for name, *cells in zip(header.names, *top, strict=True)]
    # Digits past the last name are checked as text, and so is a code such as "-9,999".
    named = max(at for at, name in enumerate(header.names) if name)
    commas = marks.count(",") > marks.count(".") and "," not in "".join(options.words)
    decimal = "," if commas else "."
    expected = {at: m for at, m in enumerate(marks[: named + 1]) if m in (_WHOLE, decimal)}
    frames = _parse(
        pieces,
        sep=separator,
        decimal=decimal,
        dtype={at: object for at in range(len(marks)) if at not in expected},
        na_values={at: [*NO_NUMBER, *options.words] for at in expected},
    )
    found = {at: _numbers([frame[at] for frame in frames], m) for at, m in expected.items()}
    texts = {at: _cells(frames, at) for at in range(len(marks)) if at not in expected}
    if unsure := [at for at, numbers in found.items() if numbers is None]:
        frames = _parse(pieces, sep=separator, usecols=unsure, dtype=object, na_filter=False)
        texts |= {at: _cells(frames, at) for at in unsure}
    return {at: numbers for at, numbers in found.items() if numbers}, texts


def _mark(name: str, cells: Sequence[str], options: Options) -> str | None:
    """The decimal mark that a column's first cells prove, `_WHOLE` if they have none, or None."""
    cells = options.blank_texts([cell.strip() for cell in cells])
    numbers = scan(cells)
    if numbers is None or not numbers.plain or numbers.percent:
        return None
    if may_be_codes(name, cells) or (options.names_labels(name) and not numbers.whole):
        return None
    if numbers.whole:
        # With a gap the parser gives floats, which hide whether a later cell has a mark.
        return None if np.isnan(numbers.point).any() else _WHOLE
    return min(numbers.marks)


def _parse(pieces: list[bytes], **options: Any) -> list[pd.DataFrame]:
    read = partial(
        pd.read_csv,
        header=None,
        keep_default_na=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        encoding_errors="surrogatepass",
        **({} if _ROUNDS_RIGHTLY else {"float_precision": "round_trip"}),
    )
    return threads.each(lambda piece: read(io.BytesIO(piece), **options), pieces)


def _numbers(parts: list[pd.Series], mark: str | None) -> Numbers | None:
    """A column's values, if they are all of the kind that its first cells showed."""
    if any(part.dtype != (np.float64 if mark else np.int64) for part in parts):
        return None
    values = np.concatenate([part.to_numpy() for part in parts], dtype=np.float64)
    return None if np.isinf(values).any() else Numbers(values, values, set(mark or ""), not mark)


def _cells(frames: list[pd.DataFrame], at: int) -> list[str]:
    return list(np.concatenate([frame[at].to_numpy() for frame in frames]).tolist())
