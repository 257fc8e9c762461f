"""What one cell of text holds: nothing, a number in either decimal convention, or an angle."""

import math
import re
from collections import Counter
from collections.abc import Iterable

MISSING = frozenset(
    ["", "-", "NA", "N/A", "n/a", "NULL", "null", "NaN", "nan", "<NA>", "#N/A", "#N/D", "#NA"]
)
# These could be a factor's levels, so they are missing only among numbers.
NO_NUMBER = MISSING | {
    *["na", "Na", "n.a.", "N.A.", "N/a", "Null", "None", "none", "NAN", "-nan", "\\N"],
    *[".", "--", "---", "–", "—", "−"],
    *["#DIV/0!", "#VALUE!", "#VALOR!", "#REF!", "#NUM!", "#NÚM!"],
}


def _convention(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_POINT, _COMMA = _convention(".", ","), _convention(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '’"), str.maketrans(",", ".", ". '’")
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009", "--   ") | FULL_WIDTH
_SIMPLE = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_ALMOST = re.compile(r"[<>≤≥~±]=?\s*-?[.,]?\d.*|(?:R?\$|€|\()?\s*-?\d+[.,]\d+\D{0,10}|[\d.,]+ ?%")
_DECIMAL = re.compile(r"-?\d+[.,]\d+")
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEWLO]?) ?{_PART} ?(?:[°º˚] ?(?:{_PART} ?['′’´]? ?(?:{_PART} ?[\"″”'′’´]*)?)?)?"
    r" ?([NSEWLO]?)"
)
# Its fixed widths and decimals tell NMEA's ddmm.mmmm from a local grid's "4810N".
_NMEA = re.compile(
    r"(\d\d(?=[\d.,]+[ ,]?[NS])|[01]\d\d(?=[\d.,]+[ ,]?[EW]))(\d\d[.,]\d{2,})[ ,]?(\w)"
)


def readings(cell: str) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma; NaN where it has none.

    >>> readings("1.234"), readings("4,2")
    ((1.234, 1234.0), (nan, 4.2))
    """
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    if _INFINITE.fullmatch(cell):
        return float(cell), float(cell)
    # Spreadsheets mark a number that is stored as text in these two ways.
    cell = cell[2:-1] if cell.startswith('="') else cell.removeprefix("'")
    return (
        float(cell.translate(_FROM_POINT)) if _POINT.fullmatch(cell) else math.nan,
        float(cell.translate(_FROM_COMMA)) if _COMMA.fullmatch(cell) else math.nan,
    )


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some convention."""
    if _SIMPLE.fullmatch(cell):
        return True
    point, comma = readings(cell)
    return not (math.isnan(point) and math.isnan(comma))


def angle(cell: str) -> float:
    """Decimal degrees from degrees, minutes and seconds or a hemisphere's letter; else NaN.

    >>> angle("24°57'18\\"S"), angle("2457.3000S")
    (-24.955, -24.955)
    """
    cell = cell.translate(_TYPOGRAPHY).upper()
    if packed := _NMEA.fullmatch(cell):
        cell = packed.expand(r"\1°\2'\3")
    match = _ANGLE.fullmatch(cell)
    if match is None:
        return math.nan
    degrees, minutes, seconds = (float((match[i] or "0").replace(",", ".")) for i in (2, 3, 4))
    if max(minutes, seconds) > 60:
        return math.nan
    # O is oeste (west) and L is leste (east).
    sign = -1 if {match[1], match[5]} & set("-SWO") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


def stray_cells(cells: Iterable[str]) -> list[str]:
    """The distinct cells that keep a column of numbers from being one; none for a true factor."""
    counts = Counter({cell: n for cell, n in Counter(cells).items() if cell not in NO_NUMBER})
    strays = [cell for cell in counts if not is_number(cell)]
    words = [cell for cell in strays if not _ALMOST.fullmatch(cell)]
    mostly_numbers = 2 * sum(counts[cell] for cell in words) <= counts.total()
    # A laboratory may report most samples as "ND", and the rest as numbers.
    numbers = len(counts) - len(words)
    varied_numbers = numbers > len(words) or numbers == len(words) == 1
    few_words = len(words) <= 3 and any(_DECIMAL.fullmatch(cell) for cell in counts)
    return strays if mostly_numbers or varied_numbers or few_words else []
