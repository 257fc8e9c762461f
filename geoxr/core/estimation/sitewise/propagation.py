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
from geoxr.core.estimation.chart import Chart
from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.estimation.newton import Quadratic
from geoxr.core.estimation.sitewise.noise import Noise, Tilted
from geoxr.core.model.covariance import NUGGET, SILL
from geoxr.core.model.family import Gaussian, Slash
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats

LIGHTEST_TAIL = 1e-3
_LONGEST_STEP = 0.7
_MOST_CYCLES = 300
_DAMPING = 0.8
# The step of a numerical slope. A shorter one would need the sites matched more closely.
_DIFFERENCE = 0.01
# The variances move in logs, and stop at this share of each other.
_LEAST_SHARE = 1e-6


def heaviest_tail(model: Model) -> float:
    """The limit of an estimated shape, where the error's variance is about to be infinite."""
    return 0.95 if isinstance(model.family, Slash) else 0.5


def settle(state: Fitted, bias: Floats | float = 0.0) -> Fitted:
    """Alternate the sites and the parameters until neither moves. `bias` adds to the scores."""
    assert state.sites is not None
    size = len(state.covariance.parameters) + 1
    pace, previous = 1.0, np.zeros(size)
    for _ in range(_MOST_CYCLES):
        residual, spread = state.cavities()[:2]
        tilted = _noise(state).tilt(residual, spread)
        state, change = _refreshed(state, tilted, residual, spread, _DAMPING * pace**0.5)
        state = replace(state, known_jet=state.jet())
        gradient, information = _score(state, tilted, residual, spread)
        gradient = gradient + bias
        step = Quadratic(gradient, information + 1e-4 * np.eye(size), *_room(state)).step()
        gain = float(gradient @ step)
        if gain < 1e-8 * state.field.n and change < 1e-4:
            return state
        # With no exact objective to search along, the pace falls when the steps turn back.
        turned = step @ information @ previous < 0
        pace = pace * 0.6 if turned else min(pace * 1.1, 1.0)
        previous = step
        state = _moved(state, pace * step)
        tilted = _noise(state).tilt(residual, spread)
        state = _refreshed(state, tilted, residual, spread, _DAMPING * pace**0.5)[0]
    return replace(state, converged=False)


def polished(state: Fitted) -> Fitted:
    """The top of the approximate likelihood itself, near a settled fit.

    A doubtful site's variance cannot be matched, so the scores miss a little of the likelihood's
    slope. That part changes slowly, and is measured once by differences.
    """
    state = _matched(state)
    residual, spread = state.cavities()[:2]
    gradient, information = _score(state, _noise(state).tilt(residual, spread), residual, spread)
    bias, (lowest, highest) = np.zeros(len(gradient)), _room(state)
    for at in np.flatnonzero(highest - lowest > 2 * _DIFFERENCE):
        step = np.zeros(len(gradient))
        step[at] = _DIFFERENCE if highest[at] > _DIFFERENCE else -_DIFFERENCE
        slope = (_matched(_moved(state, step)).loglik - state.loglik) / step[at]
        bias[at] = slope + information[at, at] * step[at] / 2 - gradient[at]
    return max(state, settle(state, bias), key=lambda fitted: fitted.loglik)


def _matched(state: Fitted) -> Fitted:
    """The sites at their fixed point, with the parameters held."""
    for _ in range(40):
        residual, spread = state.cavities()[:2]
        tilted = _noise(state).tilt(residual, spread)
        state, change = _refreshed(state, tilted, residual, spread, _DAMPING)
        if change < 1e-5:
            break
    return state


def _noise(state: Fitted) -> Noise:
    return Noise(state.model.family, state.covariance.noise)


def _chart(state: Fitted) -> Chart:
    offsets = np.zeros(len(state.covariance.parameters))
    return Chart(state.field, state.model, state.covariance, offsets)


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
    """The gradient and information in the chart, with the core for the nugget, and log(tail)."""
    assert state.sites is not None
    covariance, p, jet = state.covariance, state.field.p, state.jet()
    to_logs = _chart(state).jacobian
    working = likelihood.derivatives(Gaussian(), jet, reml=state.model.reml)[0][p:] @ to_logs
    fisher = to_logs.T @ likelihood.expected_information(Gaussian(), jet)[p:, p:] @ to_logs

    own = covariance.noise / state.sites.working_weights
    precision = 1 / (spread + own)
    gaussian = 0.5 * own * precision * ((residual + state.sites.shift) ** 2 * precision - 1)
    scores = np.array([tilted.nugget_score, tilted.tail_score])
    # In part the noise's parameters act as a change in the working nugget, with that one's ties
    # to the sill and range. The rest is independent from site to site.
    effect = scores @ tilted.spread_score / (tilted.spread_score @ tilted.spread_score)
    rest = scores - np.outer(effect, tilted.spread_score)
    effect *= (precision @ precision) / (own @ precision**2)
    size = len(working)
    carry = np.eye(size, size + 1)
    carry[0, ::size] = effect
    working[0] -= gaussian.sum()
    gradient, information = carry.T @ working, carry.T @ fisher @ carry
    gradient[::size] += scores.sum(axis=1)
    information[::size, ::size] += rest @ rest.T
    if state.model.fixed.nugget is not None and isinstance(state.model.family, Slash):
        # The core shrinks as the tails take more of a fixed nugget.
        path = np.eye(size + 1)
        path[0, -1] = -2 * state.model.family.eta**2 / (1 - state.model.family.eta**2)
        return path.T @ gradient, path.T @ information @ path
    return gradient, information


def _room(state: Fitted) -> tuple[Floats, Floats]:
    """The longest step down and up in each parameter."""
    covariance, model, noise = state.covariance, state.model, _noise(state)
    tails = np.log(np.array([LIGHTEST_TAIL, heaviest_tail(model)]) / noise.tail) * model.free_shape
    lowest, highest = np.column_stack([_chart(state).room, tails])
    if covariance.partial_sill and lowest[0]:
        lowest[0] = math.log(_LEAST_SHARE * covariance.partial_sill / noise.core)
    for at in np.flatnonzero(covariance.is_variance & (lowest[:-1] < 0)):
        if covariance.parameters[at].option == "random":
            lowest[at] = math.log(_LEAST_SHARE * noise.core / covariance.values[at])
    return np.clip(lowest, -_LONGEST_STEP, 0.0), np.clip(highest, 0.0, _LONGEST_STEP)


def _moved(state: Fitted, step: Floats) -> Fitted:
    assert state.sites is not None
    model, covariance = state.model, state.covariance
    moved = _chart(state).moved(step[:-1])
    noise = Noise(model.family, moved.nugget)
    if model.free_shape:
        noise = noise.with_tail(noise.tail * math.exp(step[-1]), keep_core=not model.fixed.nugget)
    changes = {NUGGET: noise.nugget}
    if model.estimates(SILL) and moved.partial_sill < 1e-4 * noise.core:
        changes |= {SILL: 0.0} | {each: math.nan for each in moved.shape if model.estimates(each)}
    moved = moved.changed(changes)
    # Each site keeps its variance until it is refreshed.
    weights = state.sites.working_weights * (moved.noise / covariance.noise)
    return replace(
        state,
        model=replace(model, family=noise.family),
        covariance=moved,
        sites=replace(state.sites, working_weights=weights),
        known_jet=None,
    )
