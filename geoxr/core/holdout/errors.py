"""Kriging each left-out site from the sites that stay, at the fitted covariance.

X, S and G are those of the `Posterior`. A site may be predicted with another row of X than its
own, as it is on a map that interpolates covariates; `shift` is the difference. The formulas are
Dubrule's (1983), for one site and for a group. See "Choosing and checking a model" in
`docs/methods.md`.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.posterior import Posterior
from geoxr.core.estimation.sitewise.hot_spot_surface import HotSpotSurface
from geoxr.core.holdout.folds import Folds
from geoxr.core.model.rows import NO_TERM
from geoxr.core.model.terms.spatial import stretch
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks

# Up to this many sites, Vecchia's model is worth inverting too, which estimates β again each time.
_DENSE_SITES = 1500
# Past this sum of the folds' cubed sizes, their factorizations would take minutes.
_DENSE_WORK = 5e11
_NEIGHBORS = 60

Once = Callable[[str, Callable[[], Any]], Any]


def held_out(
    fitted: Fitted,
    folds: Folds | None = None,
    design: Floats | None = None,
    unnamed: Collection[int] = (),
    once: Once = lambda _, make: make(),
) -> Floats:
    """Each scored site's observed minus predicted value, and the variance of that, (2, site).

    By default each site leaves alone. `design` has the rows of the design matrix to predict them
    with. The random terms in `unnamed` are taken as 0 there. A site that the others cannot predict
    gets NaN. `once` may keep what several calls for one fit have in common.
    """
    field, posterior, method = fitted.field, fitted.posterior, _method(fitted, folds, once)
    sites = np.arange(field.n) if folds is None else folds.scored
    shift, fresh = np.zeros((len(sites), len(posterior.inverse))), np.zeros(len(sites))
    if design is not None:
        shift[:, : field.p] = design @ field.to_coefficients - field.basis[sites]
    for term, variance in enumerate(posterior.effects.variances):
        codes, lost = field.rows.levels[term], np.full(len(sites), term in unnamed)
        if (codes[sites] == NO_TERM).all():
            continue
        if folds and method is _by_neighbors:
            # Effects that are not estimated again must not outlive their level's sites.
            lost |= folds.loses_level(codes - min(codes.min(), 0))
        shift[lost, field.p + posterior.effects.starts[term] + codes[sites[lost]]] = -(
            variance**0.5
        )
        fresh += lost * variance
    if folds is None or method is None:
        error, variance, explained = _one_at_a_time(posterior, sites, shift)
    else:
        error, variance, explained = method(fitted, folds, shift)
    error -= shift @ posterior.estimate + shift[:, : field.p] @ field.offset
    variance += fresh
    if fitted.sites is None:
        delta = np.maximum(fitted.delta - np.nan_to_num(explained), 0.0)
        kept = field.n - (np.ones(field.n, int) if folds is None else folds.sizes[folds.fold])
        for count in np.unique(kept):
            same = kept == count
            variance[same] *= fitted.family.variance_factor(delta[same], max(int(count), 1))
        return np.array([error, variance])
    # The prediction is of a new observation, which does not know the site's own weight.
    noise = fitted.noise[sites]
    variance = np.maximum(variance - noise / fitted.sites.working_weights[sites], 0.0)
    found = np.array([error - fitted.sites.shift[sites], variance + fitted.new_noise * noise])
    if hot_spots := HotSpotSurface.of(fitted):
        # A hot spot shows only through near neighbours, so not where those have left too.
        seen = folds is None or folds.gaps <= Folds.of(folds.points).gaps[sites]
        found += hot_spots.left_out(field.n)[:, sites] * seen * [[-1], [1]]
    return found


def _method(
    fitted: Fitted, folds: Folds | None, once: Once
) -> Callable[[Fitted, Folds, Floats], Floats] | None:
    """How to leave out the folds, or None where the factor's own leave-one-out does."""
    exact = fitted.solver.neighbors is None
    if folds is None or (exact and folds.sizes.max() == 1):
        return None
    small = exact or fitted.field.n <= _DENSE_SITES
    if small and (folds.sizes**3.0).sum() < _DENSE_WORK:
        return partial(_by_deletion, once=once)
    return _by_neighbors


