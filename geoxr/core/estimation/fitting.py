"""The entry points for fitting a model to a field."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from geoxr.core.estimation import joint, maximum, newton, power
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.latent.propagation import problem_of
from geoxr.core.estimation.latent.search import peak_of
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.shared_places import off_spike
from geoxr.core.estimation.sitewise import multistart as sitewise
from geoxr.core.model import geometry
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import ANGLE, BASIC, POWER, RATIO
from geoxr.core.model.specification import Model
from geoxr.core.model.terms.spatial import Metric
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import solver_for
from geoxr.core.solvers.interface import Solver

_PATCH_SITES, _PATCHES, _FEW_PATCHES = 500, 100, 16
# A gain in log-likelihood on a few patches that the whole field will not overturn.
_NO_DOUBT = 25.0
# Vecchia's neighbours are chosen again for an estimated anisotropy that is stronger than this.
_NEARLY_ROUND = 0.8


def estimate(field: Field, model: Model, solver: Solver) -> Fitted:
    """The fit at the likelihood's global maximum. Its solver may have other neighbours."""
    if solver.neighbors is None or RATIO not in model.parameters:
        return estimate_from(field, model, solver, None)

    def aligned(metric: Metric) -> Solver:
        return solver_for(field.rows, solver.neighbors, metric)

    if not (model.estimates(ANGLE) or model.estimates(RATIO)):
        return estimate_from(field, model, aligned(model.covariance({}).anisotropy), None)
    start = _clear_anisotropy(field, model, solver)
    if start is not None:
        return estimate_from(field, model, aligned(start.anisotropy), start)
    first = estimate_from(field, model, solver, None)
    if first.covariance[RATIO] > _NEARLY_ROUND:
        return first
    second = estimate_from(field, model, aligned(first.covariance.anisotropy), first.covariance)
    return max(second, first, key=lambda fitted: fitted.loglik)


def _clear_anisotropy(field: Field, model: Model, solver: Solver) -> Covariance | None:
    """The covariance of patches of a very large field, if they leave no doubt of its anisotropy."""
    if field.n < 3 * _PATCH_SITES * _FEW_PATCHES or not model.estimates(RATIO):
        return None
    if (part := _patches(field, _FEW_PATCHES)) is None:
        return None
    solver = solver_for(part.rows, solver.neighbors)
    found = estimate_from(part, model, solver, None)
    if found.covariance[RATIO] > _NEARLY_ROUND:
        return None
    plain = estimate_from(part, model.holding({RATIO: 1.0}), solver, found.covariance)
    return found.covariance if found.loglik > plain.loglik + _NO_DOUBT else None


def estimate_from(field: Field, model: Model, solver: Solver, start: Covariance | None) -> Fitted:
    """The fit by this very solver, at the maximum above `start` or else the global one."""
    if not isinstance(model, JointModel):
        return off_spike(_maximum(field, model, solver, start), _maximum)
    if start is not None:
        problem = problem_of(field, model, solver)
        return Fitted.at(problem, newton.climb(problem, start))
    problem = Problem(field, model, solver)
    return estimate_jointly(problem, [own.covariance for own in _each_alone(problem, model)])


def estimate_jointly(problem: Problem, alone: Sequence[Covariance]) -> Fitted:
    """Correlated responses at the global maximum, from each one's own fit with one structure."""
    model, peak = joint.search(problem, alone)
    if problem.field.observed is not None:
        # That was the maximum for each response's own pseudo-observations.
        return estimate_from(problem.field, model, problem.solver, peak.covariance)
    return Fitted.at(replace(problem, model=model), peak)


def _each_alone(problem: Problem, model: JointModel) -> Iterator[Fitted]:
    field, plain = problem.field, replace(model.plain, structures=1)
    count = len(plain.sum.random)
    for response in range(len(model.scales)):
        sites = np.flatnonzero(field.rows.response == response)
        rows, basis = field.rows.take(sites), field.basis[sites]
        levels = rows.levels[response * count :][:count]
        rows = replace(rows, levels=levels, response=None, sample=None)
        own = Field.of(rows, scipy.linalg.orth(basis, 1e-6), field.response[sites])
        neighbors = problem.solver.neighbors if own.n > maximum.THOROUGH_SITES else None
        yield estimate(own, plain, solver_for(rows, neighbors))


def _maximum(field: Field, model: Model, solver: Solver, start: Covariance | None) -> Fitted:
    def fit(model: Model, start: Covariance | None) -> Fitted:
        own = field.transformed(model.covariance({})[POWER]) if POWER in model.others else field
        if model.sitewise:
            return sitewise.fit(own, model, solver, start)
        problem = problem_of(own, model, solver)
        return Fitted.at(problem, peak_of(problem, start))

    return power.estimate(field, model, fit, start) if model.estimates(POWER) else fit(model, start)


def estimate_roughly(field: Field, model: Model, solver: Solver) -> Fitted:
    """A fit that is good enough to interpolate with.

    A very large field's covariance is estimated from patches spread all over it.
    """
    part = _patches(field, _PATCHES) if field.n > _PATCH_SITES * _PATCHES else None
    if part is None:
        return estimate(field, model, solver)
    own = solver_for(part.rows, solver.neighbors)
    return Fitted(field, model, solver, estimate(part, model, own).covariance)


def _patches(field: Field, count: int) -> Field | None:
    """Patches from all over the field, or None if zones of one value leave nothing to estimate."""
    some = np.concatenate(geometry.patches(field.rows.places, _PATCH_SITES, count))
    if not np.ptp(field.response[some]) > 1e-9 * np.ptp(field.response):
        return None
    return replace(field.part(some, field.basis[some]), extent=field.extent)


def estimate_again(fitted: Fitted, field: Field, solver: Solver) -> Fitted:
    """The same model on a replicate of the data, or on the data less a site."""
    # EM ends at the same maximum, so a refit takes the short way there.
    start = fitted.covariance if _climbs_again(fitted, field) else None
    return estimate_from(field, replace(fitted.model, em=False), solver, start)


def _climbs_again(fitted: Fitted, field: Field, *, narrow: bool = True) -> bool:
    """Whether a refit climbs from the fit's estimate, since a new search would cost far more.

    So it is for correlated responses, counts and limits. So it is too for a large field whose peak
    is `narrow`, under Vecchia's approximation, or with several grounds or two ρ to survey.
    """
    model, large = fitted.model, field.n > maximum.THOROUGH_SITES
    costly = fitted.solver.neighbors or model.grounds or model.correlation is None
    climbs = bool(large and narrow and costly and fitted.covariance.partial_sill)
    return climbs or isinstance(model, JointModel) or field.observed is not None


def estimate_nested(full: Fitted, design: Floats) -> Fitted:
    """The same model with some of the columns of X."""
    field = full.field.part(np.arange(full.field.n), design)
    # A large field has one peak in the further parameters, so the full fit shows where it is.
    wider = len(full.model.parameters) > len(BASIC)
    start = full.covariance if _climbs_again(full, field, narrow=wider) else None
    return estimate_from(field, replace(full.model, em=False), full.solver, start)


def with_family(gaussian: Fitted, model: Model) -> Fitted:
    """The fit of a field-wide family whose total variance is free: a rescaled Gaussian fit."""
    factor, covariance = model.family.scale_factor(gaussian.field.n), gaussian.covariance
    jet = gaussian.known_jet and gaussian.known_jet.scaled(factor, covariance.is_variance)
    return replace(gaussian, model=model, covariance=covariance.scaled(factor), known_jet=jet)
