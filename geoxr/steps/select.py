"""Choosing among covariance models and families."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.arguments import choice
from geoxr.core import validation
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate, with_family
from geoxr.core.estimation.pooling import spans
from geoxr.core.estimation.responses import Together, marginal_of
from geoxr.core.model.family import Gaussian
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.interface import Solver
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.fit_options import AR1, ESTIMATE, FitOptions, require_known
from geoxr.results.layout import Layout
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.steps import candidates, correlated_fit
from geoxr.steps.correlated_checks import require_sites
from geoxr.steps.fit import default_formula, require_estimable
from geoxr.steps.fit_results import with_fit
from geoxr.steps.request import Request
from geoxr.steps.shared_fit import Inputs, common_options, pooled_data, with_shared_fit

CRITERIA = ("loglik", "aic", "bic", "crv", "trace", "rmse", "trimmed_rmse")

# Twice the gain in log-likelihood that "auto" anisotropy needs. χ² would ask for 6, but the
# search over angles finds chance peaks in a small field.
CLEAR_ANISOTROPY = 12.0


def select(
    ds: xr.Dataset,
    formula: str | Iterable[str] | None = None,
    *,
    criterion: str = "aic",
    **options: Any,
) -> xr.Dataset:
    """Fit every combination of the listed options, score them, and keep the best as the fit."""
    given = options | {"formula": formula, "criterion": criterion}
    if (named := given.pop("correlated", None)) is not None:
        raise refusal("correlated.no_dimension", given=repr(named))
    (result,) = select_shared([(as_campaign(ds), given)], ())
    if isinstance(result, Exception):
        raise result
    return result


def select_shared(
    inputs: Inputs, dims: Sequence[str], *, correlated: bool = False
) -> list[xr.Dataset | Exception]:
    """`select` for the labels along `dims`, which get one model, scored on all their sites.

    A label that suits no candidate is left out, with the reason. With no `dims` there is one label.
    The labels share a covariance, or else are `correlated`.
    """
    labels: dict[int, _Label] = {}
    results: list[xr.Dataset | Exception] = []
    for at, (ds, given) in enumerate(inputs):
        try:
            label = _Label(ds, dict(given))
            if correlated:
                require_sites(correlated_fit.name_of(ds, dims), *label.usual, len(inputs))
            labels[at] = label
            results.append(ds)
        except GeoxrError as error:
            results.append(error)
    if correlated:
        correlated_fit.require_enough([ds for ds, _ in inputs], results, dims)
    if not labels:
        return results
    first, fitter = (
        next(iter(labels.values())),
        _Fitter(list(labels.values()), dims if correlated else ()),
    )
    if correlated and first.criterion not in CRITERIA[:3]:
        raise refusal("correlated.criterion", given=first.criterion)
    criterion, places = first.criterion, {name: at for at, name in enumerate(first.combinations)}
    with fitter.blas():
        rows = {name: fitter.row(at) for name, at in places.items()}
        ranked, notes = _ranked(rows, criterion), []
        if first.try_anisotropy and first.combinations[ranked[0]]["covariance"] != AR1:
            rival = fitter.row(places[ranked[0]], anisotropy=ESTIMATE)
            gain = min(rows[name].loss("loglik") for name in ranked) - rival.loss("loglik")
            if 2 * gain > CLEAR_ANISOTROPY:
                ranked.insert(0, f"{ranked[0]}, anisotropic")
                rows[ranked[0]] = rival
            if rival.fitted:
                needed = CLEAR_ANISOTROPY / 2
                notes.append(notices.note("select.anisotropy_tried", gain=gain, needed=needed))
        best = rows[ranked[0]]
        assert best.fitted
        parts = [(own.ds, *each) for own, each in zip(labels.values(), best.labels, strict=True)]
        if correlated:
            fits = list(correlated_fit.with_correlated_fit(parts, best.fitted, best.alone, dims))
            notes.append(notices.note("correlated.selected"))
        elif dims:
            fits = list(with_shared_fit(parts, best.fitted, dims))
            notes.append(notices.note("select.shared_scores", dims=dims))
        else:
            fits = [with_fit(first.ds, State(*best.labels[0], best.fitted))]
    notes = [*_notes(rows, ranked, criterion), *notes]
    for number, (at, label) in enumerate(labels.items()):
        estimates = pd.DataFrame([row.estimate(number) for row in rows.values()])
        results[at] = _with_scores(fits[number], label, rows, ranked, estimates, notes)
    return results


def _with_scores(
    ds: xr.Dataset,
    label: "_Label",
    rows: dict[str, "_Row"],
    ranked: list[str],
    estimates: pd.DataFrame,
    notes: list[Notice],
) -> xr.Dataset:
    names, values, criterion = list(rows), list(rows.values()), label.criterion
    own = ds["parameter"].to_numpy().tolist()
    rank = np.array([ranked.index(name) + 1 if name in ranked else 0 for name in names])
    variables = {
        "select_score": variable(
            ("candidate", "criterion"), np.array([row.scores for row in values]), "score"
        ),
        "select_rank": variable("candidate", rank, f"rank by {criterion}, or 0 if the fit failed"),
        "select_estimate": variable(
            ("candidate", "parameter"),
            estimates[own].to_numpy(),
            "estimate",
        ),
        "select_approximate": variable(
            "candidate", np.array([row.approximate for row in values]), "likelihood is site-wise"
        ),
        "select_reason": variable(
            "candidate", [str(row.reason or "") for row in values], "why the fit failed"
        ),
    }
    coords = labels(candidate=(names, "candidate model"), criterion=(CRITERIA, "criterion"))
    if rest := [name for name in estimates if name not in own]:
        coords |= labels(select_parameter=(rest, "parameter that the best model lacks"))
        variables["select_other_estimate"] = variable(
            ("candidate", "select_parameter"), estimates[rest].to_numpy(), "estimate"
        )
    return record.attach(
        ds,
        "select",
        variables,
        coords,
        options={"criterion": criterion}
        | label.lists
        | ({"anisotropy": "auto"} if label.try_anisotropy else {}),
        notes=notes,
        warnings=_warnings(rows, criterion),
    )


class _Label:
    """One Dataset's candidates, which must all have the same sites and trend."""

    def __init__(self, ds: xr.Dataset, options: dict[str, Any]) -> None:
        self.criterion = choice("criterion", options.pop("criterion", "aic"), CRITERIA)
        formula = options.pop("formula", None)
        require_known(options)
        self.try_anisotropy = (
            isinstance(given := options.get("anisotropy"), str) and given == "auto"
        )
        if self.try_anisotropy:
            del options["anisotropy"]
        self.ds, self.lists = (
            ds,
            candidates.lists_of(options | {"formula": default_formula(ds, formula)}),
        )
        self._common = {name: value for name, value in options.items() if name not in self.lists}
        self.combinations = candidates.combinations(self.lists)
        self._samples: dict[tuple[str, Layout], Sample] = {}
        formulas, withins = self.lists.pop("formula"), self.lists.get("within", [None])
        each = [self._options({"formula": f, "within": name}) for f in formulas for name in withins]
        first, *rest = map(self._sample, each)
        self.usual = each[0], first
        for other in rest:
            same = (
                np.array_equal(first.used, other.used)
                and first.design.labels == other.design.labels
            )
            if not (same and np.array_equal(first.field.measured, other.field.measured)):
                raise refusal("select.different_formulas")

        self._require_a_candidate()

    def checked(self, at: int, **changes: Any) -> tuple[FitOptions, Sample]:
        """The options of a candidate, by its position, and data that can be fitted with them."""
        options = self._options(list(self.combinations.values())[at] | changes)
        options = options.suited_to(sample := self._sample(options))
        require_estimable(self.ds, sample, options)
        return options, sample

    def _require_a_candidate(self) -> None:
        reasons = []
        for at in range(len(self.combinations)):
            try:
                self.checked(at)
            except GeoxrError as error:
                reasons.append(error.notice)
            else:
                return
        raise refusal("select.none_fitted", name=next(iter(self.combinations)), reason=reasons[0])

    def _options(self, given: dict[str, Any]) -> FitOptions:
        return FitOptions.checked(self.ds, self._common | given)

    def _sample(self, options: FitOptions) -> Sample:
        if (key := (options.formula, options.layout)) not in self._samples:
            self._samples[key] = options.sample(self.ds)
        return self._samples[key]


