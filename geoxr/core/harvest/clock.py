"""The order of a log's readings, and the seconds between them (docs/methods.md, Yield logs)."""

from dataclasses import dataclass

import numpy as np

from geoxr.core.runtime.arrays import Flags, Floats, Integers

# A receiver that corrects its clock steps back by less than this many seconds.
_JITTER = 10.0
# If more than this share of the steps go back, the rows were sorted by something else.
_SHUFFLED = 0.02
# A pause of this many usual intervals is a gap in the log. Fewer would break a pass at each lost
# reading, and more would join two passes across a quick turn.
_GAP = 3.5
_DAY = 86_400.0


@dataclass(frozen=True)
class Order:
    """The `rows` in the order of harvest, machine by machine.

    `starts` marks the first reading of each machine, and of each stretch after the clock went back,
    which it did `reversals` times. It is `ambiguous` if two such stretches claim the same time.
    """

    rows: Integers
    starts: Flags
    reversals: int = 0
    ambiguous: bool = False


def unwrapped(time: Floats) -> Floats:
    """Seconds that go on counting where a clock starts again, at midnight or with the GPS week."""
    known = np.flatnonzero(np.isfinite(time))
    back, added = -np.diff(time[known], prepend=time[known[0]]), np.zeros(len(time))
    for period in (_DAY, 7 * _DAY):
        wraps = (back > 0.75 * period) & (back <= period)
        # Rows in no order step back as far, and often.
        if np.ptp(time[known]) <= period and (back > _JITTER).sum() == wraps.sum() <= 3:
            added[known] = period * np.cumsum(wraps)
            break
    return time + added


def harvest_order(time: Floats | None, machine: Integers) -> Order:
    """Each machine's readings in the order of its clock, or else of the rows."""
    parts, reversals, ambiguous = [], 0, False
    for each in np.unique(machine):
        rows = np.flatnonzero(machine == each)
        if time is None:
            parts.append(rows)
            continue
        steps = np.diff(time[rows])
        if (steps < 0).sum() > max(_SHUFFLED * len(rows), 3):
            reversals += int((steps < 0).sum())
            # Rows that share a time keep their order, which is reversed if the whole log is.
            rows = rows[::-1] if (steps < 0).sum() > 2 * (steps > 0).sum() else rows
            parts.append(rows[np.argsort(time[rows], kind="stable")])
            continue
        stretches = np.split(rows, np.flatnonzero(steps < -_JITTER) + 1)
        reversals += len(stretches) - 1
        by_time = sorted(stretches, key=lambda own: time[own[0]])
        ends = np.array([time[own[[0, -1]]] for own in by_time])
        overlapping = bool((ends[1:, 0] < ends[:-1, 1] - _JITTER).any())
        parts += stretches if overlapping else by_time
        ambiguous |= overlapping
    starts = np.zeros(len(machine), bool)
    starts[np.cumsum([0, *map(len, parts[:-1])])] = True
    return Order(np.concatenate(parts), starts, reversals, ambiguous)


def intervals(time: Floats, steps: Floats) -> Floats:
    """The seconds that each reading stands for, in a log that does not say. `steps` are lengths.

    A clock that is rounded makes equal intervals look unequal. Fixes may also lag the clock by a
    reading. Of the clock's own differences, those before them and their mean, those that give the
    steadiest speed are taken.
    """
    elapsed = np.diff(time, prepend=np.nan)
    usual = float(np.median(elapsed[elapsed > 0]))
    logged = (elapsed >= 0) & (elapsed <= _GAP * usual)
    moving = logged & (steps > 0)
    even = np.full(len(time), elapsed[logged].mean())
    if not moving.any() or (elapsed[moving] == 0).mean() > _SHUFFLED:
        return even
    own = np.where(logged & (elapsed > 0), elapsed, usual)
    choices = np.array([own, np.roll(own, 1), even])
    unsteady = np.abs(np.diff(np.log(steps[moving] / choices[:, moving]))).sum(axis=1)
    found: Floats = choices[(unsteady <= unsteady.min() * (1 + 1e-9)).argmax()]
    return found


def pauses(time: Floats, interval: Floats) -> Floats:
    """The seconds before each reading in which nothing was logged."""
    elapsed = np.diff(time, prepend=time[0])
    tick = float(np.quantile(elapsed[elapsed > 0], 0.1))
    unlogged = elapsed - interval
    # A clock that shows only minutes jumps by one without any pause.
    return np.where(unlogged > max((_GAP - 1) * np.median(interval), 1.1 * tick), unlogged, 0.0)
