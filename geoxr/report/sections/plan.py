"""What a summary and a report show of a sampling plan."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.plot import sampling
from geoxr.plot.multiples import small_multiples
from geoxr.report.cases import Case
from geoxr.report.explorer.layers import View
from geoxr.report.overviews import Overview, Parts, label_table
from geoxr.report.parts import MOST_ROWS, Captioned, Section, Table, columns
from geoxr.results import record
from geoxr.results.prediction import Prediction
from geoxr.results.sampling import MORE_SAMPLES, points_of
from geoxr.results.units import area_unit, length_unit
from geoxr.text import as_measured, unit

_MOST_CURVES = 6


def frame(ds: xr.Dataset) -> pd.DataFrame:
    """The errors by the number of samples. A first survey has only its points."""
    if "plan_error" not in ds:
        return columns(ds, "plan_", "x y")
    return columns(ds, "plan_", "error grid_error")


def section(ds: xr.Dataset) -> Section:
    found, count = Section(notices.phrase("plan.title")), ds.sizes["plan_sample"]
    if "plan_error" not in ds:
        return found
    own, rows = Prediction.of(ds).own, frame(ds).dropna()
    (before, _), (after, grid) = rows.iloc[0], rows.iloc[-1]
    error, least = (after, own.units), (float(ds["plan_least_error"]), own.units)
    if not count:
        said = notices.finding("plan.enough", name=own.name, error=error)
    elif _keeps(ds):
        ends = {"before": (before, own.units), "after": error, "gain": _gain(ds)}
        said = notices.finding("plan.gain", count=count, name=own.name, **ends)
    else:
        said = notices.finding("plan.new_survey", count=count, name=own.name, error=error)
    beside = notices.finding("plan.grid_and_least", grid=(grid, own.units), least=least)
    sizes = {"sites": int(ds["fit_used"].sum()), "size": float(ds["plan_effective_size"])}
    found.findings = [said, *[beside] * bool(count)]
    found.findings.append(notices.finding("plan.effective_size", name=own.name, **sizes))
    rows.columns = [notices.phrase("plan.plan_heading"), notices.phrase("plan.grid_heading")]
    table = Table.of(notices.phrase("plan.errors_table"), rows)
    table.header[0] = notices.phrase("plan.samples_heading")
    found.tables = [table]
    return found


def add_across(section: Section, parts: Parts) -> None:
    """The points, which all the labels have in common."""
    ds = parts[0][1]
    if not (count := ds.sizes["plan_sample"]):
        return
    walk = float(ds["plan_walk"]), length_unit(ds)
    if "plan_error" in ds:
        section.findings.append(notices.finding("plan.numbered", count=count, walk=walk))
    else:
        area = record.require(ds, "plan")["area"], area_unit(ds)[1]
        section.findings.append(
            notices.finding("plan.first_survey", area=area, count=count, walk=walk)
        )
    rows = columns(ds, "plan_", "x y rank" if "plan_rank" in ds else "x y").head(MOST_ROWS)
    formats = {axis: as_measured(rows[axis].tolist(), 7) for axis in "xy"}
    caption = notices.phrase("plan.points_table", count=len(rows), total=count)
    rows = rows.rename(columns={"rank": notices.phrase("plan.rank_heading")})
    section.tables.append(table := Table.of(caption, rows, formats))
    table.header[0] = notices.phrase("plan.sample_heading")


def overview(parts: Parts, *, few: bool) -> Overview:
    if few:
        return
    rows = [
        {
            notices.phrase("overview.units"): unit(ds["plan_error"].attrs.get("units")),
            notices.phrase("plan.now_heading"): float(ds["plan_error"][0]) if _keeps(ds) else "",
            notices.phrase("plan.plan_heading"): float(ds["plan_error"][-1]),
            notices.phrase("plan.grid_heading"): float(ds["plan_grid_error"][-1]),
            notices.phrase("plan.least_heading"): float(ds["plan_least_error"]),
            notices.phrase("plan.size_heading"): float(ds["plan_effective_size"]),
        }
        for _, ds in parts
    ]
    yield label_table(notices.phrase("plan.labels_table"), parts, rows)


def plots_across(parts: Parts) -> Iterator[Captioned]:
    first = parts[0][1]
    if not first.sizes["plan_sample"]:
        return
    yield partial(sampling.plan, first), notices.phrase("plan.map_caption")
    if "plan_error" in first:
        curves = [(label, partial(sampling.plan_error, ds)) for label, ds in parts[:_MOST_CURVES]]
        plot = partial(small_multiples, curves) if parts[0][0].values else curves[0][1]
        yield plot, notices.phrase("plan.curve_caption")


def layers(case: Case, view: View) -> None:
    """The map of the uncertainty once more, with the new samples on it."""
    under = next((each for each in view.layers if each.less), None)
    if under and "plan_error" in case.ds and case.ds.sizes["plan_sample"]:
        title = notices.phrase("plan.layer_title", title=under.title)
        name, marks = notices.phrase("plan.layer"), points_of(case.ds)
        view.layers.append(replace(under, name=name, title=title, marks=marks))


def advice(cases: list[Case]) -> Iterator[Notice]:
    """What more samples would gain: by the plan, or else by an analysis's quick one."""
    if planned := [case.ds for case in cases if "plan" in case.steps and "plan_error" in case.ds]:
        count = planned[0].sizes["plan_sample"]
        if count and _keeps(planned[0]):
            gains = [round(_gain(ds), 1) for ds in planned]
            yield notices.remedy("plan.headline", count=count, gain=(min(gains), max(gains), None))
        else:
            yield from (section(ds).findings[0] for ds in planned[:1])
        return
    # The figure does not hold for part of a map, and neither does the map's error.
    maps = [record.require(case.ds, "predict") for case in cases if case.error]
    # A harvest has covered its field, and cannot be sampled further.
    maps = [] if any("clean" in case.steps for case in cases) else maps
    if stored := [each[MORE_SAMPLES] for each in maps if MORE_SAMPLES in each]:
        gains = [100 * each["gain"] for each in stored]
        ends = round(min(gains)), round(max(gains)), None
        count, worthwhile = stored[0]["count"], max(gains) >= 1
        yield notices.remedy("plan.more_samples", count=count, gain=ends, worthwhile=worthwhile)


def _keeps(ds: xr.Dataset) -> bool:
    return bool(record.require(ds, "plan")["options"]["keep"])


def _gain(ds: xr.Dataset) -> float:
    """How much of today's error the plan takes off, in percent."""
    errors = ds["plan_error"].to_numpy()
    return float(100 * (1 - errors[-1] / (errors[0] or 1)))
