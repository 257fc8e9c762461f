"""The time that grain takes from the header to the sensor (docs/methods.md, Yield logs).

Opposite passes are displaced in opposite directions, so the right shift makes them agree (Lee et
al. 2012).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from geoxr.core.harvest.log import Log
from geoxr.core.harvest.track import Track, bounds
from geoxr.core.runtime.arrays import Flags, Floats, Integers

# The seconds that are tried. A log's own software may have shifted it too far.
_CANDIDATES = np.arange(-20, 51)
_FEWEST_PAIRS, _MOST_PAIRS = 100, 20_000
# The disagreement must fall by the first share, or by the second for a shift of `_LONG` seconds.
# With less, logs that their software has shifted would be moved again by a few seconds. An
# empty start of that length is no mere filling of the machine, and the delay is at least as long.
_CLEAR, _SLIGHT, _LONG = 0.12, 0.04, 6
# Of the shifts within this share of the best score and so many seconds of it, the shortest is
# taken. Grain trails on long after the first has arrived, and draws the best score past the delay.
# The price is a delay that is up to those seconds too short where the field shows it only faintly.
_AS_GOOD, _NEAR = 0.047, 2
# A shift must keep this share of the most grain that any shift puts on the passes.
_RETAINED = 0.85


@dataclass(frozen=True)
class Delay:
    """A shift in seconds, and the share of the passes' disagreement that it takes away."""

    seconds: float
    gain: float


def shifted(log: Log, values: Floats, seconds: float) -> Floats:
    """What was logged so many seconds after each reading, or NaN if nothing was."""
    if not seconds:
        return values
    clock, (earliest, latest) = log.clock, _logged_span(log)
    later = clock + seconds
    return np.where(
        (later >= earliest) & (later <= latest), np.interp(later, clock, values), np.nan
    )


def estimate(log: Log, track: Track, steady: Flags, empty: float) -> Delay | None:
    """The delay by the `steady` readings, where passes start with `empty` seconds of no flow.

    None if nothing shows it: passes start with flow, and too few lie beside an opposite one.
    """
    least = float(round(empty)) if empty >= _LONG else None
    scores = _disagreement(log, _opposite(track, steady, log.width), steady)
    unshifted = scores[_CANDIDATES == 0][0]
    if least:
        scores[least > _CANDIDATES] = np.inf
    if not (0 < unshifted < np.inf and np.isfinite(scores.min())):
        return Delay(least or 0.0, 0.0) if least or not unshifted else None
    good = scores <= (1 + _AS_GOOD) * scores.min()
    valley = _shortest(good & (scores == scipy.ndimage.minimum_filter1d(scores, 2 * _NEAR + 1)))
    seconds = _shortest(good & (np.abs(_CANDIDATES - valley) <= _NEAR))
    gain = float(1 - scores.min() / unshifted)
    if gain >= (_SLIGHT if abs(seconds) >= _LONG else _CLEAR):
        return Delay(seconds, gain)
    return Delay(least or 0.0, 0.0)


def _shortest(allowed: Flags) -> float:
    return float(min(_CANDIDATES[allowed], key=abs))


def _disagreement(log: Log, pairs: Integers, steady: Flags) -> Floats:
    """The pairs' mean difference in rank after each shift. Infinite where too few are logged."""
    scores, means = np.full(len(_CANDIDATES), np.inf), np.zeros(len(_CANDIDATES))
    if pairs.shape[1] < _FEWEST_PAIRS:
        return scores
    # Interpolation averages noise away, which would favour shifts that fall between readings.
    flow = scipy.ndimage.gaussian_filter1d(np.nan_to_num(log.grain / log.interval), 0.7)
    clock, per_area = log.clock, log.interval / log.area
    levels = np.quantile((flow * per_area)[steady], np.linspace(0, 1, 201))
    times, per_area = clock[pairs], per_area[pairs]
    earliest, latest = (each[pairs] for each in _logged_span(log))
    for at, seconds in enumerate(_CANDIDATES):
        later = times + seconds
        logged = ((later >= earliest) & (later <= latest)).all(axis=0)
        if logged.sum() >= max(_FEWEST_PAIRS, pairs.shape[1] / 10):
            yields = np.interp(later, clock, flow) * per_area
            ranks = np.interp(yields, levels, np.arange(len(levels)))
            scores[at] = np.abs(ranks[0] - ranks[1])[logged].mean()
            means[at] = yields[:, logged].mean()
    # Passes also agree where a shift leaves them all without grain.
    return np.where((means >= _RETAINED * means.max()) | (_CANDIDATES == 0), scores, np.inf)


def _logged_span(log: Log) -> tuple[Floats, Floats]:
    """For each reading, when the unbroken stretch of the log around it begins and ends."""
    first, last = bounds(log.pause > 0)
    clock = log.clock
    return (clock - log.interval / 2)[first], (clock + log.interval / 2)[last]


def _opposite(track: Track, steady: Flags, width: float) -> Integers:
    """Two rows of readings that lie side by side and were cut in opposite directions."""
    rows = np.flatnonzero(steady)
    if len(rows) < _FEWEST_PAIRS:
        return np.empty((2, 0), int)
    tree = scipy.spatial.KDTree(track.points[rows], balanced_tree=False)
    some = rows[:: -(-2 * len(rows) // _MOST_PAIRS)]
    reach, across = (width + np.median(track.steps[rows])) / 2, track.across[some]
    found = []
    for sides in ((1, -1), (2, -2)):
        for side in sides:
            gaps, near = tree.query(track.points[some] + side * width * across)
            opposed = (track.heading[some] * track.heading[rows[near]]).sum(axis=1) < -0.8
            found.append(np.array([some, rows[near]])[:, opposed & (gaps < reach)])
        # Passes two swaths apart agree less, so they serve only where the next are missing.
        if sum(each.shape[1] for each in found) > len(some) / 10:
            break
    return np.hstack(found)
