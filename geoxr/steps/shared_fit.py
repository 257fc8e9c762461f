"""`fit(shared=...)`: one covariance from the Datasets of several labels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate
from geoxr.core.estimation.pooling import Member, Pool, pooled
from geoxr.core.inference.contrasts import information
from geoxr.core.inference.profile import profile_intervals
from geoxr.core.inference.restricted import restricted
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.threads import blas_for
from geoxr.core.solvers.choice import solver_for
from geoxr.errors import GeoxrError, refusal
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.fit_options import FitOptions
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.steps.fit import checked
from geoxr.steps.fit_results import with_fit
from geoxr.steps.intervals import with_intervals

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
    options, fields = (
        _common([o for o, _ in usable.values()]),
        [s.field for _, s in usable.values()],
    )
    field, largest = pooled(fields), max(own.n for own in fields)
    neighbors = options.neighbor_count(largest)
    with blas_for(largest, neighbors):
        solver = solver_for(field.rows, neighbors)
        whole = estimate(field, options.model(), solver)
        note = notices.note(
            "fit.shared_covariance",
            labels=len(fields),
            dims=dims,
            count=field.n,
            loglik=whole.loglik,
            aic=whole.aic,
            bic=whole.bic,
        )
        members = _members(whole, fields, observed=options.information == "observed")
        for (at, (own, sample)), member in zip(usable.items(), members, strict=True):
            stored = {"dims": list(dims), **_stored(member.pool)}
            state = State(own, sample, member)
            results[at] = with_fit(
                inputs[at][0], state, [note], _misfit(member), shared=stored, format=2
            )
    return results


def shared_intervals(inputs: Inputs) -> list[xr.Dataset]:
    """`intervals` for the labels of a pool, with the profile of their whole likelihood."""
    level = arguments.number("level", inputs[0][1].get("level", 0.95), 0, 1)
    states = [State.of(ds) for ds, _ in inputs]
    stored = [record.require(ds, "fit")["shared"] for ds, _ in inputs]
    if len(stored) != stored[0]["fields"] or stored.count(stored[0]) < len(stored):
        raise refusal("fit.shared_needs_all_labels", dims=stored[0]["dims"])
    first, field = restricted(states[0].fitted), pooled([state.sample.field for state in states])
    if POWER in first.model.others:
        field = field.transformed(first.covariance[POWER])
    solver = solver_for(field.rows, first.solver.neighbors, first.solver.metric)
    with blas_for(max(state.fitted.field.n for state in states), solver.neighbors):
        whole = Fitted(field, first.model, solver, first.covariance)
        ends = profile_intervals(whole, level, power=states[0].fitted.model.estimates(POWER))
        return [
            with_intervals(ds, state, restricted(state.fitted), ends, level)
            for (ds, _), state in zip(inputs, states, strict=True)
        ]


def _common(options: Sequence[FitOptions]) -> FitOptions:
    first = options[0]
    if any(each.family != "gaussian" for each in options):
        raise refusal("fit.shared_needs_gaussian")
    alike = {"formula": first.formula, "exclude": first.exclude}
    if any(replace(each, **alike) != first or each.others != first.others for each in options):
        raise refusal("fit.shared_needs_one_model")
    return first


def _members(whole: Fitted, fields: Sequence[Field], *, observed: bool) -> list[Member]:
    by_reml, field = restricted(whole), whole.field
    known = information(by_reml, by_reml.jet())
    pool = Pool(len(fields), field.n, whole.gain, by_reml.covariance.values, known)
    uncertainty, members = whole.estimate_covariance(observed=observed), []
    for own, end in zip(fields, np.cumsum([own.p for own in fields]), strict=True):
        count = whole.solver.neighbors and min(whole.solver.neighbors, own.n - 1)
        solver = solver_for(own.rows, count, whole.solver.metric)
        own = replace(own, extent=field.extent)
        own = own if field.power is None else own.transformed(field.power)
        places = np.r_[end - own.p : end, field.p : len(uncertainty)]
        fit = own, whole.model, solver, whole.covariance, None, whole.converged
        members.append(Member(*fit, pool=pool, uncertainty=uncertainty[np.ix_(places, places)]))
    return members


def _misfit(member: Member) -> Iterator[Notice]:
    """The warning for a label that varies far more, or less, than the pool says."""
    count = member.field.n - member.field.p
    ratio, above = member.delta / count, scipy.special.chdtrc(count, member.delta)
    clear = min(above, 1 - above) < _CHANCE / member.pool.fields
    if clear and not 1 / _MISFIT < ratio < _MISFIT:
        yield notices.warning("fit.shared_misfit", ratio=ratio, larger=ratio > 1)


def _stored(pool: Pool) -> dict[str, Any]:
    """The pool for a record. JSON has no NaN and no infinity."""
    arrays = {name: np.array(value, dtype=object) for name, value in vars(pool).items()}
    for array in arrays.values():
        array[~np.isfinite(array.astype(float))] = None
    return {name: array.tolist() for name, array in arrays.items()}
