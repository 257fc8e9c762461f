"""Choosing among covariance models and families."""

import math
from collections.abc import Iterable, Iterator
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
from geoxr.core.model.family import Gaussian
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
from geoxr.steps import candidates
from geoxr.steps.fit import default_formula, require_estimable, solver_of
from geoxr.steps.fit_results import with_fit
from geoxr.steps.request import Request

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
    ds = as_campaign(ds)
    criterion = choice("criterion", criterion, CRITERIA)
    require_known(options)
    try_anisotropy = isinstance(given := options.get("anisotropy"), str) and given == "auto"
    if try_anisotropy:
        del options["anisotropy"]
    lists = candidates.lists_of(options | {"formula": default_formula(ds, formula)})
    common = {name: value for name, value in options.items() if name not in lists}
    combinations = candidates.combinations(lists)
    fitter = _Fitter(ds, common, lists.pop("formula"), lists.get("within", [None]))
    with fitter.blas():
        rows = {name: fitter.row(given) for name, given in combinations.items()}
        ranked, notes = _ranked(rows, criterion), []
        if try_anisotropy and combinations[ranked[0]]["covariance"] != AR1:
            rival = fitter.row(combinations[ranked[0]] | {"anisotropy": ESTIMATE})
            gain = min(rows[name].loss("loglik") for name in ranked) - rival.loss("loglik")
            if 2 * gain > CLEAR_ANISOTROPY:
                ranked.insert(0, f"{ranked[0]}, anisotropic")
                rows[ranked[0]] = rival
            if rival.fitted:
                needed = CLEAR_ANISOTROPY / 2
                notes.append(notices.note("select.anisotropy_tried", gain=gain, needed=needed))
        best = rows[ranked[0]]
        assert best.options
        assert best.fitted
        ds = with_fit(ds, State(best.options, fitter.sample(best.options), best.fitted))

    names, values = list(rows), list(rows.values())
    estimates = pd.DataFrame([row.estimate for row in values])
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
        | lists
        | ({"anisotropy": "auto"} if try_anisotropy else {}),
        notes=[*_notes(rows, ranked, criterion), *notes],
        warnings=_warnings(rows, criterion),
    )


class _Fitter:
    """Fits models to the same sites. Field-wide families share their correlation model's search."""

    def __init__(
        self, ds: xr.Dataset, common: dict[str, Any], formulas: list[str], withins: list[Any]
    ) -> None:
        self._ds, self._common = ds, common
        self._data: dict[tuple[str, Layout], tuple[Sample, Solver]] = {}
        self._gaussian: dict[tuple[Model, Layout], Fitted] = {}
        each = [{"formula": text, "within": name} for text in formulas for name in withins]
        first, *rest = (self.sample(self._options(given)) for given in each)
        for other in rest:
            same = (
                np.array_equal(first.used, other.used)
                and first.design.labels == other.design.labels
            )
            if not (same and np.array_equal(first.field.measured, other.field.measured)):
                raise refusal("select.different_formulas")

    def sample(self, options: FitOptions) -> Sample:
        if (key := (options.formula, options.layout)) not in self._data:
            sample = options.sample(self._ds)
            self._data[key] = sample, solver_of(sample, options)
        return self._data[key][0]

    def blas(self) -> Any:
        sample, solver = next(iter(self._data.values()))
        return blas_for(sample.field.n, solver.neighbors)

    def row(self, given: dict[str, Any]) -> "_Row":
        try:
            options = self._options(given)
            options = options.suited_to(sample := self.sample(options))
            require_estimable(self._ds, sample, options)
            return _Row(options, self._fit(options), sample.design.labels)
        except GeoxrError as error:
            return _Row(reason=error.notice)
        except np.linalg.LinAlgError as error:
            return _Row(reason=notices.verbatim(str(error), "error"))

    def _options(self, given: dict[str, Any]) -> FitOptions:
        return FitOptions.checked(self._ds, self._common | given)

    def _fit(self, options: FitOptions) -> Fitted:
        model = options.model()
        sample, solver = self._data[options.formula, options.layout]
        if model.sitewise or model.em or not model.scale_is_free:
            return estimate(sample.field, model, solver)
        key = replace(model, family=Gaussian()), options.layout
        if key not in self._gaussian:
            self._gaussian[key] = estimate(sample.field, key[0], solver)
        return with_family(self._gaussian[key], model)


class _Row:
    """One candidate's fit and scores, or the reason why it has none."""

    def __init__(
        self,
        options: FitOptions | None = None,
        fitted: Fitted | None = None,
        coefficients: Iterable[str] = (),
        reason: Notice | None = None,
    ) -> None:
        self.options, self.reason = options, reason
        self.approximate = bool(fitted and fitted.sites)
        self.scores, self.estimate = np.full(len(CRITERIA), np.nan), dict[str, float]()
        if fitted:
            scores = validation.comparable_scores(fitted)
            self.scores = np.array([scores[criterion] for criterion in CRITERIA])
            names = [*coefficients, *(parameter.name for parameter in fitted.model.parameters)]
            self.estimate = dict(zip(names, fitted.estimate.tolist(), strict=True))
        # A copy holds no factorization, which for many candidates would fill the memory.
        self.fitted = fitted and replace(fitted)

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
