"""AgLeader's advanced text export of a yield monitor, which has no header."""

import math
from collections.abc import Sequence

from geoxr.intake.cells import is_number, readings

_NAMES = [
    *["longitude", "latitude", "flow (lb/s)", "GPS time (s)", "interval (s)", "distance (in)"],
    *["swath (in)", "moisture (%)", "header status", "pass", "serial", "field", "load", "crop"],
]
# What these last columns hold varies with the monitor, so they stay unnamed.
_EXTRA = 3


def agleader_names(rows: Sequence[Sequence[str]]) -> list[str] | None:
    """The columns' names, if most rows are this export's records."""
    headed = not rows or sum(map(is_number, rows[0][:10])) < 5
    if headed or 2 * sum(map(_is_record, rows[:30])) <= len(rows[:30]):
        return None
    return _NAMES + [""] * (max(map(len, rows)) - len(_NAMES))


def _is_record(row: Sequence[str]) -> bool:
    if len(row) < len(_NAMES) or any(row[len(_NAMES) + _EXTRA :]):
        return False
    values = [comma if math.isnan(point) else point for point, comma in map(readings, row[:10])]
    longitude, latitude, _, time, interval, _, _, moisture, status, lap = values
    located = abs(longitude) <= 180 and abs(latitude) <= 90
    counted = status.is_integer() and lap.is_integer()
    # The time counts seconds from 1970 or 1980, which tells this from any table of numbers.
    return located and counted and 1e8 < time < 1e10 and 0 <= interval <= 60 and moisture <= 100
