"""Geo-EAS and GSLIB files: a title, the number of columns, a line for each name, then rows."""

import itertools
import re

from geoxr.intake.cells.values import is_number

# GSLIB may add a grid's sizes after the count.
_TOP = re.compile(r"[^\r\n]*(?:\r\n?|\n)[ \t]*(\d{1,3})(?:[ \t]+[-+.\deE]+)*[ \t]*(?:\r\n?|\n)")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n|\Z)")
_MISSING = re.compile(r"(?<![^\s,])(?:1\.?0*E\+?31|0?\.10*E\+?32)(?![^\s,])", re.IGNORECASE)


def split_geoeas(text: str) -> tuple[list[str], str] | None:
    """The names, and the text with the lines above its rows emptied. None for another format.

    >>> split_geoeas("Survey\\n2\\nEasting   m\\nclay\\n3.5 1E31\\n")
    (['Easting (m)', 'clay'], '\\n\\n\\n\\n3.5 NA\\n')
    """
    top = _TOP.match(text)
    if top is None or (count := int(top[1])) < 2:
        return None
    lines = list(itertools.islice(_LINE.finditer(text, top.end()), count))
    names, rows = [line[0].strip() for line in lines], text[lines[-1].end() :]
    first = re.split(r"[\s,]+", rows.lstrip()[:100_000].splitlines()[0]) if rows.strip() else []
    if len(list(filter(None, first))) != count or not any(map(is_number, first)):
        return None
    if any(all(map(is_number, name.replace(",", " ").split())) for name in names):
        return None
    return list(map(_with_units, names)), "\n" * (count + 2) + _MISSING.sub("NA", rows)


def _with_units(line: str) -> str:
    """Geo-EAS pads a name to ten characters, and gives its units after them."""
    name, *rest = re.split(r"\s{2,}|\t", line)
    return f"{name} ({rest[0].strip('()[]')})" if rest else name
