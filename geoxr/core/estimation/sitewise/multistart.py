"""The site-wise fit: where to start expectation propagation, and which result to keep."""

from dataclasses import replace

import numpy as np

from geoxr.core.estimation import maximum as search
from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.sitewise.hot_spots import hot_spots
from geoxr.core.estimation.sitewise.local_median import first_weights
from geoxr.core.estimation.sitewise.noise import Noise
from geoxr.core.estimation.sitewise.propagation import settle
from geoxr.core.model.family import Gaussian
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Covariance, Model
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.solvers.interface import Solver

_FIRST_TAIL = 0.25


def fit(
    field: Field,
    model: Model,
    solver: Solver,
    start: Covariance | None = None,
    like: Fitted | None = None,
) -> Fitted:
    """The site-wise fit.

    With `start`, the search over the covariance is a local one. With `like`, another fit to the
    same sites, its hot spots are trusted and no others are looked for.
    """
    trusted = like.sites.hot_spot if like and like.sites else np.zeros(field.n, dtype=bool)
    if like is None or not trusted.any():
        state = _first_fit(field, model, solver, start, trusted)
        trusted = trusted if like else hot_spots(state)
        if not trusted.any():
            return state if start else _best(state)
        like = state
    # A hot spot's sharp edge would pass the nugget off as signal, and outliers elsewhere with it.
    # So the errors keep the distribution that they had while its sites were set aside.
    fixed = replace(model.fixed, nugget=like.covariance.nugget)
    held = replace(model, family=like.model.family, fixed=fixed, free_shape=False)
    state = _first_fit(field, held, solver, start, trusted)
    state = state if start else _best(state)
    return replace(state, model=replace(model, family=held.family))


def _gaussian(field: Field, model: Model, solver: Solver) -> Problem:
    return Problem(field, replace(model, family=Gaussian(), em=False, sitewise=False), solver)


def _first_fit(
    field: Field, model: Model, solver: Solver, start: Covariance | None, trusted: Flags
) -> Fitted:
    gaussian, weights = (
        _gaussian(field, model, solver),
        np.where(trusted, 1.0, first_weights(field)),
    )
    starts = None if start is None else search.starting_point(start)
    covariance = search.maximize(replace(gaussian, weights=weights), starts).covariance
    return settle(_first_state(gaussian, model, covariance, weights, trusted))


def _best(state: Fitted) -> Fitted:
    """The best of a fit and those from two other starts."""
    assert state.sites is not None
    field, model, solver, trusted = state.field, state.model, state.solver, state.sites.hot_spot
    gaussian = _gaussian(field, model, solver)
    # The weights have changed since the survey, so another peak may now be the highest.
    held = replace(gaussian.model, fixed=replace(model.fixed, nugget=state.covariance.nugget))
    working = Problem(
        field.with_response(state.columns[:, -1]), held, solver, state.working_weights
    )
    other = replace(state, covariance=search.maximize(working).covariance, known_jet=None)
    if other.loglik > state.loglik + 0.01:
        state = max(state, settle(other), key=lambda fitted: fitted.loglik)

    # The first weights may have doubted sites that a Gaussian field explains well.
    plain = search.maximize(gaussian).fitted(gaussian)
    if plain.loglik > state.loglik + 0.01:
        other = settle(_first_state(gaussian, model, plain.covariance, np.ones(field.n), trusted))
        state = max(state, other, key=lambda fitted: fitted.loglik)
    return state


def _first_state(
    gaussian: Problem, model: Model, covariance: Covariance, weights: Floats, trusted: Flags
) -> Fitted:
    """A heavy-tailed model whose ordinary sites have the nugget of a Gaussian fit."""
    noise = Noise(model.family, model.fixed.nugget or 1.0)
    if model.free_shape:
        noise = noise.with_tail(_FIRST_TAIL, keep_core=False)
    if model.fixed.nugget is None:
        core = max(covariance.nugget, 0.01 * covariance.partial_sill)
        noise = replace(noise, nugget=core / noise.core)
    weights = weights * (noise.nugget / noise.core)
    return Fitted(
        gaussian.field,
        replace(model, family=noise.family),
        gaussian.solver,
        replace(covariance, nugget=noise.nugget),
        Sites(weights, weights, np.zeros(len(weights)), 0.0, trusted),
    )
