"""The entry points for fitting a model to a field."""

from dataclasses import replace

import numpy as np

from geoxr.core.estimation import maximum as search
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.estimation.sitewise import multistart as sitewise
from geoxr.core.model import geometry
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.interface import Solver, solver_for

# Under Vecchia's approximation, a field above this size refits from its own estimate. Its peak is
# narrow, and a new survey would cost more than the climb.
_SURVEYED_SITES = 700
_PATCH_SITES, _PATCHES = 500, 100


def estimate(field: Field, model: Model, solver: Solver) -> Fitted:
    """The fit at the likelihood's global maximum."""
    if model.sitewise:
        return sitewise.fit(field, model, solver)
    return _from(field, model, solver, None)


def estimate_roughly(field: Field, model: Model, solver: Solver) -> Fitted:
    """A fit that is good enough to interpolate with.

    A very large field's covariance is estimated from patches spread all over it.
    """
    if field.n <= _PATCH_SITES * _PATCHES:
        return estimate(field, model, solver)
    some = np.concatenate(geometry.patches(field.points, _PATCH_SITES, _PATCHES))
    # Zones of a constant value can leave the patches with nothing to estimate from.
    if not np.ptp(field.response[some]) > 1e-9 * np.ptp(field.response):
        return estimate(field, model, solver)
    part = Field.of(field.points[some], field.basis[some], field.response[some], field.extent)
    covariance = estimate(part, model, solver_for(part.points, solver.neighbors)).covariance
    return Fitted(field, model, solver, covariance)


def estimate_again(fitted: Fitted, field: Field, solver: Solver) -> Fitted:
    """The same model on a replicate of the data, or on the data less a site."""
    # EM ends at the same maximum, so a refit takes the short way there.
    model, start = replace(fitted.model, em=False), fitted.covariance
    if solver.neighbors is None or field.n <= _SURVEYED_SITES or start.partial_sill == 0:
        return estimate(field, model, solver)
    if model.sitewise:
        return sitewise.fit(field, model, solver, start)
    return _from(field, model, solver, search.starting_point(start))


def estimate_nested(full: Fitted, design: Floats) -> Fitted:
    """The same model with some of the columns of X. A site-wise fit keeps its hot spots."""
    field = Field.of(full.field.points, design, full.field.y, full.field.extent)
    if full.sites:
        return sitewise.fit(field, full.model, full.solver, like=full)
    return estimate(field, replace(full.model, em=False), full.solver)


def with_family(gaussian: Fitted, model: Model) -> Fitted:
    """The fit of a field-wide family whose total variance is free: a rescaled Gaussian fit."""
    factor = model.family.scale_factor(gaussian.field.n)
    jet = gaussian.known_jet and gaussian.known_jet.scaled(factor)
    return replace(
        gaussian, model=model, covariance=gaussian.covariance.scaled(factor), known_jet=jet
    )


def _from(field: Field, model: Model, solver: Solver, starts: list[Point] | None) -> Fitted:
    problem = Problem(field, model, solver)
    return search.maximize(problem, starts).fitted(problem)
