"""What a summary and a report show of a cleaned yield log."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.plot import harvest
from geoxr.report.cases import Case
from geoxr.report.overviews import Overview, Parts, label_table
from geoxr.report.parts import Captioned, Cell, Section, Table
from geoxr.results import record
from geoxr.text import number

# The findings name so many reasons.
_NAMED = 3
_UNLIMITED = 1e300


def frame(ds: xr.Dataset) -> pd.DataFrame:
    applied = record.require(ds, "clean")["applied"]
    counts = {name: ds[f"clean_{name}"].to_series() for name in ("failed", "removed")}
    return pd.DataFrame(counts).loc[applied].astype(int).rename_axis(index="filter")


def section(ds: xr.Dataset) -> Section:
    stored = record.require(ds, "clean")
    rows: list[list[Cell]] = [
        [str(name), _reason(str(name)), _limit(str(name), stored, ds), *map(number, counts)]
        for name, *counts in frame(ds).itertuples()
    ]
    header: list[Cell] = [
        notices.phrase("harvest.filter_column"),
        notices.phrase("harvest.reason_column"),
        notices.phrase("harvest.limit_column"),
        notices.phrase("harvest.failed_column"),
        notices.phrase("harvest.removed_column"),
    ]
    table = Table(notices.phrase("harvest.table"), header, rows, [True] * 3 + [False] * 2)
    notes = [notices.note("harvest.all_grain")] if math.isfinite(ds["clean_mass"]) else []
    return Section(notices.phrase("harvest.title"), said(ds), [table], notes)


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    yield partial(harvest.clean, ds), notices.phrase("harvest.plot")


def topic(cases: list[Case]) -> list[Notice]:
    """The harvest. Those of several seasons are in the overview."""
    own = [case for case in cases if "clean" in case.steps]
    return said(own[0].ds) if own and _alike(own) else []


def overview(parts: Parts, *, few: bool) -> Overview:
    headings = {
        "clean_mass": notices.phrase("harvest.mass_column", units=_units(parts[0][1], "mass")),
        "clean_area": notices.phrase("harvest.area_column", units=_units(parts[0][1], "area")),
        "clean_mean": notices.phrase("harvest.mean_column", units=_units(parts[0][1], "mean")),
        "clean_delay": notices.phrase("harvest.delay_column"),
    }
    rows = [{heading: float(ds[name]) for name, heading in headings.items()} for _, ds in parts]
    yield label_table(notices.phrase("harvest.title"), parts, rows, {})


def said(ds: xr.Dataset) -> list[Notice]:
    """The findings: the harvest, the delay, and what was removed."""
    stored = record.require(ds, "clean")
    mass, area, mean = (
        (float(ds[f"clean_{name}"]), _units(ds, name)) for name in ("mass", "area", "mean")
    )
    standard = stored["standard_moisture"]
    if math.isfinite(mass[0]):
        found = [notices.finding("harvest.total", mass=mass, area=area, mean=mean)]
    else:
        found = [notices.finding("harvest.mean", mean=mean)] if math.isfinite(mean[0]) else []
    if standard is not None:
        found.append(notices.finding("harvest.moisture", percent=standard))
    if delay := float(ds["clean_delay"]):
        given = stored["delay_gain"] is None
        way = "given" if given else "late" if delay > 0 else "early"
        found.append(
            notices.finding("harvest.delay", seconds=delay if given else abs(delay), way=way)
        )
    elif stored["delay_gain"] is not None:
        found.append(notices.finding("harvest.no_delay"))
    counts = frame(ds)["removed"].sort_values(ascending=False, kind="stable")
    reasons = [
        notices.phrase("harvest.count", kind=_reason(str(name)), count=count)
        for name, count in counts[counts > 0].head(_NAMED).items()
    ]
    removed, total = int(counts.sum()), int(counts.sum() + ds["clean_yield"].count())
    figures = {
        "count": removed,
        "total": total,
        "share": removed / total,
        "reasons": reasons or None,
    }
    return [*found, notices.finding("harvest.removals", **figures)]


def _alike(cases: list[Case]) -> bool:
    return len({case.ds.attrs["geoxr_clean"] for case in cases}) == 1


def _units(ds: xr.Dataset, name: str) -> Any:
    return ds[f"clean_{name}"].attrs.get("units")


def _reason(name: str) -> Notice:
    return notices.phrase("harvest.reason", name=name)


def _limit(name: str, stored: record.Record, ds: xr.Dataset) -> Cell:
    if (limit := stored["limits"].get(name)) is None:
        return ""
    if isinstance(limit, list):
        ends = limit[0], math.inf if limit[1] >= _UNLIMITED else limit[1]
        units = {"moisture": "%", "yield": _units(ds, "yield")}.get(name)
        return notices.phrase("harvest.range", name=name, ends=(*ends, units))
    kind = name if not name.startswith("pass_") else "seconds" if stored["timed"] else "readings"
    return notices.phrase("harvest.limit", kind=kind, limit=limit)
