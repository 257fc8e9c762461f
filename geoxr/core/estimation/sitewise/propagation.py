"""Fitting site-wise heavy tails by expectation propagation.

Each site's heavy-tailed error is replaced by the Gaussian one that leaves its signal with the
same posterior mean and variance, given the other sites. That makes a Gaussian working model with
a nugget for each site, which the ordinary solver handles. The sites are refreshed in turn with
Fisher scoring steps on the approximate likelihood. The method is Minka's (2001). See "Site-wise
heavy tails" in `docs/methods.md`.
"""

import math
from dataclasses import replace

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.coordinates import Coordinates
from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.estimation.newton import Quadratic
from geoxr.core.model.family import Gaussian, Slash
from geoxr.core.model.observations.heavy_tails import Noise, Tilted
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
    """The maximum of the approximate likelihood itself, near a settled fit.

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
    return Noise(state.model.family, state.noise)


def _coordinates(state: Fitted) -> Coordinates:
    offsets = np.zeros(len(state.covariance.parameters))
    return Coordinates(state.field, state.model, state.covariance, offsets)


def _refreshed(
    state: Fitted, tilted: Tilted, residual: Floats, spread: Floats, damping: float
) -> tuple[Fitted, float]:
    """The sites moved toward their match, and how far from it they were."""
    old, nugget = state.sites, state.noise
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
    """The gradient and information in `Coordinates`, with the core as nugget, and log(tail)."""
    assert state.sites is not None
    covariance, p, jet = state.covariance, state.field.p, state.jet()
    to_logs = _coordinates(state).jacobian
    working = likelihood.derivatives(Gaussian(), jet, reml=state.model.reml)[0][p:] @ to_logs
    fisher = to_logs.T @ likelihood.expected_information(Gaussian(), jet)[p:, p:] @ to_logs

    own = state.noise / state.sites.working_weights
    precision = 1 / (spread + own)
    gaussian = 0.5 * own * precision * ((residual + state.sites.shift) ** 2 * precision - 1)
    scores = np.array([tilted.nugget_score, tilted.tail_score])
    size, ground = len(working), state.field.rows.column("ground") % len(covariance.grounds)
    carry, direct = np.eye(size, size + 1), np.zeros(size + 1)
    added, path = np.zeros((size + 1, size + 1)), np.eye(size + 1)
    for number, nugget in enumerate(covariance.sum.nuggets):
        sites, at = ground == number, covariance.sum.index[nugget]
        # In part the noise's parameters act as a change in the working nugget, with that one's
        # ties to the sill and range. The rest is independent from site to site.
        spread_score, square = tilted.spread_score[sites], precision[sites] ** 2
        effect = scores[:, sites] @ spread_score / (spread_score @ spread_score)
        rest = scores[:, sites] - np.outer(effect, spread_score)
        carry[at, [at, -1]] = effect * square.sum() / (own[sites] @ square)
        working[at] -= gaussian[sites].sum()
        direct[[at, -1]] += scores[:, sites].sum(axis=1)
        added[np.ix_([at, -1], [at, -1])] += rest @ rest.T
        if isinstance(family := state.model.family, Slash) and not state.model.estimates(nugget):
            # The core shrinks as the tails take more of a fixed nugget.
            path[at, -1] = -2 * family.eta**2 / (1 - family.eta**2)
    gradient, information = carry.T @ working + direct, carry.T @ fisher @ carry + added
    return path.T @ gradient, path.T @ information @ path


def _room(state: Fitted) -> tuple[Floats, Floats]:
    """The longest step down and up in each parameter."""
    covariance, model, noise = state.covariance, state.model, _noise(state)
    tails = np.log(np.array([LIGHTEST_TAIL, heaviest_tail(model)]) / noise.tail) * model.free_shape
    lowest, highest = np.column_stack([_coordinates(state).room, tails])
    core, index = Noise(model.family, 1.0).core, covariance.sum.index
    for nugget, own in zip(covariance.sum.nuggets, covariance.grounds, strict=True):
        beside = own.partial_sill + own.pass_variance
        beside += float(state.field.rows.column("known").mean())
        if beside and lowest[index[nugget]]:
            lowest[index[nugget]] = math.log(_LEAST_SHARE * beside / (core * own.noise))
    for each in covariance.sum.random + covariance.sum.pass_variances:
        if lowest[index[each]] < 0:
            lowest[index[each]] = math.log(
                _LEAST_SHARE * core * covariance.noise / covariance[each]
            )
    return np.clip(lowest, -_LONGEST_STEP, 0.0), np.clip(highest, 0.0, _LONGEST_STEP)


def _moved(state: Fitted, step: Floats) -> Fitted:
    assert state.sites is not None
    model = state.model
    moved = _coordinates(state).moved(step[:-1])
    unit = Noise(model.family, 1.0)
    if model.free_shape:
        unit = unit.with_tail(unit.tail * math.exp(step[-1]), keep_core=True)
    nuggets = filter(model.estimates, moved.sum.nuggets)
    moved = moved.changed({each: unit.nugget * moved[each] for each in nuggets})
    least, signals = 1e-4 * Noise(unit.family, 1.0).core, moved.sum.signals
    faded = [each.sill for each in signals if moved[each.sill] < least * moved[each.nugget]]
    moved = moved.changed(dict.fromkeys(filter(model.estimates, faded), 0.0))
    idle = (each for each, flag in zip(moved.parameters, moved.idle, strict=True) if flag)
    moved = moved.changed(dict.fromkeys(filter(model.estimates, idle), math.nan))
    # Each site keeps its variance until it is refreshed.
    weights = state.sites.working_weights * (moved.by_row("noise", state.field.rows) / state.noise)
    return replace(
        state,
        model=replace(model, family=unit.family),
        covariance=moved,
        sites=replace(state.sites, working_weights=weights),
        known_jet=None,
    )
