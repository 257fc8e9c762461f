"""Kriging each left-out site from the sites that stay, at the fitted covariance.

Random effects are taken as further coefficients with a unit prior, so X below is [Q, ZT^½], S is
the spatial covariance, and G = XᵀS⁻¹X plus that prior. A site may be predicted with another row of
X than its own, as it is on a map that interpolates covariates; `shift` is the difference.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.sitewise.relief import Relief
from geoxr.core.holdout.folds import Folds
from geoxr.core.kriging import new_noise
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.solvers.interface import Factor
from geoxr.core.solvers.random_effects import GroupedFactor

# Up to this many sites, Vecchia's model is worth inverting too, which estimates β again each time.
_DENSE_SITES = 1500
# Past this sum of the folds' cubed sizes, their factorizations would take minutes.
_DENSE_WORK = 5e11
_NEIGHBORS = 60


def held_out(
    fitted: Fitted, folds: Folds, design: Floats | None = None, unnamed: Collection[int] = ()
) -> Floats:
    """Each scored site's observed minus predicted value, and the variance of that, (2, site).

    `design` has the rows of the design matrix to predict them with. The random terms in `unnamed`
    are taken as 0 there. A site that the others cannot predict gets NaN.
    """
    field, sites, covariance = fitted.field, folds.scored, fitted.covariance
    system = _System.of(fitted)
    dense = fitted.solver.neighbors is None or field.n <= _DENSE_SITES
    dense = dense and (folds.sizes.astype(float) ** 3).sum() < _DENSE_WORK
    shift, fresh = np.zeros((len(sites), len(system.inverse))), np.zeros(len(sites))
    if design is not None:
        shift[:, : field.p] = design @ field.to_coefficients - field.basis[sites]
    if isinstance(fitted.factor, GroupedFactor):
        for term, columns in enumerate(fitted.factor.levels.columns):
            # Effects that are not estimated again must not outlive their level's sites.
            lost = np.full(len(sites), term in unnamed)
            lost |= not dense and folds.loses_level(field.groups[term])
            own = field.p + columns[sites[lost]]
            shift[lost, own] = -system.design[sites[lost], own]
            fresh += lost * covariance.group_variances[term]
    error, variance, explained = (_by_deletion if dense else _by_neighbors)(
        fitted, system, folds, shift
    )
    error -= shift @ system.estimate + shift[:, : field.p] @ field.offset
    variance += fresh
    if fitted.sites is None:
        delta, kept = np.maximum(fitted.delta - explained, 0.0), field.n - folds.sizes[folds.fold]
        for count in np.unique(kept):
            same = kept == count
            variance[same] *= fitted.family.variance_factor(delta[same], max(int(count), 1))
        return np.array([error, variance])
    # The prediction is of a new observation, which does not know the site's own weight.
    own = covariance.noise / fitted.sites.working_weights[sites]
    variance = np.maximum(variance - own, 0.0) + new_noise(fitted)
    found = np.array([error - fitted.sites.shift[sites], variance])
    if relief := Relief.of(fitted):
        # A hot spot shows only through near neighbours, so not where those have left too.
        seen = folds.gaps <= Folds.of(field.points).gaps[sites]
        found += relief.left_out(field.n)[:, sites] * seen * [[-1], [1]]
    return found


@dataclass(frozen=True, eq=False)
class _System:
    """S, X, G⁻¹, the coefficients from all the sites, and the residuals that they leave."""

    spatial: Factor
    design: Floats
    inverse: Floats
    estimate: Floats
    residual: Floats

    @classmethod
    def of(cls, fitted: Fitted) -> "_System":
        factor, design, y = fitted.factor, fitted.field.basis, fitted.columns[:, -1]
        if isinstance(factor, GroupedFactor):
            roots = np.sqrt(fitted.covariance.group_variances)[factor.levels.term]
            design = np.hstack([design, factor.levels.matrix.toarray() * roots])
            factor = factor.spatial
        white = factor.whiten(np.column_stack([design, y]))
        gram = white[:, :-1].T @ white
        inverse = np.linalg.inv(gram[:, :-1] + np.diag(np.arange(len(gram)) >= fitted.field.p))
        estimate = inverse @ gram[:, -1]
        return cls(factor, design, inverse, estimate, y - design @ estimate)


def _by_deletion(fitted: Fitted, system: _System, folds: Folds, shift: Floats) -> Floats:
    """The errors, their variances, and each fold's part of δ, from P = S⁻¹ − S⁻¹XG⁻¹XᵀS⁻¹.

    A fold B has the errors e = (P_BB)⁻¹(Py)_B, with covariance (P_BB)⁻¹, and moves the
    coefficients by −G⁻¹(S⁻¹X)_Bᵀe. Those errors are independent of the coefficients' own.
    """
    basis, solved = fitted.field.basis, system.spatial.solve(system.design)
    pull, score = solved @ system.inverse, system.spatial.solve(system.residual[:, None])[:, 0]
    precision = system.spatial.solve(np.eye(len(basis)))
    for part in blocks(len(basis), 512):
        precision[:, part] -= pull @ solved[part].T
    leverage, result = np.vecdot(basis, basis), np.empty((3, len(shift)))
    for fold, rows in enumerate(folds.members):
        threads.checkpoint()
        left = folds.leaving(fold)
        block, weights = precision[left[:, None], left], pull[left] @ shift[rows].T
        weights[np.searchsorted(left, folds.scored[rows]), np.arange(len(rows))] += 1.0
        unknown = np.zeros(len(rows), bool)
        if leverage[left].sum() > 1 - 1e-9:
            # Some coefficients may rest on these sites alone.
            vectors, values, _ = np.linalg.svd(basis[left], full_matrices=False)
            null = vectors[:, values > 1 - 1e-10]
            block += null @ null.T * max(block.diagonal().max(), 1 / fitted.field.variance)
            unknown = np.linalg.norm(null.T @ weights, axis=0) > 1e-6
        both = np.column_stack([score[left], weights])
        found, failed = scipy.linalg.lapack.dposv(block, both)[1:]
        found = np.linalg.lstsq(block, both)[0] if failed else found
        result[0, rows] = np.where(unknown, np.nan, found[:, 0] @ weights)
        result[1, rows] = np.where(unknown, np.nan, np.vecdot(found[:, 1:].T, weights.T))
        result[2, rows] = found[:, 0] @ score[left]
    result[1] += np.vecdot(shift @ system.inverse, shift)
    return result


def _by_neighbors(fitted: Fitted, system: _System, folds: Folds, shift: Floats) -> Floats:
    """The same from each site's nearest sites that stay, with the coefficients as they are."""
    from geoxr.core.solvers.vecchia import kernels
    from geoxr.core.solvers.vecchia.conditionals import Conditionals

    field, covariance, weights = fitted.field, fitted.covariance, fitted.working_weights
    points = np.ascontiguousarray(covariance.stretched(field.points))
    kriging = Conditionals(points, np.ones(field.n) if weights is None else 1 / weights, covariance)
    near = folds.nearest_kept(min(_NEIGHBORS, field.n - 1), points)
    columns = np.column_stack([system.design, system.residual])

    def part(rows: slice) -> Floats:
        sites = folds.scored[rows]
        b, d, _ = kriging(points[sites], kriging.spread[sites], near[rows])
        filtered = columns[sites] - kernels.gather(near[rows], b[0], columns)
        gap = filtered[:, :-1] + shift[rows]
        return np.array([filtered[:, -1], d[0] + np.vecdot(gap @ system.inverse, gap)])

    error, variance = np.hstack(threads.each(part, blocks(len(near), 1024)))
    error[near[:, 0] < 0] = np.nan
    return np.array([error, variance, folds.sizes[folds.fold] * fitted.delta / field.n])
