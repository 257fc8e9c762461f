"""What a summary and a report show of the zones."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.broadcast.labels.common import is_common
from geoxr.broadcast.labels.slices import Label
from geoxr.plot import maps
from geoxr.report.parts import Captioned, Section, Table, columns
from geoxr.results import record
from geoxr.results.own_units import zone_limits
from geoxr.text import counted, decimals, joined, percent, span, unit


def frame(ds: xr.Dataset) -> pd.DataFrame:
    mean = "mean " * is_common(ds, "zones")
    return columns(ds, "zone_", f"{mean}lower upper area percent")


def section(ds: xr.Dataset) -> Section:
    if is_common(ds, "zones"):
        return common_section([(Label({}, {}), ds)])
    rows, units = frame(ds).rename_axis(index="class"), ds["zone_area"].attrs.get("units")
    edges = zone_limits(ds)
    ends = np.sort([edges[:-1], edges[1:]], axis=0)
    rows = rows.assign(lower=ends[0], upper=ends[1])
    largest = rows.loc[rows["area"].idxmax()]
    limits = span(largest["lower"], largest["upper"], edges.attrs.get("units"))
    share = percent(largest["percent"] / 100)
    finding = f"Of {len(rows)} zones, the largest ({limits}) covers {share} of the map."
    rows = rows.rename(columns={"area": f"area ({unit(units) or 'coordinate units²'})"})
    findings = [finding] if len(rows) > 1 else ["The whole map is one zone."]
    name, own = edges.attrs.get("long_name", "the map"), unit(edges.attrs.get("units"))
    caption = f"Classes of {name}{f' ({own})' * bool(own)}, and their areas"
    return Section("Zones", findings, [Table.of(caption, rows, {"percent": decimals(1)})])


def common_section(parts: list[tuple[Label, xr.Dataset]]) -> Section:
    """The zones that k-means found for all these labels."""
    first = parts[0][1]
    count, shares = record.require(first, "zones")["clustered"], first["zone_percent"] / 100
    names = [f"zone {number}" for number in first["zone_number"].to_numpy()]
    means = pd.DataFrame([part["zone_mean"].to_numpy() for _, part in parts], columns=names)
    means.index = pd.Index([_row_name(label, part) for label, part in parts], name="map")
    findings = [
        f"By k-means, the {'map gives' if count == 1 else f'{count} standardized maps give'} "
        f"{counted(len(names), 'management zone')}, which cover "
        f"{joined(map(percent, shares.to_numpy()))} of the mapped area."
    ]
    if len(parts) > 1 and len(names) > 1:
        for end, zones in [("lowest", means.idxmin(axis=1)), ("highest", means.idxmax(axis=1))]:
            zone, times = next(iter(zones.value_counts().items()))
            which = "every label" if times == len(parts) else f"{times} of the {len(parts)} labels"
            findings.append(f"{str(zone).capitalize()} has the {end} mean for {which}.")
    units = unit(first["zone_area"].attrs.get("units")) or "coordinate units²"
    areas = columns(first, "zone_", "area percent").rename(columns={"area": f"area ({units})"})
    areas = areas.rename_axis(index="zone")
    tables = [
        Table.of("Each zone's mean", means),
        Table.of("Zones and their areas", areas, {"percent": decimals(1)}),
    ]
    return Section("Zones", findings, tables)


def _row_name(label: Label, part: xr.Dataset) -> str:
    attrs = part["zone_mean"].attrs
    name = str(label) or attrs["long_name"].removeprefix("zone's mean of ")
    return f"{name} ({own})" if (own := unit(attrs.get("units"))) else name


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    yield partial(maps.zones, ds), "The map in classes, with their areas."
