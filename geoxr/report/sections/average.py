"""What a summary and a report show of the averages."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.notices.names import heading, name_in
from geoxr.plot import decisions
from geoxr.report.cases import MOST_RESPONSES, Case, by_response
from geoxr.report.parts import Captioned, Section, Table, as_cell, columns
from geoxr.results import record
from geoxr.results.own_units import main_map
from geoxr.results.prediction import Prediction
from geoxr.text import unit

_MOST_ROWS = 40


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "average_", "mean sd lower upper size")


def is_whole(ds: xr.Dataset) -> bool:
    return bool(record.require(ds, "average")["options"]["areas"] == "the whole map")


def in_words(ds: xr.Dataset, area: int) -> Notice:
    """The mean of the area at this position, with its interval."""
    row, level = frame(ds).iloc[area], record.require(ds, "average")["options"]["level"]
    mean, ends = (row["mean"], Prediction.of(ds).own.units), (row["lower"], row["upper"], None)
    return notices.phrase("decision.mean_and_interval", mean=mean, level=100 * level, ends=ends)


def section(ds: xr.Dataset) -> Section:
    rows, units = frame(ds).rename_axis(index="area"), unit(ds["average_size"].attrs.get("units"))
    size = notices.phrase("decision.size", units=units, stated=bool(units))
    shown = rows.head(_MOST_ROWS)
    shown = shown.rename(columns={"size": "points" if "location" in ds["pred_mean"].dims else size})
    caption = notices.phrase(
        "decision.averages_table",
        level=100 * record.require(ds, "average")["options"]["level"],
        count=len(shown),
        total=len(rows),
        all_shown=len(shown) == len(rows),
    )
    if is_whole(ds):
        shown = shown.rename(index=lambda area: as_cell(heading(area)))
    title = notices.phrase("decision.averages")
    return Section(title, [_finding(ds, rows)], [Table.of(caption, shown)])


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    if ds.sizes["average_area"] > 1:
        yield partial(decisions.average, ds), notices.phrase("decision.averages_plot")


def _finding(ds: xr.Dataset, rows: pd.DataFrame) -> Notice:
    kind = "zone" if record.require(ds, "average")["options"]["areas"] == "zones" else "area"
    name, means = Prediction.of(ds).own.name, rows.dropna()["mean"]
    lowest, highest = means.idxmin(), means.idxmax()
    low, high = (in_words(ds, rows.index.get_loc(area)) for area in (lowest, highest))
    if len(means) == 1:
        kind = "whole" if is_whole(ds) else kind
        return notices.finding("decision.one_average", kind=kind, area=lowest, name=name, mean=low)
    ends = {"low": low, "lowest": lowest, "high": high, "highest": highest}
    return notices.finding("decision.averages_span", kind=kind, name=name, **ends)


def headline(cases: list[Case]) -> Iterator[Notice]:
    """One map's mean, or the lowest and the highest of each measurement's maps."""
    if len(cases) == 1:
        yield from section(cases[0].ds).findings[:1]
        return
    for own in by_response(cases)[:MOST_RESPONSES]:
        if len(own) > 1 and all(is_whole(case.ds) for case in own):
            low, *_, high = sorted(own, key=lambda case: case.ds["average_mean"].item())
            yield notices.finding(
                "findings.means_of_labels",
                subject=low.own.name,
                name=name_in(low.ds[main_map(low.ds)].attrs, low.own.name),
                low=in_words(low.ds, 0),
                lowest=low.with_crop(low.season),
                high=in_words(high.ds, 0),
                highest=high.with_crop(high.season),
            )
