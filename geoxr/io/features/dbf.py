"""The numbers in a shapefile's table that GDAL would cut short, such as 5,83."""

import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A field that is empty, or too narrow for its value, is filled with one of the last three.
_PLAIN = b"0123456789+-.eE \0*"
_COMMA = re.compile(r"[-+]?\d*,\d*(?:[eE][-+]?\d+)?")


def misread_fields(data: bytes, records: NDArray[np.int64]) -> dict[int, NDArray[Any]]:
    """By position, the cells in these `records` of each numeric field that holds other signs."""
    count, start, width = struct.unpack_from("<IHH", data, 4)
    table = np.frombuffer(data, np.uint8, count * width, start).reshape(count, width)
    found, left = {}, 1
    for position, at in enumerate(range(32, start - 31, 32)):
        if data[at] == 0x0D:
            break
        kind, size = data[at + 11 : at + 12], data[at + 16]
        cells, left = table[:, left : left + size], left + size
        if kind in (b"N", b"F") and cells.tobytes().translate(None, _PLAIN):
            texts = (
                cells[row].tobytes().decode("latin-1") if row < count else "" for row in records
            )
            found[position] = np.fromiter(map(_value, texts), dtype=object)
    return found


def _value(text: str) -> float | str:
    """The format has no mark for thousands, so a comma is a decimal one."""
    text = text.strip(" \0*")
    try:
        return float(text.replace(",", ".") if _COMMA.fullmatch(text) else text)
    except ValueError:
        return text
