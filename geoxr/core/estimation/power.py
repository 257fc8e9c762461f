"""Estimating Box and Cox's power, by its profile likelihood (Box and Cox 1964).

Each trial power gets a fit of its own, so this serves every family, method and solver. See
"Estimation" in `docs/methods.md`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import POWER
from geoxr.core.model.specification import Model

# Fits a model whose power is held, by a local search from a covariance or else a global one.
Fit: TypeAlias = Callable[[Model, Covariance | None], Fitted]

# The first trials lie this many standard errors apart, and the last move is below the second.
_SPREAD, _TOLERANCE = 0.5, 5e-4
_MOST_TRIALS = 30


def estimate(field: Field, model: Model, fit: Fit, start: Covariance | None) -> Fitted:
    """The fit at the best power."""

    def at(power: float, near: Fitted | None) -> Fitted:
        held = model.holding({POWER: power})
        if near is None or not near.covariance.partial_sill:
            return fit(held, None)
        # The variances follow the response's scale.
        scale = field.transformed(power).variance / near.field.variance
        return fit(held, near.covariance.scaled(scale))

    first = start[POWER] if start else _independent(field)
    best, variance = _profile(at, fit(model.holding({POWER: first}), start))
    if start is None:
        # Another peak of the covariance may be the highest at this power, or with no transform.
        found = best.covariance[POWER]
        plausible = not (found - POWER.neutral) ** 2 > 16 * variance
        for rival in (at(power, None) for power in [found, *[POWER.neutral] * plausible]):
            if rival.loglik > best.loglik + 1e-6:
                best, variance = _profile(at, rival)
    return replace(best, model=replace(best.model, fixed=model.fixed), power_variance=variance)


def _independent(field: Field) -> float:
    """The best power under independent errors."""

    def loss(power: float) -> float:
        transformed = field.transformed(power)
        return math.log(max(transformed.variance, 1e-300)) / 2 - transformed.log_gain

    bounds = POWER.low, POWER.high
    return float(scipy.optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-2}).x)


def _profile(at: Callable[[float, Fitted], Fitted], best: Fitted) -> tuple[Fitted, float]:
    """The profile's maximum and its variance, by Newton's method on cubics through the trials."""
    first = best.covariance[POWER]
    values, variance = {first: best.loglik}, math.nan
    # Under a log-normal response, this is the power's standard error.
    stderr = min(1 / (np.log(best.field.measured).std() * math.sqrt(1.5 * best.field.n)), 1.0)
    spread = [first + k * _SPREAD * stderr for k in (1, -1, 2, -2, 3, -3)]
    trials = [power for power in spread if POWER.low <= power <= POWER.high][:3]
    for _ in range(_MOST_TRIALS):
        for trial in trials:
            fitted = at(trial, best)
            values[trial] = fitted.loglik
            best = max(best, fitted, key=lambda each: each.loglik)
        here = best.covariance[POWER]
        near = np.array(sorted(values, key=lambda power: abs(power - here))[:4])
        heights = [values[power] - values[here] for power in near]
        _, bend, slope, _ = np.linalg.solve(np.vander((near - here) / stderr), heights)
        # Trials that are very close show rounding rather than curvature.
        if bend < 0 and (math.isnan(variance) or np.diff(np.sort(near)).min() > 0.05 * stderr):
            variance = -0.5 * stderr**2 / bend
        move = -stderr * slope / (2 * bend) if bend < 0 else math.copysign(math.inf, slope)
        reach = 3 * np.ptp(near)
        trials = [float(np.clip(here + np.clip(move, -reach, reach), POWER.low, POWER.high))]
        if min(abs(trials[0] - power) for power in values) < _TOLERANCE * stderr:
            break
    return best, variance
