"""The site-wise fit: where to start expectation propagation, and which result to keep.

The two models at its edges, independent errors and the Gaussian limit, have exact likelihoods.
Both are among the candidates, so the fit is never below either. See "Site-wise heavy tails" in
`docs/methods.md`.
"""

import math
from dataclasses import replace

import numpy as np

from geoxr.core.estimation import maximum
from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.sitewise.hot_spots import hot_spots
from geoxr.core.estimation.sitewise.local_median import first_weights
from geoxr.core.estimation.sitewise.propagation import polished, settle
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.family import Gaussian
from geoxr.core.model.field import Field
from geoxr.core.model.observations.heavy_tails import Noise
from geoxr.core.model.parameters import NUGGET, RANGE
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import has_one_range, solver_for
from geoxr.core.solvers.interface import Solver

_FIRST_TAIL = 0.25
# The tail that stands for the Gaussian limit.
_NO_TAIL = 1e-6
# A gain below this is within the error at which the iteration stops, so the exact model is kept.
_NO_GAIN = 1e-3
# A start is tried if the model that it comes from is this close to the best. Each costs a fit.
_CLOSE = 5.0


def fit(field: Field, model: Model, solver: Solver, start: Covariance | None = None) -> Fitted:
    """The site-wise fit. With `start`, the search over the covariance is a local one."""
    gaussian = Problem(field, replace(model, family=Gaussian(), em=False, sitewise=False), solver)
    weighted, starts = replace(gaussian, weights=first_weights(field)), [start] if start else None
    plain = Fitted.at(gaussian, maximum.maximize(gaussian, starts))
    forced = any(model.held_values.get(each.sill) for each in model.sum.signals)
    flat = None if forced else _independent(weighted, model)
    if flat and model.forbids_signal:
        best = flat
    else:
        best = _settled(weighted, model, maximum.maximize(weighted, starts).covariance)
        best = best if start else _searched(best, flat, plain)
        if field.n <= maximum.THOROUGH_SITES and best.covariance.partial_sill and best.converged:
            best = polished(best)
    for exact in filter(None, (flat, _gaussian_limit(plain, model))):
        best = exact if exact.loglik > best.loglik - _NO_GAIN else best
    assert best.sites is not None
    # Where the signal is held at 0, the map is meant to be the trend alone.
    hot = best.sites.hot_spot if model.forbids_signal else hot_spots(best)
    gain = best.loglik - flat.loglik if flat else math.inf
    return replace(best, sites=replace(best.sites, hot_spot=hot, gain=gain))


def _loglik(fitted: Fitted) -> float:
    return fitted.loglik


def _independent(weighted: Problem, model: Model) -> Fitted:
    """The fit with no signal."""
    field, solver = weighted.field, weighted.solver
    if solver.neighbors and field.rows.passes is None:
        # With no signal, one neighbour is as exact as many.
        weighted = replace(weighted, solver=solver_for(field.rows, 1))
    flat = _settled(weighted, model, maximum.without_signal(weighted).covariance)
    return replace(flat, solver=solver, known_jet=None)


def _gaussian_limit(plain: Fitted, model: Model) -> Fitted | None:
    """The Gaussian fit as a site-wise one, which it is with no tails, or no nugget to have them."""
    if model.free_shape:
        light = Noise(model.family, 1).with_tail(_NO_TAIL, keep_core=False)
        model = replace(model, family=light.family)
    elif plain.covariance.nugget > 1.001 * JITTER * plain.covariance.partial_sill:
        return None
    return replace(plain, model=model, sites=Sites.of(np.ones(plain.field.n)))


def _searched(best: Fitted, flat: Fitted | None, plain: Fitted) -> Fitted:
    """The best of a fit and those from other starts."""
    field, model = plain.field, best.model
    gaussian = Problem(field, plain.model, plain.solver)
    thorough = field.n <= maximum.THOROUGH_SITES
    # The first weights may have doubted sites that a Gaussian field explains well.
    if plain.covariance.partial_sill and plain.loglik > best.loglik - _CLOSE * thorough:
        best = max(best, _settled(gaussian, model, plain.covariance), key=_loglik)
    # A faint signal has rival peaks, which the weights of any one of them hide from a survey. So
    # start at about the sites' spacing, and at a third of the field.
    if flat and thorough and has_one_range(model) and best.loglik < flat.loglik + _CLOSE:
        core = Noise(flat.model.family, flat.covariance.nugget).core
        weighted = replace(gaussian, weights=flat.weights * core / flat.covariance.nugget)
        like = plain.model.covariance({NUGGET: core})
        for share in (1.3 / math.sqrt(field.n), 1 / 3)[: 1 + model.estimates(RANGE)]:
            reach = share * field.extent.largest / like.correlation.practical
            start = gaussian.start(1.0, math.log(reach), like)
            best = max(best, _settled(weighted, model, start), key=_loglik)
        best = max(best, flat, key=_loglik)
    # The weights have changed since the survey, so another peak may now be the highest.
    held = plain.model.holding({each: best.covariance[each] for each in model.sum.nuggets})
    working = field.with_response(best.columns[:, -1])
    peak = maximum.maximize(Problem(working, held, plain.solver, best.working_weights))
    other = replace(best, covariance=_off_zero(peak.covariance, model), known_jet=None)
    return max(best, settle(other), key=_loglik) if other.loglik > best.loglik + 0.01 else best


def _settled(gaussian: Problem, model: Model, covariance: Covariance) -> Fitted:
    """The fit from a heavy-tailed model whose ordinary sites have the nugget of a Gaussian fit."""
    unit, nuggets = Noise(model.family, 1.0), dict(model.held_values)
    if model.free_shape:
        unit = unit.with_tail(_FIRST_TAIL, keep_core=False)
    known = float(gaussian.known.mean())
    for nugget, own in zip(model.sum.nuggets, covariance.grounds, strict=True):
        beside = own.partial_sill + own.pass_variance + known
        nuggets.setdefault(nugget, max(own.nugget, 0.01 * beside) / unit.core)
    weights: Floats = np.ones(gaussian.field.n) if gaussian.weights is None else gaussian.weights
    start = _off_zero(
        covariance.changed({each: nuggets[each] for each in model.sum.nuggets}), model
    )
    family = replace(model, family=unit.family)
    first = Fitted(gaussian.field, family, gaussian.solver, start, Sites.of(weights / unit.core))
    return settle(first)


def _off_zero(covariance: Covariance, model: Model) -> Covariance:
    """The variances of random terms and of passes move in logs, so none may start at zero."""
    terms = filter(model.estimates, model.sum.random + model.sum.pass_variances)
    return covariance.changed({k: max(covariance[k], 0.01 * covariance.nugget) for k in terms})
