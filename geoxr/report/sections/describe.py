"""What a summary and a report show of the descriptive statistics."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.intake.cells.headers import split_units
from geoxr.io.writing.export import header_of
from geoxr.plot import explore
from geoxr.report.overviews import (
    Overview,
    Parts,
    label_table,
)
from geoxr.report.parts import Captioned, Section, Table, wide
from geoxr.text import decimals, unit

_MOST_CORRELATED = 12


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return wide(ds["describe_summary"]).rename_axis(index="variable")


def correlations(ds: xr.Dataset) -> pd.DataFrame:
    return wide(ds["describe_correlation"]).rename_axis(index="variable")


def section(ds: xr.Dataset) -> Section:
    statistics = frame(ds).astype({"count": int}).rename(columns={"cv": "cv %"})
    headers = {name: header_of(ds, name) for name in statistics.index}
    formats = {"cv %": decimals(1), "skewness": decimals(2), "kurtosis": decimals(2)}
    shown = statistics.rename(index=lambda name: _with_units(headers[name], ds[name]))
    table = Table.of(notices.phrase("exploration.statistics"), shown, formats)
    section = Section(notices.phrase("exploration.data"), tables=[table])
    if 1 < len(statistics) <= _MOST_CORRELATED:
        formats = dict.fromkeys(headers.values(), decimals(2))
        shown = correlations(ds).rename(index=headers, columns=headers)
        caption = notices.phrase("exploration.correlations")
        section.tables.append(Table.of(caption, shown, formats, given=formats))
    for name, flags in zip(statistics.index, ds["describe_outlier"].to_numpy(), strict=True):
        if flags.any():
            gaps = np.abs(ds[name].to_numpy()[flags] - statistics["median"][name])
            sites = ds["site"].to_numpy()[flags][np.argsort(-gaps, kind="stable")]
            section.notes.append(
                notices.note("exploration.outliers", name=headers[name], sites=sites)
            )
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    if ds["describe_summary"].sel(describe_statistic="count").any():
        yield partial(explore.postplot, ds), notices.phrase("exploration.postplot")
        yield partial(explore.boxplot, ds), notices.phrase("exploration.boxplot")


def overview(parts: Parts, *, few: bool) -> Overview:
    frames = pd.concat({at: frame(ds) for at, (_, ds) in enumerate(parts)})
    formats = {"cv %": decimals(1), "skewness": decimals(2), "kurtosis": decimals(2)}
    alike = []
    for name, own in frames.groupby(level=1, sort=False):
        shown = own.astype({"count": int}).rename(columns={"cv": "cv %"})
        if len(own.drop_duplicates()) == 1:
            alike.append(shown.droplevel(0).iloc[:1])
            continue
        units = unit(parts[0][1][name].attrs.get("units"))
        holders = [parts[at] for at in own.index.get_level_values(0)]
        caption = notices.phrase("overview.statistics", name=name, units=units or None)
        yield label_table(caption, holders, shown.to_dict("records"), formats)
    if alike:
        yield Table.of(notices.phrase("overview.shared_statistics"), pd.concat(alike), formats)


def _with_units(header: str, column: xr.DataArray) -> str:
    units = unit(column.attrs.get("units"))
    return f"{header} ({units})" if units and split_units(header)[1] is None else header
