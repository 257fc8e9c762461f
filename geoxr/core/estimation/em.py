"""The EM algorithm for a field-wide mixing variable.

The E step sets w = w(δ), and the M step maximizes Q = −½ log|Σ| − ½ w δ. Each cycle moves the
total variance only about ν/(ν+n) of the way, so plain EM needs thousands. The state is the one
number w, so the EM step is lengthened until it changes sign, and its zero is found in between.
The algorithm is that of Dempster, Laird and Rubin (1977). See "Estimation" in `docs/methods.md`.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from geoxr.core.estimation import likelihood, newton
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.family import Gaussian

_TOLERANCE = 1e-7
_MOST_CYCLES = 200


def climb(problem: Problem, start: Covariance) -> Point:
    """The local maximum that EM reaches from `start`."""
    point = problem.evaluate(problem.placed(start), derivatives=True)
    if point.jet is None:
        return point

    def expectation() -> float:
        assert point.jet is not None
        gram = point.jet.gram
        delta = likelihood.least_squares(gram)[1]
        return math.log(problem.model.family.weight(delta, problem.field.n)[0])

    def cycle(log_weight: float) -> float:
        """An M step and an E step. Returns the change in log w."""
        nonlocal point
        held = replace(problem, model=replace(problem.model, family=Gaussian(math.exp(log_weight))))
        peak = newton.climb(held, point.covariance)
        point = held.evaluate(peak.covariance, derivatives=True)
        return expectation() - log_weight

    here = expectation()
    change = cycle(here)
    stride = change
    for _ in range(_MOST_CYCLES):
        if abs(change) < 1e-12:
            break
        stride = math.copysign(min(8 * abs(stride), 1.0), change)
        next_change = cycle(here + stride)
        if next_change * change < 0:
            known = {here: change, here + stride: next_change}
            cycle(scipy.optimize.brentq(lambda w, k=known: k.get(w) or cycle(w), *known, xtol=1e-9))
            break
        here, change = here + stride, next_change

    converged = False
    for _ in range(_MOST_CYCLES):
        before = point.covariance.values
        cycle(expectation())
        converged = np.allclose(point.covariance.values, before, _TOLERANCE, 0.0)
        if converged:
            break
    peak = problem.evaluate(point.covariance, derivatives=True)
    return replace(peak, converged=converged)
