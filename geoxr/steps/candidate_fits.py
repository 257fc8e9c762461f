"""Fitting and scoring the candidates of `select`, for one label or several together."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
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
from geoxr.notices import Notice
from geoxr.results.fit_options import FitOptions, require_known
from geoxr.results.layout import Layout
from geoxr.results.observed import COUNT_FAMILIES
from geoxr.results.sample import Sample
from geoxr.steps import candidates, correlated_fit
from geoxr.steps.fit import default_formula, require_estimable
from geoxr.steps.shared_fit import common_options, pooled_data

CRITERIA = ("loglik", "aic", "bic", "crv", "trace", "rmse", "trimmed_rmse")


class Label:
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
        families = [str(each).lower() for each in self.lists.get("family", ["gaussian"])]
        if len({each == "binomial" if each in COUNT_FAMILIES else None for each in families}) > 1:
            raise refusal("latent.unlike_families", families=families)
        counts = {"family": families[0]} if families and families[0] in COUNT_FAMILIES else {}
        each = [
            self._options({"formula": f, "within": name} | counts)
            for f in formulas
            for name in withins
        ]
        first, *rest = map(self._sample, each)
        self.usual = each[0], first
        if first.field.observed and self.criterion not in CRITERIA[:3]:
            raise refusal("latent.criterion", given=self.criterion)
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


class Fitter:
    """Fits models to the same sites. Field-wide families share their correlation model's search.

    The labels are correlated if their dimensions are given.
    """

    def __init__(self, labels: list[Label], correlated: Sequence[str]) -> None:
        self._labels, self._correlated = labels, correlated
        self._data: dict[tuple[str, Layout], tuple[Field, Solver]] = {}
        self._gaussian: dict[tuple[Model, Layout], Fitted] = {}

    def blas(self) -> Any:
        largest = max(label.usual[1].field.n for label in self._labels)
        return blas_for(largest, self._labels[0].usual[0].neighbor_count(largest))

    def row(self, at: int, **changes: Any) -> "Row":
        try:
            labels = [label.checked(at, **changes) for label in self._labels]
            if self._correlated:
                each = [(own.ds, *pair) for own, pair in zip(self._labels, labels, strict=True)]
                whole, alone = correlated_fit.estimated(each, self._correlated)
                return Row(labels, whole, alone=alone)
            options = common_options([own for own, _ in labels])
            return Row(labels, self._fit(options, [sample for _, sample in labels]))
        except GeoxrError as error:
            return Row(reason=error.notice)
        except np.linalg.LinAlgError as error:
            return Row(reason=notices.verbatim(str(error), "error"))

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


class Row:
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
            scores = _joint_scores(fitted, alone) if alone else _scores(fitted)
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


def _scores(fitted: Fitted) -> dict[str, float]:
    """The errors of pseudo-observations mean nothing, so those have the likelihood's alone."""
    if fitted.field.observed is None:
        return validation.comparable_scores(fitted)
    return {"loglik": fitted.loglik, "aic": fitted.aic, "bic": fitted.bic}


def _joint_scores(whole: Fitted, alone: Sequence[Fitted]) -> dict[str, float]:
    """Errors in different units do not add up, so correlated labels have the likelihood's alone."""
    scores = Together.of(whole, alone)
    deviance, count = -2 * scores.loglik, scores.parameter_count
    bic = deviance + count * math.log(whole.field.n)
    return {"loglik": scores.loglik, "aic": deviance + 2 * count, "bic": bic}
