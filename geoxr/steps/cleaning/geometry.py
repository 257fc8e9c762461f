"""A log's path, intervals, distances and swaths, in metres and seconds.

A length whose unit the log does not state is measured against the positions: a distance against
the steps between fixes, and a swath against the spacing of the passes.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.harvest import clock
from geoxr.core.harvest.log import Log
from geoxr.core.harvest.track import Track, is_interleaved, is_path, lengths, while_moving
from geoxr.core.model import footprint
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.harvest.columns import Column, needs_unit, units_of
from geoxr.notices import Notice
from geoxr.results.units import area_unit
from geoxr.steps.cleaning import cells
from geoxr.steps.cleaning.rows import Rows, filled

# What the positions show, as a ratio to what the log says, if its unit is right. No two units both
# fit. Passes may overlap or be left for another machine, so a swath gets more room.
_AGREES = {"distance": (0.8, 1.25), "speed": (0.8, 1.25), "swath": (0.62, 1.5)}
# A stated swath is doubted if the passes are closer than this share of it, or further apart.
_SPACED = (0.75, 1.3)
# The full swath is the width that this share of the readings stay within.
_FULL = 0.75


@dataclass
class Geometry:
    """A log without its grain, and how it was read.

    `metres` is the length of the coordinates' unit. If it is None, the log's lengths are in that
    unit. `used` has the column of each role, with the unit that it was taken in.
    """

    ds: xr.Dataset
    found: dict[str, list[Column]]
    rows: Rows
    metres: float | None
    log: Log = field(init=False)
    used: dict[str, Column] = field(default_factory=dict)
    said: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, ds: xr.Dataset, found: dict[str, list[Column]], keep_repeats: bool) -> Self:
        factor, unit = area_unit(ds)
        metres = (factor * 1e4) ** 0.5 if unit == "ha" else None
        points = np.column_stack([ds["x"], ds["y"]])
        column, time = cells.clock(ds, found.get("time", [])) or (None, None)
        rows = Rows.of(ds, found, time, points * (metres or 1), keep_repeats)
        self = cls(ds, found, rows, metres, used={"time": column} if column else {})
        fixes = np.column_stack([filled(rows.mean(axis)) for axis in points.T])
        if not np.ptp(fixes, axis=0).any():
            raise refusal("clean.one_place")
        if time is not None and is_interleaved(fixes):
            raise refusal("clean.interleaved")
        ordered = is_path(fixes) or (time is not None and is_path(fixes[::5]))
        self.log = self._along_path(fixes) if ordered else self._scattered(fixes)
        if not ordered and metres:
            self.said.append(notices.warning("clean.no_order"))
        return self

    def column(self, role: str) -> Floats | None:
        """A role's values for each reading, in the column's own unit, if it has any above 0."""
        for column in self.found.get(role, []):
            values = cells.numbers(self.ds, column)
            values = self.rows.total(values) if role == "swath" else self.rows.mean(values)
            if (values > 0).any():
                self.used[role] = column
                return values
        return None

    def _scattered(self, fixes: Floats) -> Log:
        fixes, ones = fixes * (self.metres or 1), np.ones(len(fixes))
        width = footprint.spacing(fixes) or float(np.ptp(fixes, axis=0).max())
        down, starts = self.rows.down, ones == 0
        return Log(fixes, None, ones, ones, 0 * ones, False, ones, ones, width, down, starts, None)

    def _along_path(self, fixes: Floats) -> Log:
        rows, distance, swath = self.rows, self.column("distance"), self.column("swath")
        interval, timed = self._intervals(lengths(fixes) if distance is None else distance)
        pause = np.zeros(len(fixes)) if rows.time is None else clock.pauses(rows.time, interval)
        track = Track.of(fixes, rows.order.starts | (pause > 0), interval)
        # Without a clock, a jump is the only sign of a pause, and no grain is shifted across it.
        pause = np.where(~track.linked & (pause == 0), np.inf, pause).clip(0, 3600)
        down = rows.down & (True if swath is None else swath != 0)
        working = down if down.any() else ~down
        spacing = track.spacing(working)
        moving = working & track.linked & (track.steps > 0.3 * while_moving(track.steps))
        role = "distance"
        if distance is None and timed and (speed := self.column("speed")) is not None:
            role, distance = "speed", speed * interval
        seen = {}
        if distance is not None and (moving := moving & (distance > 0)).any():
            seen[role] = float(np.median(track.steps[moving] / distance[moving]))
        full = 1.0 if swath is None else float(np.quantile(swath[swath > 0], _FULL))
        if swath is not None and spacing:
            seen["swath"] = spacing / full
        self.metres = self.metres or self._scale(seen)
        scale = self.metres or 1.0
        track = replace(track, points=track.points * scale, steps=track.steps * scale)
        size = self._size(role, seen) if role in seen else None
        distance = track.steps if distance is None or size is None else distance * size
        if swath is not None:
            swath = np.nan_to_num(swath, nan=full) * (size := self._size("swath", seen) or 1.0)
            width = full * size
        elif spacing:
            swath = np.full(len(fixes), width := spacing * scale)
            units = "m" if self.metres else None
            self.said.append(notices.note("clean.swath_measured", swath=(width, units)))
        else:
            return self._scattered(fixes)
        starts = np.zeros(len(fixes), bool)
        if "pass" in self.found:
            laps = cells.labels(self.ds, self.found["pass"][0])[0][rows.sites]
            starts = np.diff(laps, prepend=laps[0]) != 0
        parts = interval, pause, timed, distance, swath, width, down, starts
        return Log(fixes * scale, track, np.ones(len(fixes)), *parts, None)

    def _intervals(self, steps: Floats) -> tuple[Floats, bool]:
        """Each reading's seconds, or 1 if the log cannot tell them, and whether it can."""
        if (logged := self.column("interval")) is not None:
            usual, column = np.median(logged[logged > 0]), self.used["interval"]
            # No monitor logs more than a hundred times a second, or less than once a minute.
            unit = column.unit or ("ms" if usual > 60 else "s")
            return np.where(logged > 0, logged, usual) * units_of("interval")[unit].size, True
        if self.rows.time is not None:
            return clock.intervals(self.rows.time, steps), True
        return np.ones(len(steps)), False

    def _scale(self, seen: dict[str, float]) -> float | None:
        """The coordinates' unit, from a length whose own unit is stated."""
        for role, ratio in seen.items():
            if unit := self.used[role].unit:
                low, high = _AGREES[role]
                for size in (each.size for each in units_of("distance").values()):
                    if low <= ratio * size / units_of(role)[unit].size <= high:
                        return size
        return None

    def _size(self, role: str, seen: dict[str, float]) -> float | None:
        """The length of a column's unit. None for a speed that the positions contradict."""
        column, units, (low, high) = self.used[role], units_of(role), _AGREES[role]
        if self.metres is None:
            return seen.get(role, 1.0)
        ratios = {key: seen.get(role, np.nan) * self.metres / u.size for key, u in units.items()}
        fitting = [key for key, ratio in ratios.items() if low <= ratio <= high]
        if column.unit and (role == "swath" or column.unit in fitting):
            if role == "swath" and (
                ratios[column.unit] < _SPACED[0] or ratios[column.unit] > _SPACED[1]
            ):
                self.said.append(notices.warning("clean.swath_differs", ratio=ratios[column.unit]))
            return units[column.unit].size
        if fitting and not column.unit:
            self.used[role] = replace(column, unit=fitting[0])
            self.said.append(
                notices.note("clean.unit_measured", column=column.header, unit=fitting[0])
            )
            return units[fitting[0]].size
        if role == "speed":
            del self.used[role]
            return None
        if column.unit:
            raise refusal("clean.distance_differs", column=column.header, ratio=ratios[column.unit])
        raise needs_unit(role, column)
