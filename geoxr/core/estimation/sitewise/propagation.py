"""Fitting site-wise heavy tails by expectation propagation.

Each site's heavy-tailed error is replaced by the Gaussian one that leaves its signal with the
same posterior mean and variance, given the other sites. That makes a Gaussian working model with
a nugget for each site, which the ordinary solver handles. The sites are refreshed in turn with
Fisher scoring steps on the approximate likelihood.
"""

import math
from dataclasses import replace

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.estimation.newton import Quadratic
from geoxr.core.estimation.sitewise.noise import Noise, Tilted
from geoxr.core.model.family import Gaussian, Slash
from geoxr.core.model.specification import Covariance, Model
from geoxr.core.runtime.arrays import Floats

LIGHTEST_TAIL = 1e-3
_LONGEST_STEP = 0.7
_MOST_CYCLES = 300
_DAMPING = 0.8
# The nugget and the partial sill move in logs, and stop at this share of each other.
_LEAST_SHARE = 1e-6


def heaviest_tail(model: Model) -> float:
    """The limit of an estimated shape, where the error's variance is about to be infinite."""
    return 0.95 if isinstance(model.family, Slash) else 0.5


def settle(state: Fitted) -> Fitted:
    """Alternate the sites and the parameters until neither moves."""
    assert state.sites is not None
    pace, previous, trusted = 1.0, np.zeros(4), state.sites.hot_spot
    for _ in range(_MOST_CYCLES):
        residual, spread = cavities(state)
        tilted = _noise(state).tilt(residual, spread, trusted)
        state, change = _refreshed(state, tilted, residual, spread, _DAMPING * pace**0.5)
        state = replace(state, known_jet=state.jet())
        gradient, information = _score(state, tilted, residual, spread)
        step = Quadratic(gradient, information + 1e-4 * np.eye(4), *_room(state)).step()
        gain = float(gradient @ step)
        if gain < 1e-8 * state.field.n and change < 1e-4:
            return state
        # With no exact objective to search along, the pace falls when the steps turn back.
        turned = step @ information @ previous < 0
        pace = pace * 0.6 if turned else min(pace * 1.1, 1.0)
        previous = step
        state = _moved(state, pace * step)
        tilted = _noise(state).tilt(residual, spread, trusted)
        state = _refreshed(state, tilted, residual, spread, _DAMPING * pace**0.5)[0]
    return replace(state, converged=False)


def _noise(state: Fitted) -> Noise:
    return Noise(state.model.family, state.covariance.noise)


def cavities(state: Fitted) -> tuple[Floats, Floats]:
    """By how much the other sites' prediction misses each site, and that prediction's variance."""
    assert state.sites is not None
    error, variance, _ = state.leave_one_out()
    own = state.covariance.noise / state.sites.working_weights
    return np.nan_to_num(error - state.sites.shift), np.maximum(np.nan_to_num(variance - own), 0.0)


def _refreshed(
    state: Fitted, tilted: Tilted, residual: Floats, spread: Floats, damping: float
) -> tuple[Fitted, float]:
    """The sites moved toward their match, and how far from it they were."""
    old, nugget = state.sites, state.covariance.noise
    assert old is not None
    before, target = spread + nugget / old.working_weights, spread + tilted.working_variance
    change = math.sqrt(np.mean(np.log(target / before) ** 2))
    # Damped in precision given the cavity, so that a site with next to no noise can still move.
    kept, taken = (1 - damping) / before, damping / target
    variance = (kept * nugget / old.working_weights + taken * tilted.working_variance) / (
        kept + taken
    )
    shift = (kept * old.shift + taken * tilted.shift) / (kept + taken)
    total = spread + variance
    gaussian = -0.5 * (np.log(2 * np.pi * total) + (residual + shift) ** 2 / total)
    correction = float((tilted.log_density - gaussian).sum())
    sites = Sites(nugget / tilted.variance, nugget / variance, shift, correction, old.hot_spot)
    return replace(state, sites=sites, known_jet=None), change


