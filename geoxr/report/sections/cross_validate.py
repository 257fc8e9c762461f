"""What a summary and a report show of cross-validation."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr.plot import checks
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results import record
from geoxr.results.prediction import INTERPOLATED, Prediction
from geoxr.results.units import length_unit
from geoxr.text import amount, joined

_SCORES = {
    "mean_error": "bias; 0 is best",
    "mean_reduced_error": "bias in standard deviations",
    "sd_error": "spread of the errors",
    "sd_reduced_error": "1 if the uncertainty is right",
    "absolute_error": "sum over the sites",
    "rmse": "root mean square of the errors",
    "crv": "squared error of the trend alone",
    "coverage": "share within their 95% intervals",
    "crps": "error and uncertainty together; lower is better",
}


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return ds["cv_score"].to_series().to_frame("value")


def section(ds: xr.Dataset) -> Section:
    rows, stored = frame(ds), record.require(ds, "cross_validate")
    groups, buffer = (stored["options"].get(key) for key in ("groups", "buffer"))
    error = amount(rows["value"]["rmse"], ds["cv_error"].attrs.get("units"))
    others = "the others" if groups is None else f"the other groups of {groups}"
    if buffer is not None:
        others += f" beyond {amount(f'{buffer:g}', length_unit(ds))}"
    if hidden := stored.get("hidden"):
        others += f", with {joined(hidden)} interpolated,"
    caption = "Leave-one-out scores" if groups is None and buffer is None else "Scores"
    section = Section("Cross-validation")
    section.tables = [Table.of(caption, rows.assign(meaning=rows.index.map(_SCORES)))]
    if "predict" not in record.present(ds):
        section.findings = [
            f"Predicting each site from {others} gives a typical error (RMSE) of {error}."
        ]
        return section
    # A reader must find one typical error, and that is the map's.
    if not hidden and Prediction.of(ds).columns(INTERPOLATED):
        others += ", with its own measured covariates, which the map lacks,"
    section.notes = [f"Predicting each site from {others} gives an RMSE of {error}."]
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    caption = "Each site's value against its prediction from the others."
    yield partial(checks.cross_validation, ds), caption
