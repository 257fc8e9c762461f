"""AgLeader's advanced text export of a yield monitor, which has no header.

Real logs agree on their first fourteen columns, and on little else. The time may count from 1970,
from the start of the GPS week or from the first row. Text may be quoted or bare, and hold spaces.
The header's status is 0 and 1, or 32 and 33.
"""

import math
from collections.abc import Sequence

from geoxr.intake.cells.values import NO_NUMBER, is_number, readings

_NAMES = [
    *["longitude", "latitude", "flow (lb/s)", "GPS time (s)", "interval (s)", "distance (in)"],
    *["swath (in)", "moisture (%)", "header status", "pass", "serial", "field", "load", "crop"],
]
# Further columns hold a variety, the quality of the fix or the altitude, as the monitor chooses,
# so they stay unnamed.
_EXTRA = 6
_LOOKED_AT = 30


def agleader_names(rows: Sequence[Sequence[str]]) -> list[str] | None:
    """The columns' names, if most rows are this export's records."""
    headed = not rows or sum(map(is_number, rows[0][:10])) < 5
    top = rows[:_LOOKED_AT]
    if headed or 2 * sum(map(_is_record, top)) <= len(top):
        return None
    return _NAMES + [""] * (max(map(len, rows)) - len(_NAMES))


def _is_record(row: Sequence[str]) -> bool:
    if len(row) < len(_NAMES) or any(row[len(_NAMES) + _EXTRA :]):
        return False
    values = [comma if math.isnan(point) else point for point, comma in map(readings, row[:10])]
    longitude, latitude, _, time, interval, distance, swath, moisture, status, lap = values
    counted = status.is_integer() and 0 <= status < 256 and lap.is_integer()
    # A lost fix or an absent sensor leaves its cells empty, and NaN passes these comparisons.
    located = not (abs(longitude) > 180 or abs(latitude) > 90)
    measured = 0 <= interval <= 60 and not (distance < 0 or swath < 0 or moisture > 100)
    # Ten numbers and then the names of the field, load or crop tell this from any other table.
    # Where those are numbers too, seconds since 1970 or 1980 do.
    named = any(cell not in NO_NUMBER and not is_number(cell) for cell in row[11:14])
    return located and counted and measured and time >= 0 and (named or 1e8 < time < 1e10)
