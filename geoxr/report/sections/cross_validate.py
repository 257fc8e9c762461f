"""What a summary and a report show of cross-validation."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.plot import checks
from geoxr.report.cases import Case
from geoxr.report.explorer.layers import Values, View, slot
from geoxr.report.overviews import (
    Overview,
    Parts,
    label_table,
)
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results import record
from geoxr.results.prediction import INTERPOLATED, Prediction
from geoxr.results.units import length_unit


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return ds["cv_score"].to_series().to_frame("value")


def section(ds: xr.Dataset) -> Section:
    rows, stored = frame(ds), record.require(ds, "cross_validate")
    groups, buffer = (stored["options"].get(key) for key in ("groups", "buffer"))
    others = notices.phrase("validation.others", groups=groups, grouped=groups is not None)
    if "passes" in stored:
        groups, others = stored["passes"], notices.phrase("along.other_passes")
    if buffer is not None:
        others = notices.phrase(
            "validation.beyond", others=others, distance=(buffer, length_unit(ds))
        )
    caption = notices.phrase("validation.scores", one_by_one=groups is None and buffer is None)
    meanings = [notices.phrase("validation.meaning", score=score) for score in rows.index]
    section = Section(notices.phrase("validation.cross_validation"))
    section.tables = [Table.of(caption, rows.assign(meaning=meanings))]
    error, names = (rows["value"]["rmse"], ds["cv_error"].attrs.get("units")), stored.get("hidden")
    figures = {"others": others, "names": names, "error": error}
    covariates = "interpolated" if names else None
    # A reader must find one typical error, and that is the map's if there is a map.
    if "predict" not in record.present(ds):
        section.findings = [
            notices.finding("validation.typical_error", covariates=covariates, **figures)
        ]
        return section
    if not names and Prediction.of(ds).columns(INTERPOLATED):
        covariates = "measured"
    section.notes = [notices.note("validation.rmse", covariates=covariates, **figures)]
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    yield partial(checks.cross_validation, ds), notices.phrase("validation.cross_validation_plot")


def layers(case: Case, view: View) -> None:
    modelled = case.state.sample.spread(case.state.fitted.field.y) - case.ds["cv_error"].to_numpy()
    if "cv_predicted" in case.ds:
        modelled = case.ds["cv_predicted"].to_numpy()
    counts = case.state.options.counts
    view.samples["expected"] = Values(modelled if counts else case.own.transform.inverse(modelled))
    view.read(notices.phrase("validation.read_expected", value=slot("expected")))


def overview(parts: Parts, *, few: bool) -> Overview:
    hidden = ["absolute_error", "crv"]
    scores = [ds["cv_score"].to_series().drop(hidden, errors="ignore") for _, ds in parts]
    yield label_table(notices.phrase("overview.scores"), parts, [own.to_dict() for own in scores])
