"""What a summary and a report show of the prediction."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr.plot import maps
from geoxr.report.parts import Captioned, Section
from geoxr.results import record
from geoxr.results.own_units import main_map
from geoxr.results.prediction import TYPICAL_ERROR, MapError, Prediction
from geoxr.results.units import length_unit
from geoxr.text import amount, counted, joined, percent, span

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
    places = counted(mean.count(), "point" if "location" in mean.dims else "cell")
    if spacing := options["spacing"]:
        places += f" of side {amount(f'{spacing:g}', length_unit(ds))}"
    values = span(mean.min(), mean.max(), mean.attrs.get("units"))
    sd = span(ds["pred_sd"].min(), ds["pred_sd"].max(), response.units)
    scale = f" in {response.name}" * bool(prediction.own.transform)
    finding = (
        f"Over {places}, the {mean.attrs.get('long_name', 'prediction')} is {values}, with a "
        f"standard deviation of {sd}{scale}."
    )
    section = Section("Kriging", [finding])
    if error := MapError.of(ds):
        section.findings += _headline(prediction, error)
        section.notes += _method(prediction, error)
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    sites, prediction = ds.sizes["site"] <= _MOST_SITES_ON_A_MAP, Prediction.of(ds)
    yield partial(maps.map, ds, main_map(ds)), "The kriged prediction."
    caption = "The prediction's standard deviation"
    if prediction.own.transform:
        if main_map(ds) != "pred_mean":
            low = float(ds["pred_response_lower"].min())
            high = float(ds["pred_response_upper"].quantile(0.99))
            for end in ("lower", "upper"):
                plot = partial(maps.map, ds, f"pred_response_{end}", vmin=low, vmax=high)
                yield plot, f"The {end} end of the interval for a new measurement."
        caption += f" in {prediction.state.response(ds).name}"
    caption += ", with the sites as dots" * sites
    yield partial(maps.map, ds, "pred_sd", sites=sites), f"{caption}."


def _headline(prediction: Prediction, error: MapError) -> Iterator[str]:
    own, response = prediction.own, prediction.state.response(prediction.ds)
    size = amount(error.own_rmse, own.units)
    if own.transform:
        size = f"{amount(error.rmse, None)} in {response.name}, or {size} in {own.name}"
    whose = "The predictions have" if prediction.dims == ("location",) else "The map has"
    wider = "" if error.matches else ", and more where the sites are far away"
    yield f"{whose} a typical error (RMSE) of {size}{wider}."
    if error.covariates_are_idle:
        several = len(error.interpolated) > 1
        mapped, plain = (amount(each, response.units) for each in (error.rmse, error.plain))
        yield (
            f"Interpolated from the sites, {joined(error.interpolated)} map{'s' * (not several)} "
            f"no better than no covariate: the error is {mapped} with "
            f"{'them' if several else 'it'}, and {plain} without. A covariate helps a map where it "
            "is measured all over the field."
        )


def _method(prediction: Prediction, error: MapError) -> Iterator[str]:
    ds, level = prediction.ds, prediction.stored["options"].get("level", 0.95)
    sites, others = f"each of {counted(error.sites, 'site')}", "the others"
    if error.buffer is not None:
        gaps = "like those of" if error.matches else "still narrower than those of"
        distance = amount(error.buffer, length_unit(ds))
        others = f"those more than {distance} away, which leaves gaps {gaps} the predicted places"
    hidden = f", with {joined(error.interpolated)} interpolated" * bool(error.interpolated)
    yield (
        f"The typical error is that of predicting {sites} from {others}{hidden}. Their "
        f"{100 * level:g}% intervals held {percent(error.coverage)} of them."
    )
