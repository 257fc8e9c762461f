"""The log-likelihood, its derivatives and its information, from a solver's pieces.

Parameters are ordered with γ first, and then as the covariance lists them. REML is that of
Patterson and Thompson (1971). See "Estimation" in `docs/methods.md`.
"""

from typing import Any

import numpy as np

from geoxr.core.model.covariance import JITTER
from geoxr.core.model.family import Family
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.solvers.derivatives import Jet


def least_squares(gram: Floats) -> tuple[Floats, float]:
    """The generalized least-squares γ, and δ there, from G = ZᵀΣ⁻¹Z."""
    gamma = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
    return gamma, float(gram[-1, -1] - gram[-1, :-1] @ gamma)


def reduce(model: Model, logdet: Any, gram: Floats) -> tuple[Any, Any]:
    """Profile out γ, for one G or a stack: the method's log-determinant, and δ.

    REML adds log|QᵀΣ⁻¹Q| to the log-determinant.
    """
    pivots = np.diagonal(np.linalg.cholesky(gram), axis1=-2, axis2=-1)
    if model.reml:
        logdet = logdet + 2 * np.log(pivots[..., :-1]).sum(axis=-1)
    return logdet, pivots[..., -1] ** 2


def degrees(model: Model, n: int, p: int) -> int:
    """How many observations the method's likelihood counts."""
    return n - p if model.reml else n


def at_scale(model: Model, count: int, logdet: Any, delta: Any, scale: Any) -> Any:
    """The log-likelihood at `scale` times the Σ that gave `logdet` and `delta`."""
    return -0.5 * (count * np.log(scale) + logdet) + model.family.log_density(delta / scale, count)


def profile(
    model: Model, count: int, logdet: Any, delta: Any, ratio: Any, ceiling: Any
) -> tuple[Any, Any]:
    """The best log-likelihood at a ratio of nugget to partial sill, and that partial sill.

    `logdet` and `delta` are for a partial sill of 1, and `ceiling` bounds it. Arrays broadcast.
    """
    fixed, k = model.fixed, model.family.scale_factor(count)
    scale = fixed.partial_sill or k * delta / count
    if fixed.nugget is None and not fixed.partial_sill:
        constant = model.family.log_density(count / k, count)
        return constant - 0.5 * (count * np.log(scale) + logdet), scale
    if not fixed.partial_sill:
        # Once the noise is the jitter, the partial sill can grow without changing the ratio.
        least = fixed.nugget / np.maximum(ratio, JITTER)
        scale = np.where(ratio > JITTER, least, np.clip(scale, least, ceiling))
    return at_scale(model, count, logdet, delta, scale), scale


def independent(model: Model, count: int, logdet: Any, delta: Any) -> tuple[Any, Any]:
    """The best log-likelihood of a pure nugget, and that nugget, from the pieces at a nugget of 1.

    It is −∞ where fixed values rule a pure nugget out.
    """
    free = model.family.scale_factor(count) * np.maximum(delta, 1e-300) / count
    nugget = model.fixed.nugget or free
    value = at_scale(model, count, logdet, delta, nugget)
    return value - (np.inf if model.requires_signal else 0.0), nugget


def derivatives(family: Family, jet: Jet, *, reml: bool = False) -> tuple[Floats, Floats | None]:
    """The gradient and the Hessian at the least-squares γ.

    There is no Hessian if the jet has no second derivatives.
    """
    gamma, delta = least_squares(jet.gram)
    p = len(gamma)
    contrast = np.append(-gamma, 1.0)
    weight, weight1 = family.weight(delta, jet.n - p * reml)
    delta1 = np.concatenate([np.zeros(p), jet.gram1 @ contrast @ contrast])
    gradient = -0.5 * weight * delta1
    gradient[p:] -= 0.5 * jet.logdet1
    if reml:
        inverse = np.linalg.inv(jet.gram[:p, :p])
        gradient[p:] -= 0.5 * np.einsum("ab,jab->j", inverse, jet.gram1[:, :p, :p])
    if jet.logdet2 is None or jet.gram2 is None:
        return gradient, None

    mixed = -2 * (jet.gram1 @ contrast)[:, :p]
    delta2 = np.block([[2 * jet.gram[:p, :p], mixed.T], [mixed, jet.gram2 @ contrast @ contrast]])
    hessian = -0.5 * (weight * delta2 + weight1 * np.outer(delta1, delta1))
    hessian[p:, p:] -= 0.5 * jet.logdet2
    if reml:
        moved = inverse @ jet.gram1[:, :p, :p]
        hessian[p:, p:] -= 0.5 * np.einsum("ab,jkba->jk", inverse, jet.gram2[:, :, :p, :p])
        hessian[p:, p:] += 0.5 * np.einsum("jab,kba->jk", moved, moved)
    return gradient, hessian


def expected_information(family: Family, jet: Jet) -> Floats:
    """Fisher's information, which is block diagonal."""
    p = len(jet.gram) - 1
    d, f = family.information_factors(jet.n)
    information = np.zeros((p + len(jet.traces),) * 2)
    information[:p, :p] = d * jet.gram[:p, :p]
    information[p:, p:] = f / 2 * jet.traces + (f - 1) / 4 * np.outer(jet.logdet1, jet.logdet1)
    return information


def average_information(family: Family, jet: Jet, *, reml: bool) -> Floats:
    """The information on the covariance's parameters, from a jet that has it averaged."""
    gamma, delta = least_squares(jet.gram)
    contrast = np.append(-gamma, 1.0)
    weight, weight1 = family.weight(delta, jet.n - len(gamma) * reml)
    delta1 = jet.gram1 @ contrast @ contrast
    information: Floats = 0.5 * (weight * jet.traces + weight1 * np.outer(delta1, delta1))
    return information


def invert(information: Floats, free: Flags) -> Floats | None:
    """The inverse of the `free` rows and columns, or None if they are not positive definite."""
    block = information[np.ix_(free, free)]
    if not (np.isfinite(block).all() and (block.diagonal() > 0).all()):
        return None
    # A unit diagonal makes the test independent of the parameters' units.
    unit = np.outer(block.diagonal() ** -0.5, block.diagonal() ** -0.5)
    roots, vectors = np.linalg.eigh(block * unit)
    if roots.size and roots[0] <= 1e-12:
        return None
    inverse: Floats = (vectors / roots) @ vectors.T * unit
    return inverse


def invert_or_trend(information: Floats, free: Flags, p: int) -> tuple[Floats, Flags]:
    """`invert`, or the inverse for the p of γ alone where the others cannot be told apart.

    Also gives the parameters that the inverse is for.
    """
    inverse = invert(information, free)
    if inverse is not None:
        return inverse, free
    return np.linalg.inv(information[:p, :p]), np.arange(len(free)) < p
