"""Newton's method on the profile likelihood, with the bounds treated exactly.

Steps are found by the method of active sets (Nocedal and Wright 2006, section 16.5). See
"Estimation" in `docs/methods.md`.
"""

from collections import deque
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.coordinates import Coordinates
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.terms.across import Across
from geoxr.core.runtime.arrays import Flags, Floats

_LONGEST_STEP = 1.5
_MOST_STEPS = 80
# Past this ratio of the other variances to the partial sill, a fit has no signal, to within the
# tolerance that decides it.
_NO_SIGNAL = 1e7


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The likelihood near a point: its gradient, minus its Hessian, and the steps allowed."""

    gradient: Floats
    curvature: Floats
    lowest: Floats
    highest: Floats

    def step(self) -> Floats:
        """The best step within the bounds, by the method of active sets."""
        lowest = np.maximum(self.lowest, -_LONGEST_STEP)
        highest = np.minimum(self.highest, _LONGEST_STEP)
        movable = np.where(self.gradient > 0, highest > 0, lowest < 0)
        curvature, free = _positive(self.curvature, movable), movable.copy()
        step, pull = np.zeros(len(free)), self.gradient
        for _ in range(4 * len(free)):
            way = np.zeros(len(free))
            way[free] = np.linalg.solve(curvature[free][:, free], pull[free])
            edge = np.where(way > 0, highest, lowest)
            shares = np.divide(edge - step, way, out=np.full(len(way), np.inf), where=way != 0)
            first = shares.argmin()
            step += min(shares[first], 1.0) * way
            if shares[first] < 1:
                step[first], free[first] = edge[first], False
            pull = self.gradient - curvature @ step
            if shares[first] >= 1:
                inward = movable & ~free & np.where(pull > 0, step < highest, step > lowest)
                if not inward.any():
                    break
                free[np.abs(pull * inward).argmax()] = True
        return step

    def corrected(self, moved: Floats, change: Floats) -> Self:
        """With the curvature that a step and its `change` of gradient show (BFGS)."""
        expected = self.curvature @ moved
        if not moved @ change > 0.05 * (moved @ expected) > 0:
            return self
        curvature = self.curvature + np.outer(change, change) / (moved @ change)
        curvature -= np.outer(expected, expected) / (moved @ expected)
        return replace(self, curvature=curvature)


def climb(problem: Problem, start: Covariance) -> Point:
    """The local maximum that lies uphill from `start`."""
    point, n = problem.evaluate(problem.placed(start), derivatives=True), problem.field.n
    tolerance = problem.tolerance or n * min(1e-11 * n, 5e-8)
    previous, secants = None, deque[tuple[Floats, Floats]](maxlen=problem.memory)
    loadings, damping = (
        np.array([each.scale == "loading" for each in problem.model.parameters]),
        0.0,
    )
    for _ in range(_MOST_STEPS):
        if point.jet is None or _has_faded(problem, point.covariance):
            return point
        axes, local = around(problem, point)
        if previous is not None and point.jet.gram2 is None:
            # Fisher scoring alone converges slowly where the model is wrong.
            secants.append(_secant(problem, axes, local.gradient, previous))
            for secant in secants:
                local = local.corrected(*secant)
        if damping:
            local = replace(local, curvature=local.curvature + damping * np.diag(loadings))
        step = local.step()
        gain = float(local.gradient @ step)
        if gain < tolerance:
            # The last step is too small to change the derivatives, but it squares the error.
            if np.abs(step).max() > 1e-2:
                return point
            return replace(problem.evaluate(axes.moved(step), keep=True), jet=point.jet)
        better = _line_search(problem, axes, point, step, gain)
        if better is None:
            # Rounding in a nearly singular Σ hides gains that are this small.
            return replace(point, converged=gain < 1e-2)
        if size := float(step[loadings] @ step[loadings]):
            # Loadings can turn along a circle, whose tangent looks flat and soon falls away. So
            # they are held back by as much as the last step fell short.
            length = float(axes.step_to(better.covariance)[loadings] @ step[loadings]) / size
            damping = damping / 3 if length > 0.9 else damping + (1 / length - 1) * gain / size
        previous, point = point, better
    return replace(point, converged=False)


def _has_faded(problem: Problem, covariance: Covariance) -> bool:
    faint = covariance.nugget + covariance.pass_variance > _NO_SIGNAL * covariance.partial_sill
    return faint and any(problem.model.estimates(each.sill) for each in covariance.sum.signals)


def _line_search(
    problem: Problem, axes: Coordinates, point: Point, step: Floats, gain: float
) -> Point | None:
    trial = problem.evaluate(axes.moved(step), derivatives=True)
    if trial.value > point.value:
        return trial
    if trial.jet and trial.value > point.value - problem.value_error * problem.field.n:
        # Where values are less sure than gradients, the trapezoid rule tells the rise.
        ahead = _derivatives(problem, replace(axes, origin=trial.covariance), trial)[0] @ step
        if problem.value_error and abs(ahead) < gain:
            return trial
    length = 1.0
    for _ in range(8):
        # The top of the parabola through both values, with the slope at the first.
        drop = point.value + gain * length - trial.value
        length *= min(max(gain * length / (2 * drop), 0.1), 0.5)
        trial = problem.evaluate(axes.moved(length * step))
        if trial.value > point.value:
            return problem.evaluate(trial.covariance, derivatives=True)
    return None


def _anchor(covariance: Covariance) -> int:
    """The variance that cannot reach 0: the largest partial sill, or else the largest noise."""
    sills = [each.sill for each in covariance.sum.signals]
    noises = covariance.sum.nuggets + covariance.sum.pass_variances
    largest = max(sills if covariance.partial_sill else noises, key=covariance.__getitem__)
    return covariance.sum.index[largest]


def _offsets(point: Point) -> Floats:
    """For each variance that may reach 0, about the smallest variance that it is added to."""
    assert point.jet is not None
    covariance, jet = point.covariance, point.jet
    offsets, values = np.zeros(len(jet.logdet1)), covariance.values
    for at in np.flatnonzero(covariance.is_variance & (jet.traces.diagonal() > 0)):
        offsets[at] = max(jet.logdet1[at] / jet.traces[at, at] - values[at], 1e-6 * values[at])
    if not covariance.sum.nuggets:
        return offsets
    if not covariance.sum.grounds:
        harmonic_mean = jet.n / jet.logdet1[0]
        offsets[0] = max(harmonic_mean - covariance.nugget, JITTER * covariance.partial_sill)
    if covariance.partial_sill or covariance.sum.is_homogeneous:
        offsets[_anchor(covariance)] = 0.0
    return offsets


def around(problem: Problem, point: Point) -> tuple[Coordinates, Quadratic]:
    """The coordinates about a point that has its derivatives, and the likelihood in them."""
    axes = Coordinates(problem.field, problem.model, point.covariance, _offsets(point))
    gradient, curvature = _derivatives(problem, axes, point)
    lowest, highest = axes.room.copy()
    lowest[list(problem.pinned)] = highest[list(problem.pinned)] = 0.0
    if problem.model.scale_is_free:
        # The total variance follows by itself, so one variance stands still.
        anchor = _anchor(point.covariance)
        lowest[anchor] = highest[anchor] = 0.0
    return axes, Quadratic(gradient, curvature, lowest, highest)


def _secant(
    problem: Problem, axes: Coordinates, gradient: Floats, previous: Point
) -> tuple[Floats, Floats]:
    """The step from the previous point in these coordinates, and the gradient's fall along it."""
    before, scale = previous.covariance, 1.0
    if problem.model.scale_is_free:
        anchor = _anchor(axes.origin)
        scale = axes.origin.numbers[anchor] / (before.numbers[anchor] or np.inf) or 1.0
    behind = replace(axes, origin=before, offsets=axes.offsets / scale)
    change = _derivatives(problem, behind, previous)[0] - gradient
    return -axes.step_to(before.scaled(scale)), change


