"""What a summary and a report show of the variogram."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr.plot import explore
from geoxr.report.parts import Captioned, Section, Table, columns
from geoxr.results import record


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "variogram_", "distance pairs gamma lower upper")


def section(ds: xr.Dataset) -> Section:
    options = record.require(ds, "variogram")["options"]
    rows = frame(ds).query("pairs > 0").droplevel("lag")
    name = str(ds["variogram_gamma"].attrs.get("long_name")).removeprefix("semivariance of ")
    estimator = "Cressie–Hawkins" if options["estimator"] == "cressie" else "Matheron"
    shown = rows.rename(columns={"lower": "envelope from", "upper": "to"}).dropna(axis=1, how="all")
    if ds["direction"].to_numpy().tolist() == ["all"]:
        shown.index = pd.RangeIndex(1, len(shown) + 1, name="bin")
    else:
        shown.index = shown.index.map("{:g}°".format)
    section = Section(
        "Variogram", tables=[Table.of(f"Semivariance of {name} ({estimator})", shown)]
    )
    first = rows.groupby(level=0).head(2)
    if first["lower"].notna().any():
        section.notes.append(
            "At the shortest distances it is below the permutation envelope: near sites are alike."
            if (first["gamma"] < first["lower"]).sum() > (first["gamma"] > first["upper"]).sum()
            else "At the shortest distances it is not below the permutation envelope, so it gives "
            "no sign of spatial dependence."
        )
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    caption = "How much two sites differ, by the distance between them."
    if ds["variogram_lower"].notnull().any():
        caption += " Points below the grey envelope show spatial dependence."
    yield partial(explore.variogram, ds), caption
