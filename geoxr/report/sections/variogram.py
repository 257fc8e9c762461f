"""What a summary and a report show of the variogram."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices.names import name_in, subject_of
from geoxr.plot import explore
from geoxr.report import together
from geoxr.report.overviews import (
    Overview,
    Parts,
    label_table,
)
from geoxr.report.parts import Captioned, Section, Table, columns
from geoxr.results import record

plots_across = together.cross_variogram_plots


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "variogram_", "distance pairs gamma lower upper")


def section(ds: xr.Dataset) -> Section:
    options = record.require(ds, "variogram")["options"]
    rows = frame(ds).query("pairs > 0").droplevel("lag")
    names = {"lower": notices.phrase("exploration.envelope_from"), "upper": "to"}
    shown = rows.rename(columns=names).dropna(axis=1, how="all")
    if ds["direction"].to_numpy().tolist() == ["all"]:
        shown.index = pd.RangeIndex(1, len(shown) + 1, name="bin")
    else:
        shown.index = shown.index.map("{:g}°".format)
    name = subject_of(name_in(ds["variogram_gamma"].attrs), "semivariance of ")
    caption = notices.phrase("exploration.semivariance", name=name, estimator=options["estimator"])
    section = Section(notices.phrase("exploration.variogram"), tables=[Table.of(caption, shown)])
    first = rows.groupby(level=0).head(2)
    if first["lower"].notna().any():
        below = (first["gamma"] < first["lower"]).sum() > (first["gamma"] > first["upper"]).sum()
        code = "exploration.below_envelope" if below else "exploration.within_envelope"
        section.notes.append(notices.note(code))
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    envelope = bool(ds["variogram_lower"].notnull().any())
    caption = notices.phrase("exploration.variogram_plot", envelope=envelope)
    yield partial(explore.variogram, ds), caption


def overview(parts: Parts, *, few: bool) -> Overview:
    names = [
        notices.phrase("overview.first_distance"),
        notices.phrase("overview.first_semivariance"),
        notices.phrase("overview.last_distance"),
        notices.phrase("overview.last_semivariance"),
    ]
    rows = []
    for _, ds in parts:
        bins = frame(ds).query("pairs > 0").sort_values("distance")[["distance", "gamma"]]
        ends = pd.concat([bins.head(1), bins.tail(1)]).to_numpy().ravel()
        rows.append(dict(zip(names, ends, strict=False)))
    yield label_table(notices.phrase("overview.end_bins"), parts, rows)
