"""The maxima of a model in which each piece of ground has its own parameters.

Given the coefficients and the effects that they have in common, the grounds are separate fields.
Each is searched alone, and their peaks are then climbed together. See "Estimation" in
`docs/methods.md`.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from geoxr.core.estimation import likelihood, newton
from geoxr.core.estimation.problem import Point, Problem, highest
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import Parameter
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import solver_for

# Another peak of one ground is climbed if the whole likelihood there is this near the best.
_MARGIN = 3.0
# Peaks whose log-likelihoods differ by less than this are one peak.
_SAME = 1e-3
# Predicted effects take up part of a ground's pattern, which can hide a peak from its own search. A
# small field also tries these: the signal's share, its practical range as a power of the way from
# the sites' spacing to the field's size, or else its correlation between plots.
_TRIALS = ((0.97, 0.0, 0.2), (0.5, 0.4, 0.6), (0.2, 0.9, 0.92))


def peaks(
    problem: Problem, common: Point, search: Callable[[Problem], list[Point]], *, thorough: bool
) -> list[Point]:
    """From the maximum with one set of parameters, and a `search` for a plain field's peaks."""
    start, residual = problem.placed(common.covariance), _residual(problem, common.covariance)
    choices = [
        [_named(start, ground, peak.covariance) for peak in _distinct(search(alone))]
        for ground in range(len(problem.model.grounds))
        if (alone := _alone(problem, ground, residual))
    ]
    firsts = {each: value for own in choices if own for each, value in own[0].items()}
    best = newton.climb(problem, start.changed(firsts))
    if best.value < common.value:
        best = highest([best, newton.climb(problem, start)])
    rivals = [rival for own in choices for rival in own[1:]]
    for rival in rivals + (_trials(problem, best.covariance) if thorough else []):
        trial = problem.evaluate(problem.placed(best.covariance.changed(rival)))
        if trial.value > best.value - _MARGIN:
            best = highest([best, newton.climb(problem, trial.covariance)])
    return [best]


def _trials(problem: Problem, like: Covariance) -> list[dict[Parameter, float]]:
    """Other ways to divide each ground's variance between its nugget and each spatial term."""
    found, largest = [], problem.field.extent.largest
    spacing = largest * (len(like.grounds) / problem.field.n) ** 0.5
    for signal, (share, power, rho) in itertools.product(like.sum.signals, _TRIALS):
        total, reach = like[signal.nugget] + like[signal.sill], rho
        if like.structures:
            reach = (
                spacing
                * (largest / spacing) ** power
                / like.on(signal.ground).correlation.practical
            )
        variances = {signal.nugget: (1 - share) * total, signal.sill: share * total}
        found.append(variances | dict.fromkeys(signal.reaches, reach))
    return found


def _residual(problem: Problem, covariance: Covariance) -> Floats:
    """The response less the trend and the random effects."""
    field, factor = problem.field, problem.solver.factor(covariance, problem.weights)
    solved = factor.solve(field.columns)
    contrast = np.append(-likelihood.least_squares(field.columns.T @ solved)[0], 1.0)
    residual, pull = field.columns @ contrast, solved @ contrast
    for codes, variance in zip(field.rows.levels, covariance.level_variances, strict=False):
        residual -= variance * np.bincount(codes, pull)[codes]
    return np.asarray(residual)


def _alone(problem: Problem, ground: int, residual: Floats) -> Problem | None:
    """The problem of the rows that have one ground's parameters, unless they leave no residual."""
    field, model = problem.field, problem.model.on(ground)
    numbers, count = field.rows.column("ground"), len(problem.model.grounds)
    sites = np.flatnonzero(numbers % count == ground)
    rows = replace(field.rows, levels=()).take(sites)
    rows = rows.alone(ground) if (numbers[sites] == ground).all() else rows
    # The coefficients that no other ground informs are estimated again.
    vectors, sizes, _ = np.linalg.svd(field.basis[sites], full_matrices=False)
    own = np.column_stack([np.ones(len(sites)) / len(sites) ** 0.5, vectors[:, sizes > 1 - 1e-6]])
    part = Field.of(rows, scipy.linalg.orth(own, rcond=1e-6), residual[sites], field.extent)
    if not part.variance > 1e-12 * field.variance:
        return None
    others = tuple(each for each in model.others if each.option != "random")
    weights = None if problem.weights is None else problem.weights[sites]
    solver = solver_for(rows, problem.solver.neighbors)
    return Problem(replace(part, power=field.power), replace(model, others=others), solver, weights)


def _distinct(found: list[Point]) -> list[Point]:
    values = [np.inf, *(peak.value for peak in found)]
    return [peak for peak, above in zip(found, values, strict=False) if peak.value < above - _SAME]


def _named(whole: Covariance, ground: int, own: Covariance) -> dict[Parameter, float]:
    """A plain covariance's values, under the names that they have on one ground."""
    named = (whole.parameters[at] for at in whole.sum.places(ground))
    return {each: own[each.base] for each in named if each.plain}
