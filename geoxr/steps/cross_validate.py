"""Cross-validation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.broadcast.labels import slices
from geoxr.core import validation
from geoxr.core.holdout.forecast import Forecast
from geoxr.core.holdout.subsets import among
from geoxr.core.runtime.arrays import Integers
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import find_column
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.grounds import ground_columns
from geoxr.results.incomplete import Incomplete
from geoxr.results.prediction import GIVEN, INTERPOLATED, Prediction
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample, column_values, is_missing
from geoxr.results.state import State
from geoxr.results.whole import Part
from geoxr.steps.mapping.cokriged import cokriged, groups_of_whole
from geoxr.steps.mapping.covariates import measured_covariates
from geoxr.steps.mapping.interpolation import Interpolation
from geoxr.steps.mapping.map_error import errors_as_mapped
from geoxr.steps.request import Request, at_first_label

SCORES = (
    "mean_error",
    "mean_reduced_error",
    "sd_error",
    "sd_reduced_error",
    "absolute_error",
    "rmse",
    "crv",
    "coverage",
    "crps",
)


def cross_validate(
    ds: xr.Dataset,
    covariates: str = "measured",
    *,
    groups: str | None = None,
    buffer: float | None = None,
) -> xr.Dataset:
    """Krige each site from the others, at the fitted covariance and with β estimated again."""
    ds = as_campaign(ds)
    covariates = arguments.choice("covariates", covariates, ["measured", "mapped"])
    if buffer is not None:
        buffer = arguments.number("buffer", buffer, closed=True)
    part = Part.linked(ds, "cross_validate")
    state, sample, mapped = part.state, part.state.sample, covariates == "mapped"
    column = None if groups is None else _column(ds, groups)
    # A reading's neighbours in its pass share its error, and would flatter the map.
    passes = sample.field.rows.passes if groups is None and buffer is None else None
    hidden = measured_covariates(ds, sample) if mapped else []
    # A place on a map knows its ground.
    random, known = sample.formula.random if mapped else (), {*ground_columns(sample)}
    unnamed = [at for at, term in enumerate(random) if not known.issuperset(term.columns)]
    singly = column is None and buffer is None and passes is None
    with part.blas():
        error, sd, scores = validation.cross_validate(part.whole, part.rows)
        if hidden or unnamed or not singly or part.response is not None:
            codes = _codes(ds, column, sample) if column else passes
            rows = sample.field.rows
            # However wide it is, a buffer stays on its own ground.
            reach = min(buffer, rows.stride / 2) if buffer and rows.stride else buffer
            incomplete = Incomplete.of(ds, state) if mapped else None
            stored = _as_on_the_map(ds, hidden)
            interpolation = Interpolation.of(state, hidden, {}, stored, incomplete)
            every = interpolation.folds(codes, reach)
            folds = among(every, np.arange(len(rows)))
            kriging = None
            if part.response is not None:
                wider = groups_of_whole(ds, part, column, folds) if column else None
                kriging = cokriged(part, folds, [reach] * len(part.states), wider)
            error, sd = errors_as_mapped(interpolation, every, unnamed, kriging)
            if np.isfinite(error).sum() < 2:
                raise refusal("diagnostics.too_few_stay")
    scored = np.flatnonzero(np.isfinite(error))
    forecast = Forecast.of(state.fitted, scored, error[scored], sd[scored])
    error[scored], sd[scored], own_scores = forecast.scores()
    scores |= own_scores
    response = state.counted(ds) if state.options.counts else state.response(ds)
    # The trend alone predicts no count and no limit, and the log score takes that score's place.
    names = [("log_score" if name == "crv" and forecast.observed else name) for name in SCORES]
    kind = "leave-one-out" if singly else "cross-validation"
    variables = {
        "cv_error": variable(
            "site", sample.spread(error), f"{kind} error of {response.name}", units=response.units
        ),
        "cv_sd": variable(
            "site", sample.spread(sd), "standard deviation of that error", units=response.units
        ),
        "cv_score": variable("score", [scores[name] for name in names], "cross-validation score"),
    }
    if forecast.observed:
        predicted = np.full(len(error), np.nan)
        predicted[scored] = forecast.expected()
        variables["cv_predicted"] = variable(
            "site", sample.spread(predicted), f"predicted {response.name}", units=response.units
        )
    details: dict[str, Any] = record.fingerprint(ds, [column]) if column else {}
    details |= {} if passes is None else {"passes": state.options.along}
    return record.attach(
        ds,
        "cross_validate",
        variables,
        labels(score=(names, "score")),
        options={"covariates": covariates, "groups": column, "buffer": buffer},
        notes=_notes(state, ds["site"].to_numpy()[sample.used][np.isnan(error)], singly=singly),
        hidden=hidden,
        **details,
    )


def _as_on_the_map(ds: xr.Dataset, hidden: list[str]) -> record.Record | None:
    """The models of the covariates, if `predict` has fitted these very ones."""
    try:
        mapped = record.require(ds, "predict")
    except GeoxrError:
        return None
    stored: record.Record = mapped.get("interpolation") or {}
    same = stored.get("covariances", {}).keys() == set(hidden)
    return stored if same and not mapped["options"].get("held") else None


def _column(ds: xr.Dataset, groups: object) -> str:
    if not isinstance(groups, str):
        raise refusal("diagnostics.groups_not_a_column")
    return find_column(ds, groups)


def _codes(ds: xr.Dataset, column: str, sample: Sample) -> Integers:
    """Each site's group. A name that recurs on several grounds is another group on each."""
    used = sample.used
    values = column_values(ds.variables[column], column)[used]
    if (missing := is_missing(values)).any():
        sites = ds["site"].to_numpy()[used][missing]
        raise refusal("diagnostics.groups_missing", column=column, sites=sites)
    codes: Integers = np.unique(values, return_inverse=True)[1]
    if not codes.any():
        raise refusal("diagnostics.one_group", column=column)
    ground = sample.field.rows.column("ground")
    pairs, nested = np.unique([ground, codes], axis=1, return_inverse=True)
    # A column that is the same all over each ground, as a region is, groups whole grounds.
    return nested.ravel() if pairs.shape[1] > len(np.unique(ground)) else codes


def _notes(state: State, lost: Integers, *, singly: bool) -> Iterator[Notice]:
    if len(lost):
        yield notices.note(
            "diagnostics.alone_in_level" if singly else "diagnostics.leaves_with_level", sites=lost
        )
    if state.fitted.sites:
        yield notices.note("diagnostics.weights_kept")
    if state.fitted.field.observed:
        yield notices.note("counted.scored", counts=state.options.counts)


def plan_check(request: Request) -> None:
    if "groups" in request.arguments:
        find_column(at_first_label(request.ds), request.arguments["groups"])
    arguments.number("cv_buffer", request.arguments.get("buffer", 0), closed=True)


def plan_defaults(request: Request) -> dict[str, Any]:
    """The covariates are hidden too, if the map interpolated them all."""
    if not any(str(name).startswith(INTERPOLATED) for name in record.results(request.ds)):
        return {"covariates": "measured"}
    mapped = Prediction.of(slices.required(request.ds, "predict")[0][1])
    known = {*mapped.columns(GIVEN), *mapped.held} - {*ground_columns(mapped.state.sample)}
    return {"covariates": "measured" if known else "mapped"}
