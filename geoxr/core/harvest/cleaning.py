"""From a log to yields, the reasons against each, and the harvest (docs/methods.md, Yield logs)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from geoxr.core.harvest import coverage, filters
from geoxr.core.harvest.delay import Delay, estimate, shifted
from geoxr.core.harvest.log import Log
from geoxr.core.harvest.neighbours import Neighbours
from geoxr.core.harvest.track import Track, bounds, pieces, while_moving
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.errors import refusal

# A reading's reasons are bits in this order, which archives rely on.
REASONS = (
    *("missing", "repeat", "boundary", "position", "header", "turn", "pass_start", "pass_end"),
    *("speed", "speed_change", "swath", "overlap", "moisture", "yield", "outlier"),
)
# A flow of this many times both its neighbours' and the field's high flow is the sensor's fault.
_SPIKE = 1.5
# A combine fills or empties within so many seconds, or without a clock so many swaths of travel.
_RAMP_SECONDS, _RAMP_SWATHS = 20.0, 3.0
# Until the flow reaches this share of its level, the first grain has not arrived.
_EMPTY = 0.1
# Where the other passes give less than this share of the usual yield, a yield of 0 is real.
_BARE = 0.1
# A turn with less than this share of it is on ground that has no crop, and is no harvested area.
_IDLE = 0.3


@dataclass
class Verdicts:
    """The readings that fail each filter that ran, and its limit.

    `wanted` has the user's limits, and False for a filter that is off.
    """

    wanted: Mapping[str, Any]
    failed: dict[str, Flags] = field(default_factory=dict)
    limits: dict[str, Any] = field(default_factory=dict)

    def mark(self, name: str, failed: Flags) -> None:
        if self.wanted.get(name) is not False:
            self.failed[name] = failed

    def test(self, name: str, test: Any, *data: Any) -> None:
        if (limit := self.wanted.get(name)) is not False:
            self.failed[name], self.limits[name] = test(*data, limit)

    @property
    def kept(self) -> Flags:
        kept: Flags = ~np.logical_or.reduce(list(self.failed.values()))
        return kept


@dataclass(frozen=True)
class Harvest:
    """A cleaned log.

    Attributes
    ----------
    yields, raw
        Each reading's, with the delay taken out and as it was logged.
    passes
        Each reading's number, from 1, or 0 outside a pass.
    piece
        Each reading's piece of ground, from 0, or -1 if it cut none.
    delay
        None if it was neither given nor could be estimated.
    unlogged
        The part of the `mass` that reached the sensor after the log broke off, and is estimated.
    """

    yields: Floats
    raw: Floats
    verdicts: Verdicts
    passes: Integers
    piece: Integers
    delay: Delay | None
    mass: float
    area: float
    outline: Any
    unlogged: float = 0.0


def clean(
    log: Log, outside: Flags, delay: float | None, standard: float | None, wanted: Mapping[str, Any]
) -> Harvest:
    """Clean a log, with its grain brought to a `standard` moisture if one is given.

    `outside` marks readings beyond the field's boundary. A `delay` of None is estimated.
    """
    verdicts, track = Verdicts(wanted), log.track
    piece = pieces(log.fixes if track is None else track.points, log.width)
    verdicts.mark("boundary", outside)
    verdicts.mark("position", (piece < 0) | (track is not None and track.astray))
    verdicts.mark("header", ~log.down)
    in_field = ~outside & ((piece >= 0) | (wanted.get("position") is False))
    cutting = in_field & log.down
    if not (cutting & (log.grain > 0) & np.isfinite(log.area)).any():
        raise refusal("clean.nothing_cut")
    piece = np.where(cutting & (log.swath > 0), np.maximum(piece, 0), -1)
    damp = _checked_moisture(log, cutting, verdicts)
    if standard is not None and damp is not None:
        log = replace(log, grain=log.grain * (100 - damp) / (100 - standard))
    if track is None:
        return _scattered(log, piece, verdicts)

    turning = track.turning(log.width)
    passes = _passes(log, track, cutting, turning)
    verdicts.mark("turn", cutting & turning)
    if log.timed:
        speeds = log.distance / log.interval
        verdicts.test("speed", filters.speed, speeds, cutting)
        verdicts.test("speed_change", filters.speed_change, speeds, track.linked, cutting)
    verdicts.test("swath", filters.narrow, log.swath / log.width)
    start, end = _ends(log, track, passes)
    raw = log.grain / log.area
    found = None if delay is None else Delay(delay, np.nan)
    if delay is None and log.timed:
        empty = replace(start, longest=2 * start.longest).seconds_below(raw, _EMPTY)
        found = estimate(log, track, cutting & verdicts.kept & np.isfinite(log.area), empty)
    seconds = found.seconds if found else 0.0
    yields = shifted(log, log.grain / log.interval, seconds) * log.interval / log.area
    verdicts.mark("missing", cutting & ~np.isfinite(yields))
    if not (cutting & (yields > 0)).any():
        raise refusal("clean.nothing_cut")
    if "moisture" in verdicts.failed:
        # Moisture is measured in the grain, and arrives with it.
        verdicts.mark("moisture", shifted(log, verdicts.failed["moisture"] * 1.0, seconds) > 0)
    verdicts.test("yield", filters.impossible, yields, cutting)
    verdicts.test("pass_start", filters.ramp, start, yields)
    verdicts.test("pass_end", filters.ramp, end, yields)
    piece[_idle_turns(yields, cutting, turning)] = -1
    covered = coverage.cover(track, log.swath, piece, log.width)
    trusted = verdicts.kept & (covered.overlap < 0.5)
    around = Neighbours.of(track.points, track, passes, log.width, yields, trusted, cutting)
    verdicts.test("overlap", filters.overlap, covered.overlap, yields, around)
    if "yield" in verdicts.failed and wanted.get("yield") is None and trusted.any():
        verdicts.failed["yield"] &= ~_is_bare(track, passes, log.width, yields, verdicts)
    verdicts.test("outlier", filters.outliers, yields, around, passes, verdicts.kept)
    for name in verdicts.failed.keys() - {"boundary", "position", "header"}:
        # A machine that is not cutting is also slow, and on cut ground, which says nothing more.
        verdicts.failed[name] &= cutting
    unlogged = _unlogged(log, cutting & np.isnan(yields), around.median, seconds)
    whole = _mass(log, in_field, cutting, seconds) + unlogged, covered.area, covered.outline
    return Harvest(yields, raw, verdicts, passes, piece, found, *whole, unlogged)


def _scattered(log: Log, piece: Integers, verdicts: Verdicts) -> Harvest:
    """Readings in no order have no footprints, so the harvest is their mean on their ground."""
    yields, passes = log.grain, np.zeros(len(piece), int)
    verdicts.mark("missing", ~np.isfinite(yields))
    verdicts.test("yield", filters.impossible, yields, piece >= 0)
    kept = verdicts.kept
    around = Neighbours.of(log.fixes, None, passes, log.width, yields, kept, kept)
    verdicts.test("outlier", filters.outliers, yields, around, passes, kept)
    outline = coverage.ground_around(log.fixes, piece, log.width)
    area = float(outline.area) or np.nan
    mass = area * float(yields[verdicts.kept].mean()) if verdicts.kept.any() else np.nan
    return Harvest(yields, yields, verdicts, passes, piece, None, mass, area, outline)


def _checked_moisture(log: Log, cutting: Flags, verdicts: Verdicts) -> Floats | None:
    """The moisture, with the field's median where it is impossible."""
    if log.moisture is None:
        return None
    wrong = filters.moisture(log.moisture, cutting, None)[0]
    verdicts.test("moisture", filters.moisture, log.moisture, cutting)
    if verdicts.wanted.get("moisture"):
        wrong &= verdicts.failed["moisture"]
    return np.where(wrong, np.median(log.moisture[cutting & ~wrong]), log.moisture)