def _one_at_a_time(posterior: Posterior, sites: Integers, shift: Floats) -> Floats:
    """As `_by_deletion`, where each fold is one site."""
    error, variance, change = (each[sites] for each in posterior.left_out)
    weight, added = np.ones(1), np.zeros(1)
    if shift.any():
        weight, added = 1 - np.vecdot(change, shift), np.vecdot(shift @ posterior.inverse, shift)
    return np.array([weight * error, weight**2 * variance + added, error**2 / variance])


def _projection(posterior: Posterior) -> tuple[Floats, Floats, Floats]:
    """P = S⁻¹ − S⁻¹XG⁻¹XᵀS⁻¹, S⁻¹XG⁻¹ and Py."""
    solved = posterior.spatial.solve(posterior.design)
    pull, score = (
        solved @ posterior.inverse,
        posterior.spatial.solve(posterior.residual[:, None])[:, 0],
    )
    precision = posterior.spatial.solve(np.eye(len(solved)))
    # It is symmetric, and the folds' blocks are far quicker to gather along rows that are in order.
    precision = np.ascontiguousarray(precision.T if precision.flags.f_contiguous else precision)
    for part in blocks(len(solved), 512):
        precision[part] -= pull[part] @ solved.T
    return precision, pull, score


def _by_deletion(fitted: Fitted, folds: Folds, shift: Floats, once: Once) -> Floats:
    """The errors, their variances, and each fold's part of δ, from the `_projection` P.

    A fold B has the errors e = (P_BB)⁻¹(Py)_B, with covariance (P_BB)⁻¹, and moves the
    coefficients by −G⁻¹(S⁻¹X)_Bᵀe. Those errors are independent of the coefficients' own.
    """
    posterior, basis = fitted.posterior, fitted.field.basis
    precision, pull, score = once("projection", partial(_projection, posterior))
    leverage, result = np.vecdot(basis, basis), np.empty((3, len(shift)))
    for fold, rows in enumerate(folds.members):
        threads.checkpoint()
        left = folds.leaving(fold).astype(np.intp)
        block, weights = (
            precision.take(left[:, None] * len(basis) + left),
            pull[left] @ shift[rows].T,
        )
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
    result[1] += np.vecdot(shift @ posterior.inverse, shift)
    return result


def _neighbors(folds: Folds, points: Floats, response: Integers | None) -> Integers:
    """The nearest rows that stay. Each response has its share, however dense the others are."""
    from geoxr.core.solvers.vecchia.across import neighbor_shares

    count = min(_NEIGHBORS, len(points) - 1)
    if response is None:
        return folds.nearest_kept(count, points)
    (own,) = np.unique(response[folds.scored])
    shares = neighbor_shares(response, own, count)
    near = np.hstack([folds.nearest_kept(share, points, group) for group, share in shares])
    return np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable"), axis=1)


def _by_neighbors(fitted: Fitted, folds: Folds, shift: Floats) -> Floats:
    """The same from each site's nearest sites that stay, with the coefficients as they are."""
    from geoxr.core.solvers.vecchia import kernels
    from geoxr.core.solvers.vecchia.conditionals import Conditionals

    field, posterior = fitted.field, fitted.posterior
    rows = field.rows.weighted(fitted.working_weights)
    ground, points = rows.column("ground"), stretch(rows.places, fitted.covariance.anisotropy)
    near = _neighbors(folds, points, rows.response)
    # A site whose whole ground has left is still predicted, by the trend.
    deserted = near[:, 0] < 0
    near[ground[near] != ground[folds.scored, None]] = -1
    columns, (error, variance) = (
        np.column_stack([posterior.design, posterior.residual]),
        np.empty((2, len(near))),
    )

    def krige(kriging: Conditionals, some: Integers) -> None:
        sites = folds.scored[some]
        b, d, _ = kriging(rows.take(sites), near[some])
        filtered = columns[sites] - kernels.gather(near[some], b[0], columns)
        gap = filtered[:, :-1] + shift[some]
        error[some], variance[some] = (
            filtered[:, -1],
            d[0] + np.vecdot(gap @ posterior.inverse, gap),
        )

    for number in rows.by_ground:
        own = np.flatnonzero(ground[folds.scored] == number)
        kriging = Conditionals(rows, fitted.covariance.on(number))
        threads.each(partial(krige, kriging), [own[part] for part in blocks(len(own), 1024)])
    error[deserted] = np.nan
    return np.array([error, variance, folds.sizes[folds.fold] * fitted.delta / field.n])
