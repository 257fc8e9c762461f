"""`fit(correlated=...)`: several labels' responses in one model, each at its own sites."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate, estimate_jointly
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.responses import responses_of, together
from geoxr.core.model.coregionalization import JointCovariance, JointModel, correlations
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.choice import solver_for
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.same_labels import label_text
from geoxr.results.fit_options import FitOptions
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.steps.fit import checked, solver_of
from geoxr.steps.fit_results import with_fit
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
            usable[at] = (ds, *checked(ds, given))
            results.append(ds)
        except GeoxrError as error:
            results.append(error)
    if usable:
        each = list(usable.values())
        for at, ds in zip(usable, with_correlated_fit(each, *_estimated(each), dims), strict=True):
            results[at] = ds
    return results


def with_correlated_fit(
    each: Sequence[Label], whole: Fitted, alone: Sequence[Fitted], dims: Sequence[str]
) -> Iterator[xr.Dataset]:
    """Each label's Dataset with its part of the whole fit."""
    with blas_for(whole.field.n, whole.solver.neighbors):
        parts = responses_of(whole, alone, observed=each[0][1].information == "observed")
    scores = parts[0].together
    names = [", ".join(label_text(ds[dim].item()) for dim in dims) for ds, _, _ in each]
    shared = {"dims": list(dims), "fields": len(each), "sites": whole.field.n}
    details: dict[str, Any] = {"shared": shared | {"together": asdict(scores)}, "format": 3}
    note = notices.note("correlated.fitted", names=names, count=whole.field.n, loglik=scores.loglik)
    common = _common_results(whole, names, scores.loglik)
    for place, ((ds, options, sample), part) in enumerate(zip(each, parts, strict=True)):
        own = alone[place]
        values = [None if np.isnan(value) else value for value in own.covariance.values]
        details["alone"] = {"gain": min(own.gain, 1e300), "loglik": own.loglik, "values": values}
        yield with_fit(
            ds, State(options, sample, part), [note], more=common, place=place, **details
        )


def _estimated(each: Sequence[Label]) -> tuple[Fitted, list[Fitted]]:
    """The whole fit, and each label's own with the same model."""
    options = common_options([own for _, own, _ in each])
    _require_possible(options, [sample for _, _, sample in each])
    model, alone, simple = options.model(), [], []
    for _, _, sample in each:
        solver = solver_of(sample, options)
        with blas_for(sample.field.n, solver.neighbors):
            simple.append(estimate(sample.field, replace(model, structures=1), solver))
            alone.append(
                estimate(sample.field, model, solver) if model.structures > 1 else simple[-1]
            )
    fields = [own.field for own in alone]
    field = together(fields, [np.flatnonzero(sample.used) for _, _, sample in each])
    joint = JointModel.of(model, [own.variance**0.5 for own in fields], 0)
    solver = solver_for(field.rows, options.neighbor_count(field.n))
    # A Box–Cox power moves a little with the number of structures, and the variances with it.
    starts = [
        a.covariance.scaled(b.variance / a.field.variance)
        for a, b in zip(simple, fields, strict=True)
    ]
    with blas_for(field.n, solver.neighbors):
        return estimate_jointly(Problem(field, joint, solver), starts), alone


def _require_possible(options: FitOptions, samples: Sequence[Sample]) -> None:
    if len(samples) < 2:
        raise refusal("correlated.one_label")
    if options.mixing == "site":
        raise refusal("correlated.site_wise")
    if options.grounds:
        raise refusal("correlated.own_grounds", name=options.within)
    if len({tuple(each.grounds.names) for each in samples if each.grounds}) > 1:
        raise refusal("fit.shared_needs_same_levels", name=options.within)
    held = options.held.items()
    if sizes := [each.name for each, value in held if value and each.scale == "variance"]:
        raise refusal("correlated.held_variance", name=sizes[0])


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
