"""What a summary and a report show of the stability classes."""

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.slices import Label
from geoxr.notices import Notice
from geoxr.report.explorer.layers import Layer, Values, View, on_places, slot
from geoxr.report.parts import Section, Table
from geoxr.results import record
from geoxr.results.stability import COLORS, class_names
from geoxr.text import decimals, unit


def findings(ds: xr.Dataset) -> list[Notice]:
    shares = zip(ds["zone_name"].to_numpy(), ds["zone_percent"].to_numpy() / 100, strict=True)
    count = record.require(ds, "zones")["clustered"]
    return [notices.finding("seasons.classes", count=count, **dict(shares))]


def section(parts: list[tuple[Label, xr.Dataset]]) -> Section:
    first = parts[0][1]
    names, units = class_names(first), unit(first["zone_area"].attrs.get("units"))
    area = notices.phrase("kriging.area", units=units, stated=bool(units))
    percent = notices.phrase("seasons.percent")
    areas = pd.DataFrame(
        {area: first["zone_area"].to_numpy(), percent: first["zone_percent"].to_numpy()},
        pd.Index(names, name=notices.phrase("seasons.class")),
    )
    seasons = pd.Index([str(label) for label, _ in parts], name=notices.phrase("seasons.season"))
    means = pd.DataFrame([part["zone_mean"].to_numpy() for _, part in parts], seasons, names)
    means = means.dropna(axis=1, how="all")
    tables = [
        Table.of(notices.phrase("seasons.areas"), areas, {percent: decimals(1)}),
        Table.of(notices.phrase("seasons.means"), means, dict.fromkeys(means.columns, decimals(2))),
    ]
    whole = Section(notices.phrase("seasons.title"), findings(first), tables)
    whole.notes = [notices.note("seasons.meaning")]
    return whole


def layers(ds: xr.Dataset, view: View) -> None:
    names, zones = class_names(ds), on_places(ds["zone_class"])
    classes = [
        notices.phrase("kriging.zone_share", zone=name, share=share)
        for name, share in zip(names, ds["zone_percent"].to_numpy() / 100, strict=True)
    ]
    button, title = notices.phrase("seasons.title"), notices.phrase("seasons.layer")
    view.places["zone"] = Values(np.where(zones >= 1, zones, np.nan), 0, dict(enumerate(names, 1)))
    view.layers.append(Layer(button, title, "zone", " ".join(COLORS), 1, len(classes), classes))
    view.read(notices.phrase("seasons.read", zone=slot("zone")))
