"""`fit(shared=...)`: one covariance from the Datasets of several labels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate
from geoxr.core.estimation.pooling import Member, Pool, pooled
from geoxr.core.inference.members import members_of
from geoxr.core.model.field import Field
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.choice import solver_for
from geoxr.core.solvers.interface import Solver
from geoxr.errors import GeoxrError, refusal
from geoxr.notices import Notice
from geoxr.results.fit_options import FitOptions
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.steps.fit import checked
from geoxr.steps.fit_results import with_fit

Inputs = Sequence[tuple[xr.Dataset, Mapping[str, Any]]]
# A label is warned of where its variance is off by this factor, which is a fifth of a standard
# error, and where any label would be so far off by no more than this chance.
_MISFIT, _CHANCE = 1.5, 0.002


def shared_fits(inputs: Inputs, dims: Sequence[str]) -> list[xr.Dataset | Exception]:
    """Each Dataset with its fit, or with the reason why it was left out of the pool."""
    results: list[xr.Dataset | Exception] = []
    usable: dict[int, tuple[FitOptions, Sample]] = {}
    for at, (ds, given) in enumerate(inputs):
        try:
            usable[at] = checked(ds, given)
            results.append(ds)
        except GeoxrError as error:
            results.append(error)
    if not usable:
        return results
    options = common_options([own for own, _ in usable.values()])
    samples = [sample for _, sample in usable.values()]
    field, solver = pooled_data(samples, options)
    with blas_for(max(sample.field.n for sample in samples), solver.neighbors):
        whole = estimate(field, options.model(), solver)
        labels = [(inputs[at][0], *own) for at, own in usable.items()]
        for at, ds in zip(usable, with_shared_fit(labels, whole, dims), strict=True):
            results[at] = ds
    return results


def pooled_data(samples: Sequence[Sample], options: FitOptions) -> tuple[Field, Solver]:
    """The labels' samples as one field, and its solver, which suits the largest of them."""
    field = pooled([sample.field for sample in samples])
    largest = max(sample.field.n for sample in samples)
    return field, solver_for(field.rows, options.neighbor_count(largest))


def with_shared_fit(
    labels: Sequence[tuple[xr.Dataset, FitOptions, Sample]], whole: Fitted, dims: Sequence[str]
) -> Iterator[xr.Dataset]:
    """Each label's Dataset with its part of the whole fit."""
    fields = [sample.field for _, _, sample in labels]
    options = common_options([own for _, own, _ in labels])
    note = notices.note(
        "fit.shared_covariance",
        labels=len(fields),
        dims=dims,
        count=whole.field.n,
        loglik=whole.loglik,
        aic=whole.aic,
        bic=whole.bic,
    )
    members = members_of(whole, fields, observed=options.information == "observed")
    details: dict[str, Any] = {"shared": {"dims": list(dims), **_stored(members[0].pool)}}
    # Readers of format version 2 take every pool to be Gaussian.
    details["format"] = 2 if options.family == "gaussian" else 3
    for place, ((ds, own, sample), member) in enumerate(zip(labels, members, strict=True)):
        details["place"] = place
        others: dict[str, Any] = {"others": asdict(member.others)} if member.others else {}
        yield with_fit(
            ds,
            State(replace(own, observed=options.observed), sample, member),
            [note],
            _misfit(member),
            **details,
            **others,
        )


def common_options(options: Sequence[FitOptions]) -> FitOptions:
    """The first label's options, if all the labels have one model."""
    # One censored label makes the pool censored, and one with several trials shows the nugget.
    kinds = {each.observed for each in options}
    first = replace(options[0], observed="censored" if "censored" in kinds else None)
    first = options[0] if len(kinds) == 1 else first
    if any(each.within == first.within and each.grounds != first.grounds for each in options):
        raise refusal("fit.shared_needs_same_levels", name=first.within)
    alike = {"formula": first.formula, "exclude": first.exclude, "observed": first.observed}
    if any(replace(each, **alike) != first or each.others != first.others for each in options):
        raise refusal("fit.shared_needs_one_model")
    return first


def _misfit(member: Member) -> Iterator[Notice]:
    """The warning for a label that varies far more, or less, than the pool says."""
    count = member.field.n - member.field.p
    delta = member.delta * member.family.weight(member.delta, member.field.n)[0]
    ratio, above = delta / count, scipy.special.chdtrc(count, delta)
    clear = min(above, 1 - above) < _CHANCE / member.pool.fields
    if clear and not member.field.observed and not 1 / _MISFIT < ratio < _MISFIT:
        yield notices.warning("fit.shared_misfit", ratio=ratio, larger=ratio > 1)


def _stored(pool: Pool) -> dict[str, Any]:
    """The pool for a record. JSON has no NaN and no infinity."""
    given = {name: value for name, value in vars(pool).items() if value is not None}
    arrays = {name: np.array(value, dtype=object) for name, value in given.items()}
    for array in arrays.values():
        array[~np.isfinite(array.astype(float))] = None
    return {name: array.tolist() for name, array in arrays.items()}
