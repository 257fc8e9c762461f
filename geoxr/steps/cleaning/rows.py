"""Which of a campaign's rows are a log's readings, and their order."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.core.harvest.clock import Order, harvest_order
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.errors import refusal
from geoxr.intake.harvest.columns import GRAINS, Column
from geoxr.intake.repeats import groups
from geoxr.steps.cleaning import cells

_FEWEST = 20
# Sections of one header lie within this many metres of their middle.
_HALF_HEADER = 12.0


@dataclass(frozen=True)
class Rows:
    """The campaign's rows that make each reading.

    Attributes
    ----------
    sites
        The row that stands for each reading, in the order of harvest.
    reading
        For each row, the reading that it is a part of, or -1. John Deere gives a row to each
        section of the header.
    repeated
        The rows that copy another, or are a further section of a reading.
    machines
        The machines' names, if the log has several.
    """

    sites: Integers
    reading: Integers
    repeated: Flags
    order: Order
    machine: Integers
    machines: list[str]
    time: Floats | None
    down: Flags

    @classmethod
    def of(
        cls,
        ds: xr.Dataset,
        found: dict[str, list[Column]],
        time: Floats | None,
        points: Floats,
        keep_repeats: bool,
    ) -> Self:
        grain = cells.numbers(ds, next(found[role][0] for role in GRAINS if role in found))
        logged = np.isfinite(grain) if time is None else np.isfinite(grain) | np.isfinite(time)
        down = np.ones(len(grain), bool)
        if "header" in found:
            down = cells.header_down(ds, found["header"][0])
        columns = [*points.T, grain, *([] if time is None else [time])]
        sections = cells.labels(ds, found["section"][0])[0] if "section" in found else None
        columns += [] if sections is None else [sections]
        repeated = logged & pd.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()
        repeated &= (not keep_repeats) & np.isfinite(points[:, 0])
        rows = np.flatnonzero(logged & ~repeated)
        if (count := int(np.isfinite(points[rows].sum(axis=1) + grain[rows]).sum())) < _FEWEST:
            raise refusal("clean.too_few", count=count, fewest=_FEWEST)
        machine, machines = _machines(ds, found, rows, down)
        group: Integers = np.arange(len(rows))
        if time is not None:
            time = filled(time[rows])
            if sections is not None:
                group = _across_header(machine, time, sections[rows], points[rows])
        leaders = _middles(group, points[rows])
        order = harvest_order(None if time is None else time[leaders], machine[leaders])
        leaders, reading = leaders[order.rows], np.full(len(grain), -1)
        reading[rows] = np.argsort(order.rows)[group]
        repeated[np.delete(rows, leaders)] = True
        time = None if time is None else time[leaders]
        sites = rows[leaders]
        return cls(sites, reading, repeated, order, machine[leaders], machines, time, down[sites])

    def total(self, values: Floats) -> Floats:
        """The sum over each reading's rows."""
        rows = self.reading >= 0
        return np.bincount(self.reading[rows], values[rows])

    def mean(self, values: Floats, weights: Floats | None = None) -> Floats:
        """The mean over each reading's rows."""
        if np.count_nonzero(self.reading >= 0) == len(self.sites):
            return values[self.sites]
        weights = np.ones(len(values)) if weights is None else np.where(weights > 0, weights, 1e-9)
        return self.total(values * weights) / self.total(weights)


def filled(values: Floats) -> Floats:
    """With each missing value interpolated between the rows around it."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _machines(
    ds: xr.Dataset, found: dict[str, list[Column]], rows: Integers, down: Flags
) -> tuple[Integers, list[str]]:
    """Some logs have another serial number while the header is up, which is no other machine."""
    if "machine" in found:
        codes, names = cells.labels(ds, found["machine"][0])
        codes = codes[rows]
        cutting = np.unique(codes[down[rows] & (codes >= 0)])
        if 1 < len(cutting) <= len(rows) / _FEWEST:
            known = pd.Series(codes).where(np.isin(codes, cutting)).ffill().bfill()
            return np.searchsorted(cutting, known.to_numpy()), [names[each] for each in cutting]
    return np.zeros(len(rows), int), []


def _across_header(machine: Integers, time: Floats, section: Integers, points: Floats) -> Integers:
    """One number for the sections that a machine logged at one moment."""
    moment = groups([machine, time])
    turn = pd.Series(section).groupby(groups([moment, section])).cumcount()
    group = groups([moment, turn])
    together = _from_middle(group, points) <= _HALF_HEADER
    return groups([np.where(together, group, -1 - np.arange(len(group)))])


def _from_middle(group: Integers, points: Floats) -> Floats:
    middles = np.array([np.bincount(group, axis) for axis in points.T]) / np.bincount(group)
    gaps: Floats = np.hypot(*(points - middles.T[group]).T)
    return gaps


def _middles(group: Integers, points: Floats) -> Integers:
    """Each group's row that is nearest to its middle."""
    if group.max() == len(group) - 1:
        return np.arange(len(group))
    order = np.lexsort((_from_middle(group, points), group))
    return order[np.diff(group[order], prepend=-1) > 0]