def _passes(log: Log, track: Track, cutting: Flags, turning: Flags) -> Integers:
    """A pass ends where the header lifts, the log breaks off or says so, or the machine turns."""
    resumed = cutting & ~np.roll(cutting, 1)
    first, last = bounds(np.diff(turning, prepend=False))
    middle = turning & (np.arange(len(turning)) == (first + last) // 2)
    starts = resumed | log.starts | ~track.linked | middle
    return np.where(cutting, np.cumsum(starts & cutting), 0)


def _ends(log: Log, track: Track, passes: Integers) -> list[filters.PassEnd]:
    first, last = bounds(np.diff(passes, prepend=-1) != 0)
    clock, tick = log.clock, float(np.median(log.interval))
    longest = _RAMP_SECONDS if log.timed else _RAMP_SWATHS * log.width / while_moving(track.steps)
    return [
        # A little is added so that rounding puts no reading in the interval before its own.
        filters.PassEnd(since + tick / 4, passes, tick, float(longest))
        for since in (clock - clock[first], clock[last] - clock)
    ]


def _idle_turns(yields: Floats, cutting: Flags, turning: Flags) -> Flags:
    """The stretches without grain that hold a turn. They cut nothing, though the header is down."""
    empty = cutting & ~(yields > _IDLE * np.median(yields[cutting & (yields > 0)]))
    run = np.cumsum(np.diff(empty, prepend=False))
    idle: Flags = empty & (np.bincount(run, turning) > 0)[run]
    return idle


def _is_bare(
    track: Track, passes: Integers, width: float, yields: Floats, verdicts: Verdicts
) -> Flags:
    """The yields of 0 that lie beside other passes with next to none."""
    others = [failed for name, failed in verdicts.failed.items() if name != "yield"]
    sound = ~np.logical_or.reduce(others)
    empty: Flags = sound & (yields == 0)
    if not empty.any():
        return empty
    around = Neighbours.of(track.points, track, passes, width, yields, sound, empty)
    bare: Flags = around.low <= _BARE * np.median(yields[sound & (yields > 0)])
    return bare


def _unlogged(log: Log, lacking: Flags, around: Floats, seconds: float) -> float:
    """The grain that was still in the machine when the log broke off, by the passes beside it.

    Some of it may be logged once the log resumes, before any new grain can have arrived.
    """
    if seconds <= 0 or not np.isfinite(around).any():
        return 0.0
    expected = np.where(np.isfinite(around), around, np.nanmedian(around)) * log.area
    clock = log.clock
    resumed = clock - clock[bounds(log.pause > 0)[0]] < seconds
    return max(float(np.nansum(expected[lacking]) - np.nansum(log.grain[resumed])), 0.0)


def _mass(log: Log, in_field: Flags, cutting: Flags, seconds: float) -> float:
    """All the grain that was cut in the field. Removing a reading does not remove its grain."""
    flow, rows = log.grain / log.interval, np.arange(len(cutting))
    known = np.isfinite(flow) & (flow >= 0)
    flow = np.where(known, flow, np.interp(rows, rows[known], flow[known]) * cutting)
    usual = scipy.ndimage.median_filter(flow, 7)
    high = np.maximum(usual, np.quantile(flow[cutting], 0.9))
    flow = np.where(flow > _SPIKE * high, usual, flow)
    # Grain belongs where the header last was down when it was cut.
    cut_at = np.minimum(np.searchsorted(log.clock, log.clock - seconds), rows[-1])
    cut_at = np.maximum.accumulate(np.where(log.down, rows, log.down.argmax()))[cut_at]
    return float((flow * log.interval)[in_field[cut_at]].sum())
