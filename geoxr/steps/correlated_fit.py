"""`fit(correlated=...)`: several labels' responses in one model, each at its own sites."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.slices import RESPONSE
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate, estimate_jointly
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.responses import responses_of, together
from geoxr.core.model.coregionalization import JointCovariance, JointModel, correlations
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.arrays import Flags
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.choice import solver_for
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.same_labels import label_text
from geoxr.results.fit_options import FitOptions
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample, column_values, is_missing
from geoxr.results.state import State
from geoxr.steps import correlated_checks as checks
from geoxr.steps.fit import checked, solver_of
from geoxr.steps.fit_results import with_fit
from geoxr.steps.messages.correlated import (
    misfit_warnings,
    whole_warnings,
    with_borrowed_dependence,
)
from geoxr.steps.shared_fit import Inputs, common_options

Label = tuple[xr.Dataset, FitOptions, Sample]
# The results that all the labels of one fit have in common.
COMMON = ("fit_joint_loglik", "fit_correlation")


def correlated_fits(inputs: Inputs, dims: Sequence[str]) -> list[xr.Dataset | Exception]:
    """Each Dataset with its fit, or with the reason why it was left out."""
    results: list[xr.Dataset | Exception] = []
    usable: dict[int, Label] = {}
    for at, (ds, given) in enumerate(inputs):
        try:
            options, sample = checked(ds, given)
            checks.require_sites(name_of(ds, dims), options, sample, len(inputs))
            usable[at] = ds, options, sample
            results.append(ds)
        except GeoxrError as error:
            results.append(error)
    require_enough([ds for ds, _ in inputs], results, dims)
    if usable:
        each = list(usable.values())
        fits = with_correlated_fit(each, *estimated(each, dims), dims)
        for at, ds in zip(usable, fits, strict=True):
            results[at] = ds
    return results


def name_of(ds: xr.Dataset, dims: Sequence[str]) -> str:
    return ", ".join(label_text(ds[dim].item()) for dim in dims)


def require_enough(
    labels: Sequence[xr.Dataset], results: Sequence[xr.Dataset | Exception], dims: Sequence[str]
) -> None:
    """Refuse to go on without a response that the formula names, or with one label.

    A season or a depth that cannot be fitted is left out, since a file may hold many.
    """
    pairs = zip(labels, results, strict=True)
    failed = [(ds, each) for ds, each in pairs if isinstance(each, GeoxrError)]
    left = len(results) - len(failed)
    if failed and left and (left == 1 or tuple(dims) == (RESPONSE,)):
        ds, error = failed[0]
        if error.code == "correlated.too_few_sites":
            raise error
        raise refusal("correlated.label_failed", name=name_of(ds, dims), reason=error.notice)
    if left == 1:
        raise refusal("correlated.one_label")


def with_correlated_fit(
    each: Sequence[Label], whole: Fitted, alone: Sequence[Fitted], dims: Sequence[str]
) -> Iterator[xr.Dataset]:
    """Each label's Dataset with its part of the whole fit."""
    names = [name_of(ds, dims) for ds, _, _ in each]
    with blas_for(whole.field.n, whole.solver.neighbors):
        parts = responses_of(whole, alone, observed=each[0][1].information == "observed")
        parts = [with_borrowed_dependence(whole, *own) for own in enumerate(parts)]
        scores = parts[0].together
        common = _common_results(whole, names, scores.loglik)
        doubts = list(whole_warnings(whole, parts, names, common["fit_correlation"].to_numpy()))
    shared = {"dims": list(dims), "fields": len(each), "sites": whole.field.n}
    details: dict[str, Any] = {"shared": shared | {"together": asdict(scores)}, "format": 3}
    note = notices.note("correlated.fitted", names=names, count=whole.field.n, loglik=scores.loglik)
    observed = common_options([own for _, own, _ in each]).observed
    measured = np.any([sample.used for _, _, sample in each], axis=0)
    for place, ((ds, options, sample), part) in enumerate(zip(each, parts, strict=True)):
        own = alone[place]
        values = [None if np.isnan(value) else value for value in own.covariance.values]
        details["alone"] = {"gain": min(own.gain, 1e300), "loglik": own.loglik, "values": values}
        details["gain"] = min(part.gain, 1e300)
        options = replace(options, observed=observed)
        state = State(options, _with_gaps_expected(ds, sample, measured), part)
        warnings = [*doubts, *misfit_warnings(part, own)]
        yield with_fit(ds, state, [note], warnings, more=common, place=place, **details)


