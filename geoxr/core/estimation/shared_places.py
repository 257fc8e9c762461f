"""The false maximum that samples at one place can give.

They differ by the trend and the nugget alone. If some β accounts for all their differences, as it
can for a lone pair whose covariates differ, the likelihood grows without bound as the nugget goes
to 0. That spike says nothing about the field, so the fit is the maximum away from it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Integers
from geoxr.core.solvers.choice import solver_for
from geoxr.core.solvers.interface import Solver

# Fits a model, by a local search from a covariance or else a global one.
Fit: TypeAlias = Callable[[Field, Model, Solver, Covariance | None], Fitted]


def has_spike(field: Field) -> bool:
    """Whether sites share places, and the trend can account for all that they differ by."""
    first = _firsts(field)
    later = np.flatnonzero(first != np.arange(field.n))
    gaps = field.columns[later] - field.columns[first[later]]
    if not len(gaps) or (field.rows.column("known") + field.rows.column("working"))[later].all():
        return False
    span = scipy.linalg.orth(gaps[:, :-1] * (np.abs(gaps[:, :-1]) > 1e-10))
    left = gaps[:, -1] - span @ (span.T @ gaps[:, -1])
    return bool(left @ left < 1e-16 * field.variance)


def off_spike(fitted: Fitted, fit: Fit) -> Fitted:
    """The fit, or if it lies on the spike, the maximum near that of one sample from each place."""
    field, model = fitted.field, fitted.model
    if not (fitted.nugget_on_bound and has_spike(field)):
        return fitted
    sites = np.unique(_firsts(field))
    if len(sites) <= field.p + len(model.parameters):
        return fitted
    single = field.part(sites, scipy.linalg.orth(field.basis[sites]))
    solver = solver_for(single.rows, fitted.solver.neighbors, fitted.solver.metric)
    guide = fit(single, model, solver, None)
    if guide.nugget_on_bound:
        return fitted
    near = fit(field, model, fitted.solver, guide.covariance)
    if not near.nugget_on_bound:
        return near
    # The likelihood rises all the way to the spike, so only the single samples can set the nugget.
    held = model.holding({each: guide.covariance[each] for each in model.sum.nuggets})
    near = fit(field, held, fitted.solver, guide.covariance)
    return replace(near, model=replace(near.model, fixed=model.fixed))


def _firsts(field: Field) -> Integers:
    """For each site, the first one at its place."""
    places = field.rows.places @ [1, 1j]
    _, first, place = np.unique(places, return_index=True, return_inverse=True)
    firsts: Integers = first[place]
    return firsts