def _derivatives(problem: Problem, axes: Coordinates, point: Point) -> tuple[Floats, Floats]:
    """The profile likelihood's gradient and curvature in these coordinates."""
    assert point.jet is not None
    model, p, covariance = problem.model, len(point.jet.gram) - 1, point.covariance
    full, hessian = likelihood.derivatives(model.family, point.jet, reml=model.reml)
    if point.jet.curvature == "average":
        curvature = likelihood.average_information(model.family, point.jet, reml=model.reml)
    elif hessian is None:
        curvature = likelihood.expected_information(model.family, point.jet)[p:, p:]
    else:
        curvature = _without(-hessian, p)
    if hessian is None:
        curvature = curvature + _bend(covariance, full[p:])

    # The first coordinate is the log of a factor on all the variances.
    is_variance = covariance.is_variance
    jacobian = np.column_stack([np.where(is_variance, covariance.values, 0.0), axes.jacobian])
    gradient = jacobian.T @ full[p:]
    curvature = jacobian.T @ curvature @ jacobian
    if hessian is not None:
        bend = gradient * np.append(True, is_variance)
        curvature -= np.diag(bend)
        curvature[0, 1:] -= bend[1:]
        curvature[1:, 0] -= bend[1:]
    return gradient[1:], _without(curvature, 1) if model.scale_is_free else curvature[1:, 1:]


def _bend(covariance: Covariance, gradient: Floats) -> Floats:
    """The curvature that the information lacks, with all of it where loadings have full rank.

    Their gradient then tells that in M itself, which does not vanish where M is singular.
    """
    found = np.diag(covariance.bend(gradient))
    for term in covariance.sum.terms:
        if isinstance(term, Across) and term.rank == len(term.scales):
            at, (row, column) = [covariance.sum.index[each] for each in term.loadings], term.cells
            slopes = term.matrix_slopes(covariance) / np.outer(term.scales, term.scales)
            pull = np.linalg.lstsq(slopes.reshape(len(at), -1), gradient[at], 1e-10)[0]
            roots, vectors = np.linalg.eigh(pull.reshape(slopes.shape[1:]))
            inward = (vectors * np.maximum(-2 * roots, 0.0)) @ vectors.T
            found[np.ix_(at, at)] = inward[np.ix_(row, row)] * (column[:, None] == column)
    return found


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
