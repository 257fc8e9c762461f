"""Newton's method on the profile likelihood, with the bounds treated exactly.

The coordinates are a = log(ratio + k) and log(range). The offset k is about the smallest
eigenvalues of R, so steps are multiplicative while the nugget matters and can still reach 0.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.specification import JITTER
from geoxr.core.runtime.arrays import Flags, Floats

_LONGEST_STEP = 1.5
_MOST_STEPS = 80
# Past this ratio a fit is a pure nugget, to within the tolerance that decides it.
_NO_SIGNAL = 1e7


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The likelihood near a point: its gradient, minus its Hessian, and the steps allowed."""

    gradient: Floats
    curvature: Floats
    lowest: Floats
    highest: Floats

    def step(self) -> Floats:
        """An uphill step that stays within the bounds."""
        lowest = np.maximum(self.lowest, -_LONGEST_STEP)
        highest = np.minimum(self.highest, _LONGEST_STEP)
        free = np.where(self.gradient > 0, highest > 0, lowest < 0)
        curvature = _positive(self.curvature, free)
        step = np.linalg.solve(curvature, self.gradient * free)
        if (lowest <= step).all() and (step <= highest).all():
            return step
        # The maximum of a concave quadratic over the box then lies on one of its faces.
        best = np.zeros(len(step))
        for held in np.flatnonzero(free):
            for edge in (lowest[held], highest[held]):
                others = free & (np.arange(len(step)) != held)
                trial = np.zeros(len(step))
                trial[held] = edge
                pull = (self.gradient - curvature @ trial)[others]
                trial[others] = np.linalg.solve(curvature[np.ix_(others, others)], pull)
                trial = np.clip(trial, lowest, highest)
                best = max(best, trial, key=lambda s: self.gradient @ s - s @ curvature @ s / 2)
        return best


def climb(problem: Problem, start: Point) -> Point:
    """The local maximum that lies uphill from `start`."""
    low, high = problem.limits
    ratio = problem.model.fixed.ratio
    point = problem.evaluate(
        start.ratio if ratio is None else ratio,
        min(max(start.log_range, low), high),
        derivatives=True,
    )
    n = problem.field.n
    tolerance = problem.tolerance or n * min(1e-11 * n, 5e-8)
    previous = None
    for _ in range(_MOST_STEPS):
        if point.jet is None or (point.ratio > _NO_SIGNAL and not problem.model.fixed.partial_sill):
            return point
        offset = _offset(problem, point)
        local = _quadratic(problem, point, offset, previous)
        step = local.step()
        gain = float(local.gradient @ step)
        if gain < tolerance:
            # The last step is too small to change the derivatives, but it squares the error.
            if np.abs(step).max() > 1e-2:
                return point
            ratio, log_range = _moved(problem, point, offset, step)
            return replace(problem.evaluate(ratio, log_range, keep=True), jet=point.jet)
        better = _line_search(problem, point, offset, step, gain)
        if better is None:
            # Rounding in a nearly singular Σ hides gains that are this small.
            return replace(point, converged=gain < 1e-2)
        previous, point = point, better
    return replace(point, converged=False)


def _line_search(
    problem: Problem, point: Point, offset: float, step: Floats, gain: float
) -> Point | None:
    trial = problem.evaluate(*_moved(problem, point, offset, step), derivatives=True)
    if trial.value > point.value:
        return trial
    length = 1.0
    for _ in range(8):
        # The top of the parabola through both values, with the slope at the first.
        drop = point.value + gain * length - trial.value
        length *= min(max(gain * length / (2 * drop), 0.1), 0.5)
        trial = problem.evaluate(*_moved(problem, point, offset, length * step))
        if trial.value > point.value:
            return problem.evaluate(trial.ratio, trial.log_range, derivatives=True)
    return None


def _offset(problem: Problem, point: Point) -> float:
    if problem.model.fixed.nugget or point.jet is None:
        return 0.0
    harmonic_mean = point.jet.n / (point.jet.logdet1[0] * point.partial_sill)
    return max(float(harmonic_mean) - point.ratio, JITTER)


def _moved(problem: Problem, point: Point, offset: float, step: Floats) -> tuple[float, float]:
    low, high = problem.limits
    ratio = point.ratio + (point.ratio + offset) * math.expm1(step[0])
    log_range = point.log_range + float(step[1])
    if log_range > high - 1e-12:
        log_range = high
    elif log_range < low + 1e-12:
        log_range = low
    return (ratio if ratio > 1e-12 * (point.ratio + offset) else 0.0), log_range


def _quadratic(problem: Problem, point: Point, offset: float, previous: Point | None) -> Quadratic:
    gradient, curvature = _derivatives(problem, point, offset)
    if previous is not None and point.jet is not None and point.jet.gram2 is None:
        # Fisher scoring alone converges slowly where the model is wrong. The last step's
        # change of gradient corrects it (BFGS).
        a = math.log((point.ratio + offset) / (previous.ratio + offset))
        moved = np.array([a, point.log_range - previous.log_range])
        change = _derivatives(problem, previous, offset)[0] - gradient
        expected = curvature @ moved
        if moved @ change > 0.05 * (moved @ expected) > 0:
            curvature = curvature + np.outer(change, change) / (moved @ change)
            curvature -= np.outer(expected, expected) / (moved @ expected)
    low, high = problem.limits
    lowest = np.array([-np.inf, low - point.log_range])
    highest = np.array([np.inf, high - point.log_range])
    if problem.model.fixed.ratio is not None:
        lowest[0] = highest[0] = 0.0
    elif offset:
        lowest[0] = -math.log1p(point.ratio / offset)
    return Quadratic(gradient, curvature, lowest, highest)


def _derivatives(problem: Problem, point: Point, offset: float) -> tuple[Floats, Floats]:
    """The profile likelihood's gradient and curvature in (a, log range)."""
    assert point.jet is not None
    model, p = problem.model, problem.field.p
    full, hessian = likelihood.derivatives(model.family, point.jet, reml=model.reml)
    if hessian is None:
        curvature = likelihood.expected_information(model.family, point.jet)[p:, p:]
    else:
        curvature = _without(-hessian, p)

    # To (s, a, log range), where the partial sill is e^s and the nugget e^s (e^a − k).
    sill = point.partial_sill
    nugget, shifted = point.ratio * sill, (point.ratio + offset) * sill
    jacobian = np.array([[nugget, shifted, 0], [sill, 0, 0], [0, 0, 1]])
    gradient = jacobian.T @ full[p:]
    curvature = jacobian.T @ curvature @ jacobian
    if hessian is not None:
        curvature[:2, :2] -= [[gradient[0], gradient[1]], [gradient[1], gradient[1]]]
    if model.fixed.scale_is_free:
        return gradient[1:], _without(curvature, 1)
    # With the nugget fixed, s falls as a rises.
    path = np.array([[0.0 if model.fixed.partial_sill else -1.0, 0], [1, 0], [0, 1]])
    return path.T @ gradient, path.T @ curvature @ path


def _without(curvature: Floats, count: int) -> Floats:
    """The curvature that is left when the first `count` parameters follow their optimum."""
    cross = curvature[:count, count:]
    left: Floats = curvature[count:, count:] - cross.T @ np.linalg.solve(
        curvature[:count, :count], cross
    )
    return left


def _positive(curvature: Floats, free: Flags) -> Floats:
    """The free block with its eigenvalues made positive, and the identity elsewhere."""
    roots, vectors = np.linalg.eigh(np.where(np.outer(free, free), curvature, np.diag(~free)))
    result: Floats = (vectors * np.maximum(np.abs(roots), 1e-9)) @ vectors.T
    return result
