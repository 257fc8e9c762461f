"""The tests that a reading must pass, after Sudduth and Drummond (2007).

Each takes its limit from the log, unless it is given one. See docs/methods.md, Yield logs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoxr.core.harvest.neighbours import Neighbours
from geoxr.core.harvest.track import bounds, while_moving
from geoxr.core.runtime.arrays import Flags, Floats, Integers

# Each filter gives the readings that fail it, and the limit that it used.
Verdict = tuple[Flags, Any]

# A limit lies this many robust standard deviations out. Three would cut the tails of good data.
_DEVIATIONS = 4.0
# However steady a log is, these ratios to the usual speed, and this change of it, are no fault.
_SPEEDS, _SPEED_CHANGE = (0.5, 1.6), 0.2
# The same for points of moisture, and for a departure from the neighbours as a share of the yield.
_MOISTURE_POINTS, _DEPARTURE = 10.0, 0.15
_NARROW = 0.7
# No field gives this many times the yield that a tenth of it exceeds.
_IMPOSSIBLE = 3.0
# The flow has filled once it is at this share of its level. A larger share would trim headlands
# that are truly poorer.
_FILLED = 0.9
# The first share of a footprint on cut ground always fails. The second does where the yield is as
# much too low as half of that share, since a receiver's drift alone can show such an overlap.
_OVERLAP, _SLIGHT_OVERLAP = 0.5, 0.2
# A whole pass that differs by less than this share may be a strip of a trial, or the pass's own
# error, which the fit can take off.
_STRIP, _STRIP_READINGS = 0.5, 30


@dataclass(frozen=True)
class PassEnd:
    """The starts of the passes, or their ends.

    `since` is each reading's time from there, `tick` the usual interval, and `longest` the most
    seconds that are looked at.
    """

    since: Floats
    passes: Integers
    tick: float
    longest: float

    def seconds_below(self, yields: Floats, share: float) -> float:
        """For how long most passes stay under a share of the level that they have further in."""
        since, passes, known = self.since, self.passes, (self.passes > 0) & np.isfinite(yields)
        beyond = known & (since >= self.longest / 2) & (since < 1.5 * self.longest)
        counts = np.bincount(passes[beyond], minlength=passes.max() + 1)
        levels = np.bincount(passes[beyond], yields[beyond], len(counts)) / np.maximum(counts, 1)
        rows = np.flatnonzero(known & (since < self.longest) & (levels[passes] > 0))
        ratios, ticks = yields[rows] / levels[passes[rows]], (since[rows] / self.tick).astype(int)
        seconds = 0.0
        for each in np.unique(ticks):
            if np.median(ratios[ticks == each]) >= share:
                break
            seconds = float((each + 1) * self.tick)
        return seconds


def spread(values: Floats) -> float:
    """A standard deviation that outliers do not move: the scaled median absolute deviation."""
    values = values[np.isfinite(values)]
    return float(1.4826 * np.median(np.abs(values - np.median(values)))) if values.size else 0.0


def speed(speeds: Floats, cutting: Flags, limit: tuple[float, float] | None) -> Verdict:
    """Too slow or too fast, as ratios to the median."""
    ratios = speeds / while_moving(speeds[cutting])
    moving = cutting & (ratios > 0.25)
    if limit is None:
        factor = float(np.exp(_DEVIATIONS * spread(np.log(ratios[moving]))))
        limit = max(min(1 / factor, _SPEEDS[0]), 0.25), max(factor, _SPEEDS[1])
    return ~((ratios >= limit[0]) & (ratios <= limit[1])), limit


def speed_change(speeds: Floats, linked: Flags, cutting: Flags, limit: float | None) -> Verdict:
    """A jump in speed, which the flow follows only slowly."""
    before = np.where(linked, np.roll(speeds, 1), speeds)
    changes = (speeds - before) / np.maximum(np.maximum(speeds, before), 1e-300)
    if limit is None:
        limit = max(_DEVIATIONS * spread(changes[cutting]), _SPEED_CHANGE)
    return np.abs(changes) > limit, limit


def narrow(shares: Floats, limit: float | None) -> Verdict:
    """A swath that is a small share of the full one."""
    limit = _NARROW if limit is None else limit
    return ~(shares >= limit), limit


def moisture(values: Floats, cutting: Flags, limit: tuple[float, float] | None) -> Verdict:
    """A moisture far from the rest of the field's."""
    if limit is None:
        known = values[cutting & (values > 0) & (values < 100)]
        middle, reach = (
            float(np.median(known)),
            max(2 * _DEVIATIONS * spread(known), _MOISTURE_POINTS),
        )
        limit = max(middle - reach, middle / 3), min(middle + reach, 99.0)
    return ~((values >= limit[0]) & (values <= limit[1])), limit


def impossible(yields: Floats, cutting: Flags, limit: tuple[float, float] | None) -> Verdict:
    """No yield, or more than any part of the field can give."""
    if limit is None:
        limit = 0.0, _IMPOSSIBLE * float(np.quantile(yields[cutting & (yields > 0)], 0.9))
    return (yields <= 0) | (yields < limit[0]) | (yields > limit[1]), limit


def ramp(end: PassEnd, yields: Floats, limit: float | None) -> Verdict:
    """The seconds at one end of the passes in which the flow is not at its level."""
    limit = end.seconds_below(yields, _FILLED) if limit is None else limit
    return end.since < limit, limit


def overlap(shares: Floats, yields: Floats, around: Neighbours, limit: float | None) -> Verdict:
    """A footprint that lies in part on ground that was already cut."""
    if limit is not None:
        return shares > limit, limit
    both = np.isfinite(yields + around.median)
    own, others = scipy.ndimage.uniform_filter1d(np.where(both, [yields, around.median], 0), 9)
    short = own < (1 - shares / 2) * others
    return (shares > _OVERLAP) | ((shares > _SLIGHT_OVERLAP) & short), _OVERLAP


def outliers(
    yields: Floats, around: Neighbours, passes: Integers, kept: Flags, limit: float | None
) -> Verdict:
    """A yield far from those of the passes beside it, unless some of them share its departure."""
    limit = _DEVIATIONS if limit is None else limit
    departures = np.where(kept, yields - around.median, np.nan)
    rows = np.flatnonzero(np.isfinite(departures))
    if not rows.size:
        return np.zeros(len(yields), bool), limit
    level = float(np.median(yields[rows]))
    order = rows[np.lexsort((departures[rows], passes[rows]))]
    first, last = bounds(np.diff(passes[order], prepend=-1) != 0)
    offsets, middles = np.zeros(len(yields)), departures[order[(first + last) // 2]]
    whole = (passes[order] > 0) & (last - first >= _STRIP_READINGS)
    offsets[order] = np.where(whole & (np.abs(middles) < _STRIP * level), middles, 0)
    reach = limit * max(spread(departures), _DEPARTURE / _DEVIATIONS * level)
    far = np.minimum(np.abs(departures), np.abs(departures - offsets)) > reach
    alone = (yields < around.low - reach / 2) | (yields > around.high + reach / 2)
    return far & alone, limit