def _score(
    state: Fitted, tilted: Tilted, residual: Floats, spread: Floats
) -> tuple[Floats, Floats]:
    """The gradient and information in the logs of core variance, partial sill, range and tail."""
    assert state.sites is not None
    covariance, p, jet = state.covariance, state.field.p, state.jet()
    to_logs = np.array([covariance.nugget, covariance.partial_sill, 1.0])
    working = likelihood.derivatives(Gaussian(), jet)[0][p:] * to_logs
    fisher = likelihood.expected_information(Gaussian(), jet)[p:, p:] * np.outer(to_logs, to_logs)

    own = covariance.noise / state.sites.working_weights
    precision = 1 / (spread + own)
    gaussian = 0.5 * own * precision * ((residual + state.sites.shift) ** 2 * precision - 1)
    scores = np.array([tilted.nugget_score, tilted.tail_score])
    # In part the noise's parameters act as a change in the working nugget, with that one's ties
    # to the sill and range. The rest is independent from site to site.
    effect = scores @ tilted.spread_score / (tilted.spread_score @ tilted.spread_score)
    rest = scores - np.outer(effect, tilted.spread_score)
    effect *= (precision @ precision) / (own @ precision**2)
    carry = np.array([[effect[0], 0, 0, effect[1]], [0, 1, 0, 0], [0, 0, 1, 0]])
    working[0] -= gaussian.sum()
    gradient, information = carry.T @ working, carry.T @ fisher @ carry
    gradient[::3] += scores.sum(axis=1)
    information[::3, ::3] += rest @ rest.T
    if state.model.fixed.nugget is not None and isinstance(state.model.family, Slash):
        # The core shrinks as the tails take more of a fixed nugget.
        path = np.eye(4)
        path[0, 3] = -2 * state.model.family.eta**2 / (1 - state.model.family.eta**2)
        return path.T @ gradient, path.T @ information @ path
    return gradient, information


def _room(state: Fitted) -> tuple[Floats, Floats]:
    """The longest step down and up in each parameter."""
    covariance, model, noise = state.covariance, state.model, _noise(state)
    lowest, highest = np.full(4, -np.inf), np.full(4, np.inf)
    if covariance.partial_sill:
        lowest[0] = math.log(_LEAST_SHARE * covariance.partial_sill / noise.core)
        limits = np.array(model.log_range_limits(state.field.extent))
        lowest[2], highest[2] = limits - math.log(covariance.range)
    lowest[3], highest[3] = np.log(np.array([LIGHTEST_TAIL, heaviest_tail(model)]) / noise.tail)
    no_signal = covariance.partial_sill == 0
    held = np.append(model.fixed.mask | [False, no_signal, no_signal], not model.free_shape)
    lowest[held] = highest[held] = 0.0
    return np.clip(lowest, -_LONGEST_STEP, 0.0), np.clip(highest, 0.0, _LONGEST_STEP)


def _moved(state: Fitted, step: Floats) -> Fitted:
    assert state.sites is not None
    model, covariance = state.model, state.covariance
    nugget, partial_sill, reach = covariance.parameters * np.exp(step[:3])
    noise = Noise(model.family, float(nugget))
    if model.free_shape:
        noise = noise.with_tail(noise.tail * math.exp(step[3]), keep_core=not model.fixed.nugget)
    if model.fixed.partial_sill is None and partial_sill < 1e-4 * noise.core:
        partial_sill, reach = 0.0, model.fixed.range or math.nan
    moved = Covariance(covariance.correlation, noise.nugget, float(partial_sill), float(reach))
    # Each site keeps its variance until it is refreshed.
    weights = state.sites.working_weights * (moved.noise / covariance.noise)
    return replace(
        state,
        model=replace(model, family=noise.family),
        covariance=moved,
        sites=replace(state.sites, working_weights=weights),
        known_jet=None,
    )
