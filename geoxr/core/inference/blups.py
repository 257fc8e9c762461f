"""Best linear unbiased predictions of one random term, their intervals and its heritability.

The predictions and their errors are those of the mixed model equations (Henderson 1975), and the
heritability is that of Cullis, Smith and Coombes (2006). The intervals allow for the estimated
covariance, by Kackar and Harville's correction and Satterthwaite's degrees of freedom. See "BLUPs"
in `docs/methods.md`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.inference.contrasts import Estimates, degrees, information, inverse_root
from geoxr.core.runtime.arrays import Floats, blocks

# Levels are solved for this many values at a time, which trades memory for repeated work.
_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Blups:
    """Each level's effect, with its `stderr` if the covariance were known.

    `adjusted` has the same effects with the errors and degrees of freedom of their intervals.
    """

    estimate: Floats
    stderr: Floats
    heritability: float
    adjusted: Estimates

    @classmethod
    def of(cls, fitted: Fitted, term: int) -> Self:
        """For the random term at this position. A variance of 0 leaves no intervals."""
        effects = fitted.posterior.effects
        own = slice(*effects.starts[term : term + 2])
        if not effects.variances[term] or _vanishes(fitted, term):
            zeros = np.zeros(own.stop - own.start)
            return cls(zeros, zeros, 0.0, Estimates(zeros, zeros + np.nan, zeros + np.nan))
        estimate, errors = fitted.posterior.blups()
        estimate, errors = estimate[own], errors[own, own]
        variance, count = errors.diagonal(), len(estimate)
        of_difference = 2 * (errors.trace() - errors.sum() / count) / (count - 1)
        heritability = max(1 - of_difference / (2 * effects.variances[term]), 0.0)
        root = _standard_errors(fitted)
        shifts, moves = (root.T @ each for each in _slopes(fitted, own))
        # Once for the error that the estimates add, and once for the plug-in variance's bias.
        widened = fitted.variance_factor * variance + 2 * (shifts**2).sum(axis=0)
        adjusted = Estimates(estimate, np.sqrt(widened), degrees(variance, moves))
        stderr = np.sqrt(fitted.variance_factor * variance)
        return cls(estimate, stderr, float(heritability), adjusted)


def _level_parameters(fitted: Fitted) -> list[int]:
    """Where the random terms' variances are among the covariance's parameters."""
    return [at for at, each in enumerate(fitted.covariance.parameters) if each.option == "random"]


def _vanishes(fitted: Fitted, term: int) -> bool:
    return bool(fitted.on_bound[_level_parameters(fitted)[term]])


def _standard_errors(fitted: Fitted) -> Floats:
    """(parameter, direction): one standard error along each independent direction of estimation."""
    informed = fitted.informed[fitted.field.p :]
    directions = np.eye(len(informed))[:, informed]
    known = directions.T @ information(fitted, fitted.jet()) @ directions
    return directions @ inverse_root(known)


def _slopes(fitted: Fitted, own: slice) -> tuple[Floats, Floats]:
    """The derivatives of these levels' effects and error variances, each (parameter, level).

    With C the inverse of the mixed model equations, a change in S⁻¹ moves the estimate by
    CXᵀ(∂S⁻¹)r and C by −CXᵀ(∂S⁻¹)XC. A term's variance enters through its prior precision alone.
    """
    posterior = fitted.posterior
    p, effects = posterior.p, posterior.effects
    columns = posterior.inverse[:, p:][:, own] * effects.roots[own]
    shifts, moves = np.zeros((2, len(fitted.covariance.values), columns.shape[1]))
    for part in blocks(columns.shape[1], max(_VALUES // fitted.field.n, 1)):
        weights = posterior.design @ columns[:, part]
        moved = posterior.spatial.solve_derivatives(weights)
        shifts[:, part] = posterior.residual @ moved
        moves[:, part] = -np.einsum("sl,jsl->jl", weights, moved)
    for term, at in enumerate(_level_parameters(fitted)):
        levels = slice(*(p + effects.starts[term : term + 2]))
        variance = effects.variances[term] or np.inf
        shifts[at] = posterior.estimate[levels] @ columns[levels] / variance
        moves[at] = (columns[levels] ** 2).sum(axis=0) / variance
    return shifts, moves
