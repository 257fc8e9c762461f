"""What a column's header says: its name, its units, and whether it is a coordinate."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from geoxr import notices
from geoxr.intake.cells.values import FULL_WIDTH
from geoxr.notices import Notice

_UNITS = re.compile(r"(.*\S)\s*(?:\(([^()]+)\)|\[([^\[\]]+)\])")
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\ud800-\udfff]")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f]+")
_NAME_BYTES = 200

# xarray would reopen a variable with one of the plural units as a duration.
_DURATIONS = re.compile("(day|hour|minute|(?:milli|micro|nano)?second)s")
_METRES = {"m", "metre", "metres", "meter", "meters", "metro", "metros"}

_THINGS = "site sample amostra muestra ponto punto point sitio plot parcela station"
LABEL_NAMES = [
    "site",
    "id",
    *(
        form
        for thing in _THINGS.split()
        for form in (thing, f"{thing}id", f"id{thing}", f"{thing}no", f"no{thing}")
    ),
    "fid",
    "objectid",
]


class Axis(NamedTuple):
    """A header's role as a coordinate. Two headers of one `kind` make a pair."""

    axis: str
    kind: str


_AXES = {
    word: Axis(axis, kind)
    for axis, kind, words in [
        ("x", "xy", "x"),
        ("y", "xy", "y"),
        ("x", "compass", "east easting eastings leste este rechtswert"),
        ("y", "compass", "north northing northings norte hochwert"),
        ("x", "initials", "e"),
        ("y", "initials", "n"),
        ("x", "degrees", "longitude longitud long lon lng"),
        ("y", "degrees", "latitude latitud lat"),
    ]
    for word in words.split()
}
_QUALIFIER = (
    r"coordinates?|coordenadas?|coords?|coor|cord|utm|gps|position|posicao|posicion|pos|point|"
    r"ponto|punto|location|loc|local|proj|wgs|sirgas|sad|decimal|degrees?|deg|graus|grados|dec|dd|"
    r"metros|met(?:er|re)s|km|ft|m|84|2000|69|\d\d[ns]|(?:epsg)?3\d{4}"
)
_COORDINATE = re.compile(f"(?:{_QUALIFIER})*({'|'.join(_AXES)})(?:{_QUALIFIER})*")
_NEGATIVE = "s|south|sul|sur|w|west|o|oeste"
_HEMISPHERE = re.compile(
    rf"((?:lat|lon)[a-z]*)[\W_º]+(?:degrees?_|graus |grados )?"
    rf"(?:({_NEGATIVE})|n|north|norte|e|east|l|leste|este)\W*",
    re.IGNORECASE,
)


def tidy(text: object) -> str:
    """A header without padding, line breaks or invisible marks, and with composed accents."""
    text = str(text)
    if text.isascii() and text.isprintable() and "  " not in text:
        return text.strip()
    text = _BLANKS.sub(" ", _INVISIBLE.sub("", text)).translate(FULL_WIDTH)
    return unicodedata.normalize("NFC", text).strip()


def fold(text: str) -> str:
    """The letters and digits of `text`, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def words_of(header: str) -> list[str]:
    """A header's words, folded.

    >>> words_of("FieldNo"), words_of("Nº_TALHÃO2")
    (['field', 'no'], ['no', 'talhao'])
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    return [fold(word) for word in re.findall(r"[^\W\d_]+", spaced)]


def is_label_name(header: str) -> bool:
    """Whether a header is one that a column of site labels usually has."""
    return fold(header) in LABEL_NAMES


def split_units(header: str) -> tuple[str, str | None]:
    """Separate a header's name from its units.

    >>> split_units("Prod (t/ha)")
    ('Prod', 't/ha')
    """
    match = _UNITS.fullmatch(header)
    # xarray would read "days since sowing" as a calendar, and fail to reopen the archive.
    if match is None or "since" in header[match.end(1) :]:
        return header, None
    units = (match[2] or match[3]).strip()
    if _DURATIONS.fullmatch(units):
        units = units[:-1]
    return match[1], units or None


def length_units(units: str | None) -> str | None:
    """The usual symbol for a coordinate's units, or None if they are not a known length."""
    word = fold(units or "")
    if word in _METRES:
        return "m"
    return word if word in {"km", "cm", "mm", "ft"} else None


def coordinate_axis(header: str) -> Axis | None:
    """The coordinate that a header names, if any.

    >>> coordinate_axis("Coord_X (m)")
    Axis(axis='x', kind='xy')
    """
    sided = _HEMISPHERE.fullmatch(header)
    name = sided[1] if sided else split_units(header)[0]
    match = _COORDINATE.fullmatch(fold(name)) if len(name) < 40 else None
    if match is None:
        return None
    # "Mn" is manganese, not a northing in metres.
    if _AXES[match[1]].kind == "initials" and len(match[0]) == 2 and match[0][0] == "m":
        return None
    return _AXES[match[1]]


def plot_axes(names: Iterable[str]) -> dict[str, str]:
    """The x and y of a trial that places its plots by row and column.

    >>> plot_axes(["Fila", "Columna", "Rto"])
    {'x': 'Columna', 'y': 'Fila'}
    """
    known = {fold(name): name for name in names}
    across = ("col", "column", "coluna", "columna", "range", "bed")
    x = next((known[n] for n in across if n in known), "")
    y = next((known[n] for n in ("row", "linha", "fila", "hilera") if n in known), "")
    return {"x": x, "y": y} if x and y else {}


def hemisphere_of(header: str) -> str:
    """The word, in capitals, by which a header may put its degrees on the negative side.

    >>> hemisphere_of("Latitude (°S)"), hemisphere_of("Long E")
    ('S', '')
    """
    match = _HEMISPHERE.fullmatch(header)
    return (match[2] or "").upper() if match else ""


def legal_name(header: str) -> str:
    """The nearest name that NetCDF allows.

    >>> legal_name("Prod (t/ha)")
    'Prod (t_ha)'
    """
    name = header.replace("/", "_").encode()[:_NAME_BYTES].decode(errors="ignore").strip()
    return name if re.match(r"\w|[^\x00-\x7f]", name) else f"_{name}"


def suggestion(name: str, known: Iterable[str]) -> Notice:
    """A sentence that offers the nearest of the known columns, and lists them."""
    known = list(known)
    by_key = {fold(split_units(header)[0]): header for header in known}
    nearest = difflib.get_close_matches(fold(split_units(name)[0]), by_key, n=1, cutoff=0.5)
    if nearest:
        return notices.remedy("column.nearest", nearest=by_key[nearest[0]], columns=known)
    return notices.remedy("column.choices", columns=known)