class _Fitter:
    """Fits models to the same sites. Field-wide families share their correlation model's search.

    The labels are correlated if their dimensions are given.
    """

    def __init__(self, labels: list[_Label], correlated: Sequence[str]) -> None:
        self._labels, self._correlated = labels, correlated
        self._data: dict[tuple[str, Layout], tuple[Field, Solver]] = {}
        self._gaussian: dict[tuple[Model, Layout], Fitted] = {}

    def blas(self) -> Any:
        largest = max(label.usual[1].field.n for label in self._labels)
        return blas_for(largest, self._labels[0].usual[0].neighbor_count(largest))

    def row(self, at: int, **changes: Any) -> "_Row":
        try:
            labels = [label.checked(at, **changes) for label in self._labels]
            if self._correlated:
                each = [(own.ds, *pair) for own, pair in zip(self._labels, labels, strict=True)]
                whole, alone = correlated_fit.estimated(each, self._correlated)
                return _Row(labels, whole, alone=alone)
            options = common_options([own for own, _ in labels])
            return _Row(labels, self._fit(options, [sample for _, sample in labels]))
        except GeoxrError as error:
            return _Row(reason=error.notice)
        except np.linalg.LinAlgError as error:
            return _Row(reason=notices.verbatim(str(error), "error"))

    def _fit(self, options: FitOptions, samples: list[Sample]) -> Fitted:
        if (data := (options.formula, options.layout)) not in self._data:
            self._data[data] = pooled_data(samples, options)
        model, (field, solver) = options.model(), self._data[data]
        if model.sitewise or model.em or not model.scale_is_free:
            return estimate(field, model, solver)
        key = replace(model, family=Gaussian()), options.layout
        if key not in self._gaussian:
            self._gaussian[key] = estimate(field, key[0], solver)
        return with_family(self._gaussian[key], model)


