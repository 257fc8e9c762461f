"""What a summary and a report show of the most profitable rate."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.notices import Notice
from geoxr.plot import optimum
from geoxr.report.cases import MOST_RESPONSES, Case
from geoxr.report.overviews import Overview, Parts, label_table
from geoxr.report.parts import Captioned, Section, Table, columns
from geoxr.results import record
from geoxr.results.own_units import OwnUnits
from geoxr.results.state import State
from geoxr.text import percent

# So many zones are spoken of by name.
_MOST_NAMED = 6


def frame(ds: xr.Dataset) -> pd.DataFrame:
    record.require(ds, "optimum")
    return columns(ds, "optimum_", "rate lower upper edge lowest highest response profit share")


def section(ds: xr.Dataset) -> Section:
    options, rows = record.require(ds, "optimum")["options"], frame(ds)
    own, level = OwnUnits.of(ds, State.of(ds)), 100 * options["level"]
    section = Section(notices.phrase("optimum.title"), list(_findings(ds, own.name)))
    needed = (options["cost"] / options["price"], own.units)
    section.notes.append(
        notices.note("optimum.break_even", rate=options["rate"], name=own.name, needed=needed)
    )
    if len(rows) > 1:
        apparent = float(ds["optimum_gain_apparent"])
        section.notes.append(notices.note("optimum.corrected", apparent=apparent))
    share = notices.phrase("optimum.share_column")
    cells = {
        notices.phrase("optimum.rate_column"): [_rate(row) for row in rows.itertuples()],
        notices.phrase("optimum.interval_column", level=level): [
            _interval(row) for row in rows.itertuples()
        ],
        notices.phrase("optimum.tested_column"): [
            notices.phrase("optimum.tested", ends=(row.lowest, row.highest, None))
            for row in rows.itertuples()
        ],
        notices.phrase("optimum.mean_axis", name=own.name): rows["response"].tolist(),
        notices.phrase("optimum.profit_axis"): rows["profit"].tolist(),
        share: rows["share"].tolist(),
    }
    zones = pd.Index([*rows.index[:-1], notices.phrase("optimum.whole_field")], name=options["by"])
    caption = notices.phrase("optimum.table", rate=options["rate"])
    section.tables = [
        Table.of(caption, pd.DataFrame(cells, zones), {share: percent}, given=zones.names)
    ]
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    yield partial(optimum.optimum, ds), notices.phrase("optimum.plot")


def topic(cases: list[Case]) -> Iterator[Notice]:
    """The findings of each label. Of many labels, each gives its flat rate alone."""
    ran = [case for case in cases if "optimum" in case.steps]
    if len(ran) > MOST_RESPONSES:
        rates = [float(case.ds["optimum_rate"][-1]) for case in ran]
        ends = (min(rates), max(rates), ran[0].ds["optimum_rate"].attrs.get("units"))
        edges = sum(bool(case.ds["optimum_edge"][-1]) for case in ran)
        yield notices.finding("optimum.over_labels", ends=ends, count=len(ran), edges=edges or None)
        return
    for case in ran:
        first, *rest = _findings(case.ds, case.own.name)
        yield slices.for_labels(case.label.phrase, first) if len(cases) > 1 else first
        yield from rest


def overview(parts: Parts, *, few: bool) -> Overview:
    if few:
        return
    rows = []
    for _, ds in parts:
        (*zones, field), options = frame(ds).itertuples(), record.require(ds, "optimum")["options"]
        level = 100 * options["level"]
        row: dict[Any, Any] = {
            notices.phrase("optimum.rate_column"): _rate(field),
            notices.phrase("optimum.interval_column", level=level): _interval(field),
        }
        if zones:
            row[notices.phrase("optimum.gain_column")] = notices.phrase("optimum.gain", **_gain(ds))
        rows.append(row)
    yield label_table(notices.phrase("optimum.overview"), parts, rows)


def _findings(ds: xr.Dataset, name: str) -> Iterator[Notice]:
    options, (*zones, field) = record.require(ds, "optimum")["options"], frame(ds).itertuples()
    units = ds["optimum_rate"].attrs.get("units")
    yield notices.finding(
        "optimum.flat",
        name=name,
        rate=options["rate"],
        price=options["price"],
        cost=options["cost"],
        best=_rate(field, units),
        level=100 * options["level"],
        interval=_interval(field),
    )
    if _is_open(field):
        yield notices.finding("optimum.undecided")
    elif field.edge:
        yield notices.finding("optimum.at_edge", edge=_edge(field))
    if not zones:
        return
    if len(zones) <= _MOST_NAMED:
        each = [
            notices.phrase("optimum.zone", zone=z.Index, best=_rate(z), interval=_interval(z))
            for z in zones
        ]
        yield notices.finding("optimum.zones", factor=options["by"], zones=each)
    gain = _gain(ds)
    verdict = "pays" if gain["lower"] > 0 else "unclear" if any(gain.values()) else "same"
    yield notices.finding("optimum.zoning", verdict=verdict, factor=options["by"], **gain)


def _gain(ds: xr.Dataset) -> dict[str, float]:
    names = {"gain": "optimum_gain", "lower": "optimum_gain_lower", "upper": "optimum_gain_upper"}
    return {key: float(ds[name]) for key, name in names.items()}


def _edge(row: Any) -> str:
    """Less than nothing cannot be applied, so an optimum of 0 is not "at most" that."""
    return "top" if row.edge > 0 else "inside" if not row.edge else "bottom" if row.rate else "zero"


def _is_open(row: Any) -> bool:
    return bool(row.lower == row.lowest and row.upper == row.highest)


def _rate(row: Any, units: str | None = None) -> Notice:
    return notices.phrase("optimum.rate", rate=(row.rate, units), edge=_edge(row))


def _interval(row: Any) -> Notice:
    """An end at the edge of the tested rates bounds nothing."""
    top, bottom = row.upper == row.highest, row.lower == row.lowest != 0
    ends = "both" if _is_open(row) else "top" if top else "bottom" if bottom else "neither"
    if ends == "neither" and row.lower == row.upper:
        ends = "point"
    return notices.phrase("optimum.interval", low=row.lower, high=row.upper, open=ends)
