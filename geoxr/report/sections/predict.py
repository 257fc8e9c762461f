"""What a summary and a report show of the prediction."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.notices.names import name_in
from geoxr.plot import maps
from geoxr.report import trust
from geoxr.report.cases import Case
from geoxr.report.explorer.layers import Values, View, on_places, slot, with_units
from geoxr.report.explorer.packing import decimals_for
from geoxr.report.overviews import (
    Overview,
    Parts,
    label_table,
)
from geoxr.report.parts import Captioned, Section
from geoxr.results import record
from geoxr.results.own_units import OwnUnits, main_map, modelled
from geoxr.results.prediction import TYPICAL_ERROR, MapError, Prediction, held_phrases
from geoxr.results.units import length_unit
from geoxr.text import unit

# More sites than this would hide the map under them.
_MOST_SITES_ON_A_MAP = 1500


def frame(ds: xr.Dataset) -> pd.DataFrame:
    names = [
        name
        for name in record.require(ds, "predict")["variables"]
        if name.startswith("pred_") and name != TYPICAL_ERROR
    ]
    frame = ds[names].to_dataframe(ds["pred_mean"].dims)[names]
    frame = frame.rename(columns=lambda name: name.removeprefix("pred_"))
    return frame if "location" in ds["pred_mean"].dims else frame.dropna(subset="mean")


def section(ds: xr.Dataset) -> Section:
    prediction, mean = Prediction.of(ds), ds[main_map(ds)]
    options, response = prediction.stored["options"], prediction.state.response(ds)
    places = notices.phrase(
        "kriging.places", count=int(mean.count()), gridded="location" not in mean.dims
    )
    if spacing := options["spacing"]:
        places = notices.phrase(
            "kriging.sized_cells", cells=places, side=(spacing, length_unit(ds))
        )
    finding = notices.finding(
        "kriging.extent",
        places=places,
        name=name_in(mean.attrs, mean.name),
        values=(float(mean.min()), float(mean.max()), mean.attrs.get("units")),
        sd=(float(ds["pred_sd"].min()), float(ds["pred_sd"].max()), response.units),
        modelled=response.name,
        transformed=bool(prediction.own.transform),
    )
    if prediction.own.kind:
        figures = {key: finding.figures[key] for key in ("places", "name", "values")}
        finding = notices.finding("counted.extent", **figures)
    section = Section(notices.phrase("kriging.title"), [finding])
    if error := MapError.of(ds):
        section.findings += [*trust.disagreement(ds), *_headline(prediction, error)]
        section.notes.append(_method(prediction, error))
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    sites, prediction = ds.sizes["site"] <= _MOST_SITES_ON_A_MAP, Prediction.of(ds)
    yield partial(maps.map, ds, main_map(ds)), notices.phrase("kriging.prediction_plot")
    own = prediction.own
    transformed, scale = bool(own.transform), modelled(ds, prediction.state, own).name
    if transformed and main_map(ds) != "pred_mean":
        prefix = "pred_expected" if own.kind else "pred_response"
        low, high = float(ds[f"{prefix}_lower"].min()), float(ds[f"{prefix}_upper"].quantile(0.99))
        for end in ("lower", "upper"):
            plot = partial(maps.map, ds, f"{prefix}_{end}", vmin=low, vmax=high)
            code = "counted.end_plot" if own.kind else "kriging.end_plot"
            yield plot, notices.phrase(code, end=end, kind=own.kind)
    caption = notices.phrase(
        "kriging.sd_plot", transformed=transformed, modelled=scale, sites=sites
    )
    yield partial(maps.map, ds, "pred_sd", sites=sites), caption


def layers(case: Case, view: View) -> None:
    stored, own = record.require(case.ds, "predict"), OwnUnits.of_map(case.ds)
    transform, kind = own.transform, own.kind
    level = stored["options"].get("level", 0.95)
    if "pred_response_mean" in stored["variables"]:
        found = [on_places(case.ds[f"pred_response_{end}"]) for end in ("mean", "lower", "upper")]
    else:
        # An archive of format version 1 has the modelled scale alone.
        normal = on_places(case.ds["pred_mean"]), on_places(case.ds["pred_sd"])
        ends = (transform.quantile(*normal, (1 + side * level) / 2) for side in (-1, 1))
        found = [transform.mean(*normal), *ends]
    view.decimals = max(view.decimals, min(decimals_for(found[0]), view.decimals + 1))
    view.places["mean"] = Values(found[0])
    for end, values in zip(("lower", "upper"), found[1:], strict=True):
        decimals = 0 if kind and not np.nan_to_num(values % 1).any() else None
        view.places[end] = Values(values, decimals, missing=notices.phrase("kriging.no_limit"))
    words = {"name": own.name, "kind": kind, "level": 100 * level}
    title = with_units(
        notices.phrase("counted.predicted" if kind else "kriging.predicted", **words), own.units
    )
    if held := stored["options"].get("held"):
        each = held_phrases(case.ds, case.state.sample, held)
        title = notices.phrase("kriging.predicted_held", title=title, held=each)
    view.add_graded(notices.phrase("kriging.prediction_layer"), title, "mean", "viridis")
    # A count's own interval is coarse, so its map shows that of the rate or the chance.
    low, high = ("expected_lower", "expected_upper") if kind else ("lower", "upper")
    view.places |= {end: Values(on_places(case.ds[f"pred_{end}"])) for end in (low, high) if kind}
    title = with_units(
        notices.phrase("counted.width" if kind else "kriging.width", **words), own.units
    )
    view.add_graded(notices.phrase("kriging.uncertainty_layer"), title, high, "cividis", low)
    slots = {"value": (slot("mean"), own.units), "lower": slot(low), "upper": slot(high)}
    view.read(
        notices.phrase("counted.read_mean" if kind else "kriging.read_mean", **words, **slots)
    )
    if not own.new.is_single_trial:
        slots = {"lower": slot("lower"), "upper": slot("upper")}
        view.read(notices.phrase("kriging.read_interval", level=100 * level, **slots))


def overview(parts: Parts, *, few: bool) -> Overview:
    rows = []
    for _, ds in parts:
        mean, error = ds[main_map(ds)], MapError.of(ds)
        rows.append(
            {
                notices.phrase("overview.units"): unit(mean.attrs.get("units")),
                notices.phrase("overview.places"): int(mean.count()),
                notices.phrase("overview.lowest"): float(mean.min()),
                notices.phrase("overview.mean"): float(mean.mean()),
                notices.phrase("overview.highest"): float(mean.max()),
                notices.phrase("overview.typical_error"): error.own_rmse if error else np.nan,
            }
        )
    yield label_table(notices.phrase("overview.predictions"), parts, rows)


def _headline(prediction: Prediction, error: MapError) -> Iterator[Notice]:
    own, response = prediction.own, prediction.state.response(prediction.ds)
    size, gridded = (error.own_rmse, own.units), prediction.dims != ("location",)
    both = notices.phrase(
        "kriging.both_scales",
        error=error.rmse,
        modelled=response.name,
        own_error=size,
        name=own.name,
    )
    shown = both if own.transform else size
    if own.kind:
        response = prediction.state.counted(prediction.ds)
        figures = {"name": response.name, "error": (error.own_rmse, response.units)}
        yield notices.finding("counted.typical_error", matches=error.matches, **figures)
    else:
        yield notices.finding(
            "kriging.typical_error", error=shown, gridded=gridded, matches=error.matches
        )
    if error.covariates_are_idle:
        mapped, plain = (error.alone or error.rmse, response.units), (error.plain, response.units)
        yield notices.finding(
            "kriging.no_gain", names=error.interpolated, mapped=mapped, plain=plain
        )


def _method(prediction: Prediction, error: MapError) -> Notice:
    gaps = None if error.buffer is None else "alike" if error.matches else "narrower"
    distance = (error.buffer, length_unit(prediction.ds))
    others = notices.phrase("kriging.others", gaps=gaps, distance=distance)
    if error.passes:
        others = notices.phrase("along.other_passes")
        if error.buffer:
            others = notices.phrase("validation.beyond", others=others, distance=distance)
    return notices.note(
        "kriging.error_method",
        count=error.sites,
        others=others,
        names=error.interpolated,
        interpolated=bool(error.interpolated),
        level=100 * prediction.stored["options"].get("level", 0.95),
        coverage=error.coverage,
    )
