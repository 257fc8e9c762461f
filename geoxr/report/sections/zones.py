"""What a summary and a report show of the zones."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.common import is_common
from geoxr.broadcast.labels.slices import Label
from geoxr.notices import Notice
from geoxr.notices.names import name_in, subject_of
from geoxr.plot import maps
from geoxr.report import stability
from geoxr.report.cases import Case
from geoxr.report.explorer.layers import (
    MOST_LISTED,
    Layer,
    Values,
    View,
    on_places,
    slot,
    with_units,
)
from geoxr.report.overviews import (
    MOST_COLUMNS,
    Overview,
    Parts,
    label_table,
)
from geoxr.report.parts import Captioned, Section, Table, as_cell, columns
from geoxr.results import record
from geoxr.results.own_units import main_map, zone_limits, zone_names
from geoxr.results.stability import has_stability
from geoxr.text import decimals, unit


def frame(ds: xr.Dataset) -> pd.DataFrame:
    mean = "mean " if is_common(ds, "zones") else ""
    mean = "name " * has_stability(ds) + mean
    return columns(ds, "zone_", f"{mean}lower upper area percent")


def section(ds: xr.Dataset) -> Section:
    if is_common(ds, "zones"):
        return common_section([(Label({}, {}), ds)])
    rows, edges = frame(ds).rename_axis(index="class"), zone_limits(ds)
    ends = np.sort([edges[:-1], edges[1:]], axis=0)
    rows = rows.assign(lower=ends[0], upper=ends[1])
    largest = rows.loc[rows["area"].idxmax()]
    own, name = edges.attrs.get("units"), name_in(edges.attrs, "pred_mean")
    limits, share = (largest["lower"], largest["upper"], own), largest["percent"] / 100
    code = "kriging.largest_zone" if len(rows) > 1 else "kriging.one_zone"
    finding = notices.finding(code, count=len(rows), limits=limits, share=share)
    classes = with_units(notices.phrase("kriging.classes_of", name=name), own)
    table = _areas(ds, notices.phrase("kriging.classes_table", classes=classes), rows)
    return Section(notices.phrase("kriging.zones"), [finding], [table])


def common_section(parts: list[tuple[Label, xr.Dataset]]) -> Section:
    """The zones that all these labels have in common."""
    if has_stability(first := parts[0][1]):
        return stability.section(parts)
    count, numbers = record.require(first, "zones")["clustered"], first["zone_number"].to_numpy()
    means = pd.DataFrame([part["zone_mean"].to_numpy() for _, part in parts], columns=numbers)
    percents = first["zone_percent"].to_numpy()
    shares = [notices.phrase("kriging.share", share=each / 100) for each in percents]
    findings = [notices.finding("kriging.clusters", maps=count, count=len(numbers), shares=shares)]
    if len(parts) > 1 and len(numbers) > 1:
        for end, zones in [("lowest", means.idxmin(axis=1)), ("highest", means.idxmax(axis=1))]:
            zone, times = next(iter(zones.value_counts().items()))
            often = {"count": times, "total": len(parts), "always": times == len(parts)}
            findings.append(notices.finding("kriging.extreme_zone", number=zone, end=end, **often))
    means.index = pd.Index([_row_name(label, part) for label, part in parts], name="map")
    means.columns = [notices.phrase("kriging.zone", number=number) for number in numbers]
    areas = columns(first, "zone_", "area percent").rename_axis(index="zone")
    tables = [
        Table.of(notices.phrase("kriging.means_table"), means),
        _areas(first, notices.phrase("kriging.areas_table"), areas),
    ]
    return Section(notices.phrase("kriging.zones"), findings, tables)


def overview(parts: Parts, *, few: bool) -> Overview:
    if few or max(ds.sizes["zone_number"] for _, ds in parts) > MOST_COLUMNS:
        return
    rows = [
        {
            notices.phrase("overview.class", number=zone): upper
            for zone, upper in own["upper"].items()
        }
        | {notices.phrase("overview.area_shares"): " / ".join(map(decimals(0), own["percent"]))}
        for own in (frame(ds) for _, ds in parts)
    ]
    yield label_table(notices.phrase("overview.class_limits"), parts, rows)


def _areas(ds: xr.Dataset, caption: Notice, rows: pd.DataFrame) -> Table:
    units = unit(ds["zone_area"].attrs.get("units"))
    header = notices.phrase("kriging.area", units=units, stated=bool(units))
    return Table.of(caption, rows.rename(columns={"area": header}), {"percent": decimals(1)})


def _row_name(label: Label, part: xr.Dataset) -> Notice:
    attrs = part["zone_mean"].attrs
    name = str(label) or subject_of(name_in(attrs), "zone's mean of ")
    return with_units(as_cell(name), attrs.get("units"))


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    code = "seasons.plot" if has_stability(ds) else "kriging.zones_plot"
    yield partial(maps.zones, ds), notices.phrase(code)


def layers(case: Case, view: View) -> None:
    if has_stability(case.ds):
        stability.layers(case.ds, view)
        return
    ds, (names, heading) = case.ds, zone_names(case.ds)
    title, words = notices.phrase("kriging.management_zones"), {}
    if not is_common(ds, "zones"):
        variable = record.require(ds, "zones")["options"].get("variable", "pred_mean")
        name, units = name_in(heading.attrs, variable), heading.attrs.get("units")
        title = with_units(notices.phrase("kriging.zones_of", name=name), units)
        # A place reads its mean, which may lie outside limits that are of something else.
        of = "mean" if variable in ("pred_mean", main_map(ds)) else "other"
        of = "median" if variable == "pred_mean" and case.own.transform else of
        words = {
            at: notices.phrase(
                "kriging.zone_limits", number=at, of=of, name=name, limits=(each, units)
            )
            for at, each in enumerate(names, 1)
        }
    # Management zones have their numbers for names.
    numbered = [
        notices.phrase("first_page.numbered_zone", number=at, limits=each) if words else each
        for at, each in enumerate(names, 1)
    ]
    classes = [
        notices.phrase("kriging.zone_share", zone=zone, share=share)
        for zone, share in zip(numbered, ds["zone_percent"].to_numpy() / 100, strict=True)
    ]
    if len(classes) <= MOST_LISTED:
        title = notices.phrase("kriging.with_shares", title=title)
    zones, button = on_places(ds["zone_class"]), notices.phrase("kriging.zones")
    view.places["zone"] = Values(np.where(zones >= 1, zones, np.nan), 0, words)
    view.layers.append(Layer(button, title, "zone", "viridis", 1, len(classes), classes))
    view.read(notices.phrase("kriging.read_zone", zone=slot("zone")))


def headline(cases: list[Case]) -> list[Notice]:
    """How the zones that several labels have in common rank."""
    parts = [(case.label, case.ds) for case in cases if is_common(case.ds, "zones")]
    if parts and has_stability(parts[0][1]):
        return stability.findings(parts[0][1])
    return common_section(parts).findings[1:] if len(parts) > 1 else []