def _with_gaps_expected(ds: xr.Dataset, sample: Sample, measured: Flags) -> Sample:
    """A site that lacks this response is not left out where another label was `measured`."""
    columns = sample.formula.response.columns.values()
    gaps = [is_missing(column_values(ds.variables[sample.variables[c]], c)) for c in columns]
    return replace(sample, missing=sample.missing & ~(np.any(gaps, axis=0) & measured))


def estimated(each: Sequence[Label], dims: Sequence[str]) -> tuple[Fitted, list[Fitted]]:
    """The whole fit, and each label's own with the same model."""
    options, samples = common_options([own for _, own, _ in each]), [own for _, _, own in each]
    names, used = [name_of(ds, dims) for ds, _, _ in each], [own.used for own in samples]
    checks.require_possible(options, samples)
    checks.require_few_labels(samples)
    checks.require_distinct(names, [own.field for own in samples], used)
    model, alone, simple = options.model(), [], []
    for _, _, sample in each:
        solver = solver_of(sample, options)
        with blas_for(sample.field.n, solver.neighbors):
            simple.append(estimate(sample.field, replace(model, structures=1), solver))
            alone.append(
                estimate(sample.field, model, solver) if model.structures > 1 else simple[-1]
            )
    fields = [own.field for own in alone]
    if POWER in model.others:
        checks.require_distinct(names, fields, used)
    field = together(fields, [np.flatnonzero(sample.used) for _, _, sample in each])
    joint = JointModel.of(model, [_variance(own) ** 0.5 for own in alone], 0)
    solver = solver_for(field.rows, options.neighbor_count(field.n))
    # A Box–Cox power moves a little with the number of structures, and the variances with it.
    starts = [
        a.covariance.scaled(b.field.variance / a.field.variance if POWER in model.others else 1.0)
        for a, b in zip(simple, alone, strict=True)
    ]
    with blas_for(field.n, solver.neighbors):
        return estimate_jointly(Problem(field, joint, solver), starts), alone


def _variance(fitted: Fitted) -> float:
    """About a label's variance. Pseudo-observations have far more than their latent values."""
    if fitted.field.observed is None:
        return fitted.field.variance
    return float(np.mean(fitted.residual**2 + fitted.sweep.variance)) or 1.0


def _common_results(whole: Fitted, names: list[str], loglik: float) -> dict[str, xr.Variable]:
    assert isinstance(whole.covariance, JointCovariance)
    matrices, rows = whole.covariance.matrices, whole.field.rows
    found = correlations(np.concatenate([matrices, matrices.sum(axis=0)[None]]))
    marks = np.zeros((len(names), rows.column("sample").max() + 1))
    marks[rows.response, rows.sample] = 1.0
    # Responses that no sample has both of say nothing of their nuggets' correlation.
    found[0, marks @ marks.T == 0] = np.nan
    parts = ["nugget", *(f"structure_{at}" for at in range(1, len(matrices))), "total"]
    dims = ("fit_part", "fit_label", "fit_label_2")
    return {
        "fit_joint_loglik": variable((), loglik, "log-likelihood of all the labels together"),
        "fit_correlation": variable(dims, found, "correlation between two labels at one place"),
        **labels(
            fit_part=(parts, "part of the covariance"),
            fit_label=(names, "label"),
            fit_label_2=(names, "label"),
        ),
    }
