"""What a summary and a report show of the prediction."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.plot import maps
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
from geoxr.results.own_units import main_map
from geoxr.results.prediction import TYPICAL_ERROR, MapError, Prediction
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
        name=mean.attrs.get("long_name", mean.name),
        values=(float(mean.min()), float(mean.max()), mean.attrs.get("units")),
        sd=(float(ds["pred_sd"].min()), float(ds["pred_sd"].max()), response.units),
        modelled=response.name,
        transformed=bool(prediction.own.transform),
    )
    section = Section(notices.phrase("kriging.title"), [finding])
    if error := MapError.of(ds):
        section.findings += _headline(prediction, error)
        section.notes.append(_method(prediction, error))
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    sites, prediction = ds.sizes["site"] <= _MOST_SITES_ON_A_MAP, Prediction.of(ds)
    yield partial(maps.map, ds, main_map(ds)), notices.phrase("kriging.prediction_plot")
    transformed, modelled = bool(prediction.own.transform), prediction.state.response(ds).name
    if transformed and main_map(ds) != "pred_mean":
        low = float(ds["pred_response_lower"].min())
        high = float(ds["pred_response_upper"].quantile(0.99))
        for end in ("lower", "upper"):
            plot = partial(maps.map, ds, f"pred_response_{end}", vmin=low, vmax=high)
            yield plot, notices.phrase("kriging.end_plot", end=end)
    caption = notices.phrase(
        "kriging.sd_plot", transformed=transformed, modelled=modelled, sites=sites
    )
    yield partial(maps.map, ds, "pred_sd", sites=sites), caption


def layers(case: Case, view: View) -> None:
    stored, transform = record.require(case.ds, "predict"), case.own.transform
    level = stored["options"].get("level", 0.95)
    if "pred_response_mean" in stored["variables"]:
        found = [on_places(case.ds[f"pred_response_{end}"]) for end in ("mean", "lower", "upper")]
    else:
        # An archive of format version 1 has the modelled scale alone.
        modelled = on_places(case.ds["pred_mean"]), on_places(case.ds["pred_sd"])
        ends = (transform.quantile(*modelled, (1 + side * level) / 2) for side in (-1, 1))
        found = [transform.mean(*modelled), *ends]
    view.decimals = max(view.decimals, min(decimals_for(found[0]), view.decimals + 1))
    view.places["mean"] = Values(found[0])
    for end, values in zip(("lower", "upper"), found[1:], strict=True):
        view.places[end] = Values(values, missing=notices.phrase("kriging.no_limit"))
    title = with_units(notices.phrase("kriging.predicted", name=view.name), view.units)
    if held := stored["options"].get("held"):
        units = {
            name: case.ds[case.state.sample.variables[name]].attrs.get("units") for name in held
        }
        each = [
            notices.phrase(
                "kriging.held", name=k, value=(v, None if isinstance(v, str) else units[k])
            )
            for k, v in held.items()
        ]
        title = notices.phrase("kriging.predicted_held", title=title, held=each)
    view.add_graded(notices.phrase("kriging.prediction_layer"), title, "mean", "viridis")
    title = with_units(
        notices.phrase("kriging.width", level=100 * level, name=view.name), view.units
    )
    view.add_graded(notices.phrase("kriging.uncertainty_layer"), title, "upper", "cividis", "lower")
    view.read(notices.phrase("kriging.read_mean", name=view.name, value=(slot("mean"), view.units)))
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