class _Row:
    """One candidate's fit and scores, or the reason why it has none.

    Correlated labels come with their own fits, `alone`.
    """

    def __init__(
        self,
        labels: Sequence[tuple[FitOptions, Sample]] = (),
        fitted: Fitted | None = None,
        reason: Notice | None = None,
        alone: Sequence[Fitted] = (),
    ) -> None:
        self.labels, self.reason = labels, reason
        self.options = labels[0][0] if labels else None
        self.approximate = bool(fitted and fitted.sites)
        self.scores, self._values = np.full(len(CRITERIA), np.nan), np.empty(0)
        if fitted:
            scores = _joint_scores(fitted, alone) if alone else validation.comparable_scores(fitted)
            self.scores = np.array([scores.get(criterion, np.nan) for criterion in CRITERIA])
            self._values = fitted.estimate
        # A copy holds no factorization, which for many candidates would fill the memory.
        self.fitted = fitted and replace(fitted)
        self.alone = [replace(each) for each in alone]

    def estimate(self, label: int) -> dict[str, float]:
        """One label's coefficients, and the covariance's parameters."""
        if not self.fitted:
            return {}
        samples, covariance = [sample for _, sample in self.labels], self.fitted.covariance
        if self.alone:
            covariance = marginal_of(self.fitted, label, self.alone[label]).covariance
        own = spans([sample.field for sample in samples])[label][1]
        names = [*samples[label].design.labels, *(each.name for each in covariance.parameters)]
        values = np.append(self._values[own], covariance.values)
        return dict(zip(names, values.tolist(), strict=True))

    def loss(self, criterion: str) -> float:
        return float(self.scores[CRITERIA.index(criterion)]) * (-1 if criterion == "loglik" else 1)

    @property
    def complexity(self) -> tuple[Any, ...]:
        assert self.options
        assert self.fitted
        options = self.options
        tails = options.eta or 1 / (options.df or math.inf)
        smoothness = 0.5 if options.covariance == "exponential" else options.kappa
        smoothness = smoothness if isinstance(smoothness, float) else math.inf
        return self.fitted.parameter_count, self.approximate, tails, smoothness != 0.5, smoothness


def _joint_scores(whole: Fitted, alone: Sequence[Fitted]) -> dict[str, float]:
    """Errors in different units do not add up, so correlated labels have the likelihood's alone."""
    scores = Together.of(whole, alone)
    deviance, count = -2 * scores.loglik, scores.parameter_count
    bic = deviance + count * math.log(whole.field.n)
    return {"loglik": scores.loglik, "aic": deviance + 2 * count, "bic": bic}


def _ties(a: float, b: float, criterion: str) -> bool:
    return abs(a - b) <= (1e-5 if criterion in CRITERIA[:3] else 1e-6 * abs(a))


def _ranked(rows: dict[str, _Row], criterion: str) -> list[str]:
    left = {name: row.loss(criterion) for name, row in rows.items() if row.fitted}
    if not left:
        name, row = next(iter(rows.items()))
        raise refusal("select.none_fitted", name=name, reason=row.reason)
    left = {name: math.inf if math.isnan(loss) else loss for name, loss in left.items()}
    ranked = []
    while left:
        least = min(left.values())
        tied = [
            name for name, loss in left.items() if loss == least or _ties(least, loss, criterion)
        ]
        ranked.append(min(tied, key=lambda name: rows[name].complexity))
        del left[ranked[-1]]
    return ranked


def _notes(rows: dict[str, _Row], ranked: list[str], criterion: str) -> Iterator[Notice]:
    best = rows[ranked[0]].loss(criterion)
    if tied := [name for name in ranked[1:] if _ties(best, rows[name].loss(criterion), criterion)]:
        yield notices.note("select.tie", criterion=criterion, best=ranked[0], tied=tied)
    options = [row.options for row in rows.values() if row.options]
    if len({each.family_name for each in options if each.mixing == "field"}) > 1:
        yield notices.note("select.field_wide_families")


def _warnings(rows: dict[str, _Row], criterion: str) -> Iterator[Notice]:
    if failed := [name for name, row in rows.items() if not row.fitted]:
        reason = rows[failed[0]].reason
        yield notices.caution("select.some_failed", names=failed, first=failed[0], reason=reason)
    if len({row.approximate for row in rows.values() if row.fitted}) > 1:
        yield notices.caution("select.unlike_likelihoods", by_likelihood=criterion in CRITERIA[:3])


def plan_check(request: Request) -> None:
    choice("criterion", request.arguments.get("criterion", "aic"), CRITERIA)


def plan_defaults(request: Request) -> dict[str, Any]:
    """Anisotropy on clear evidence, and fewer covariance models where each fit is slow."""
    sites, robust = request.ds.sizes["site"], request.options.get("mixing") == "site"
    turned = {"anisotropy": "auto"}
    if sites > (700 if robust else 50_000):
        return turned | {"kappa": [0.5, 1.5]}
    if sites > 700:
        return turned | {"covariance": ["matern", "gaussian"], "kappa": [0.5, 1, 1.5, 2.5]}
    return turned
