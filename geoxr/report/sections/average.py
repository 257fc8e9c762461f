"""What a summary and a report show of the averages."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr.plot import decisions
from geoxr.report.parts import Captioned, Section, Table, columns
from geoxr.results import record
from geoxr.results.prediction import Prediction
from geoxr.text import amount, span, unit

_MOST_ROWS = 40


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "average_", "mean sd lower upper size")


def is_whole(ds: xr.Dataset) -> bool:
    return bool(record.require(ds, "average")["options"]["areas"] == "the whole map")


def in_words(ds: xr.Dataset, area: int) -> str:
    """The mean of the area at this position, with its interval."""
    row, units = frame(ds).iloc[area], Prediction.of(ds).own.units
    return (
        f"{amount(row['mean'], units)} ({_interval(ds)} {span(row['lower'], row['upper'], None)})"
    )


def _interval(ds: xr.Dataset) -> str:
    return f"{100 * record.require(ds, 'average')['options']['level']:g}% interval"


def section(ds: xr.Dataset) -> Section:
    options, own = record.require(ds, "average")["options"], Prediction.of(ds).own
    rows, interval = frame(ds).rename_axis(index="area"), _interval(ds)
    kind, known = "zone" if options["areas"] == "zones" else "area", rows.dropna()

    def said(label: object) -> str:
        return in_words(ds, rows.index.get_loc(label))

    low, high = known["mean"].idxmin(), known["mean"].idxmax()
    if len(known) == 1:
        where = "the whole map" if is_whole(ds) else f"{kind} {low}"
        finding = f"Over {where}, the mean of {own.name} is {said(low)}."
    else:
        finding = (
            f"The mean of {own.name} runs from {said(low)} in {kind} {low} to {said(high)} in "
            f"{kind} {high}."
        )
    points = "location" in ds["pred_mean"].dims
    size = unit(ds["average_size"].attrs.get("units")) or "coordinate units²"
    shown = rows.head(_MOST_ROWS).rename(columns={"size": "points" if points else f"size ({size})"})
    part = f", for the first {_MOST_ROWS} of {len(rows):,} areas" * (len(rows) > _MOST_ROWS)
    return Section("Averages", [finding], [Table.of(f"Means and their {interval}s{part}", shown)])


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    if ds.sizes["average_area"] > 1:
        yield partial(decisions.average, ds), "The mean of each area, with its interval."
