"""A survey of the whole likelihood surface, to find where its maxima are.

For one range, R is reduced to a tridiagonal matrix once. Every nugget ratio then costs O(np).
Larger fields are surveyed on compact patches, each conditioned on the same few sites spread over
the field, so that both short and long distances count. Parameters beyond the basic three are held.
"""

import math
from functools import cache

import numpy as np
import scipy

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.groups import Group
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.ridge import Ridge, refined
from geoxr.core.model import geometry
from geoxr.core.model.covariance import JITTER, RATIO, Covariance
from geoxr.core.model.field import Field
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.blocks import block_rows
from geoxr.core.solvers.random_effects import Levels

_THREADED_SITES, _EXACT_SITES = 150, 700
_PATCH_SITES, _SPREAD_SITES, _MOST_PATCHES = 130, 70, 20
# A survey's cost grows with the square of the random terms' levels. It leaves out more than this.
_MOST_LEVELS = 80
_FINE_LOG_RATIOS = np.linspace(math.log(JITTER), math.log(1e4), 256)
# These run past the fine ones, because a spline is poor near its end.
_LOG_RATIOS = np.linspace(_FINE_LOG_RATIOS[0], _FINE_LOG_RATIOS[-1] + 3, 38)


def survey(problem: Problem, like: Covariance | None = None) -> Ridge:
    """The ridge of the likelihood over all the ranges, with the other parameters as in `like`."""
    like = like or problem.start(1.0, 0.0)
    sample, correlation = _Sample(problem, like), like.correlation
    low, high = problem.model.log_range_limits(problem.field.extent, correlation)
    # Shorter ranges than this leave all the sample's places uncorrelated.
    shortest = sample.smallest / correlation.practical / (3 if correlation.smooth else 1)
    low = min(max(low, math.log(shortest)), high)
    # The grid is halved once for each margin, wherever it comes that close to its best value.
    margins = [4.0] if correlation.smooth else [8.0, 8.0, 4.0, 0.6, 0.15]
    step = correlation.resolution * (2 if correlation.smooth else 8)
    if not sample.exact:
        margins = margins[:2]
    log_range = np.linspace(low, high, math.ceil((high - low) / step) + 1)
    ratio, value = sample.along(log_range)
    for margin in margins:
        higher = np.maximum(value[1:], value[:-1])
        wanted = higher > value.max() - margin
        if not correlation.smooth:
            # There are no kinks beyond the largest distance.
            wanted &= log_range[:-1] < math.log(problem.field.extent.largest / like[RATIO])
        gaps = np.flatnonzero(wanted)
        middle = (log_range[gaps] + log_range[gaps + 1]) / 2
        more = sample.along(middle)
        log_range = np.insert(log_range, gaps + 1, middle)
        ratio = np.insert(ratio, gaps + 1, more[0])
        value = np.insert(value, gaps + 1, more[1])
    exact = sample.exact and problem.solver.neighbors is None and not like.group_variances.any()
    return Ridge(log_range, ratio, value, exact)


class _Sample:
    """The groups of sites whose likelihoods, times their multiples, add up to the survey's."""

    def __init__(self, problem: Problem, like: Covariance) -> None:
        field, self._model, self._ceiling = problem.field, problem.model, problem.ceiling
        points, self._correlation = like.stretched(field.points), like.correlation
        blocks = [np.arange(field.n)[rows] for rows in block_rows(field.blocks or [field.n])]
        self.exact = max(map(len, blocks)) <= _EXACT_SITES
        groups: list[tuple[Integers, int]] = [(sites, 1) for sites in blocks]
        columns, self.smallest = field.columns, field.extent.smallest
        used = np.arange(field.n)
        if not self.exact:
            most = max(_MOST_PATCHES // len(blocks), 2)
            groups = [group for sites in blocks for group in _patches(points, sites, most)]
            used = np.unique(np.concatenate([sites for sites, _ in groups]))
            # A factor's rare level may be absent from the sample.
            basis = scipy.linalg.orth(field.basis[used], rcond=1e-8)
            columns = np.zeros((field.n, basis.shape[1] + 1))
            columns[used] = np.column_stack([basis, field.response[used]])
            self.smallest = geometry.extent(field.points[used]).smallest
        self._count = likelihood.degrees(self._model, len(used), columns.shape[1] - 1)
        marks = _marks(field, like, used)
        self._levels, columns = marks.shape[1], np.hstack([marks, columns])
        ratio = self._model.fixed.ratio
        self._shifts = np.exp(_LOG_RATIOS) if ratio is None else np.array([max(ratio, JITTER)])
        compiled = problem.solver.neighbors is not None
        self._groups = [
            (Group.of(sites, points, columns, problem.weights, compiled=compiled), multiple)
            for sites, multiple in groups
        ]

    def along(self, log_ranges: Floats) -> tuple[Floats, Floats]:
        """The best nugget ratio at each range, and its log-likelihood."""
        if not len(log_ranges):
            return log_ranges, log_ranges
        model, fixed_ratio = self._model, self._model.fixed.ratio
        threaded = self._count > _THREADED_SITES
        found = threads.each(self._pieces, log_ranges.tolist(), threaded=threaded)
        logdet, delta = (np.array(part) for part in zip(*found, strict=True))
        if fixed_ratio is not None:
            value = likelihood.profile(
                model, self._count, logdet, delta, fixed_ratio, self._ceiling
            )[0]
            return np.full(len(value), fixed_ratio), value[:, 0]
        ratios = np.append(0.0, np.exp(_FINE_LOG_RATIOS[1:]))
        logdet, delta = logdet @ _refinement().T, np.exp(np.log(delta) @ _refinement().T)
        value = likelihood.profile(model, self._count, logdet, delta, ratios, self._ceiling)[0]
        # On a plateau, the first node is the bound of a zero nugget.
        best = value.argmax(axis=1)
        best[(value.max(axis=1) - value[:, 0] < 1e-4) & (best < len(ratios) // 2)] = 0
        place, height = refined(value, best)
        log_ratio = np.interp(place, np.arange(len(ratios)), _FINE_LOG_RATIOS)
        return np.where(best > 0, np.exp(log_ratio), 0.0), height

    def _pieces(self, log_range: float) -> tuple[Floats, Floats]:
        """The method's log-determinant and δ at each ratio."""
        unit = Covariance(self._correlation, 0.0, 1.0, math.exp(log_range))
        logdet, gram = np.zeros(()), np.zeros(())
        for group, multiple in self._groups:
            own_logdet, own_gram = group.pieces(unit, self._shifts)
            logdet = logdet + multiple * own_logdet
            gram = gram + multiple * own_gram
        if q := self._levels:
            # The random effects keep their variance relative to nugget and signal together.
            inner = np.eye(q) + gram[:, :q, :q] * (1 + self._shifts[:, None, None])
            effects = np.linalg.solve(inner, gram[:, :q, q:]) * (1 + self._shifts[:, None, None])
            logdet = logdet + np.linalg.slogdet(inner)[1]
            gram = gram[:, q:, q:] - gram[:, q:, :q] @ effects
        # Rounding must not make a nearly singular G indefinite.
        return likelihood.reduce(self._model, logdet, gram * (1 + 1e-13 * np.eye(len(gram[0]))))


def _patches(points: Floats, sites: Integers, most: int) -> list[tuple[Integers, int]]:
    """Patches of one field, each with the same few sites, which are then taken out but once."""
    if len(sites) <= _PATCH_SITES + _SPREAD_SITES:
        return [(sites, 1)]
    some = sites[:: max(len(sites) // 20_000, 1)]
    shared = some[geometry.spread(points[some], _SPREAD_SITES)]
    parts = geometry.patches(points[sites], _PATCH_SITES, most)
    return [*((np.union1d(sites[part], shared), 1) for part in parts), (shared, 1 - len(parts))]


def _marks(field: Field, like: Covariance, used: Integers) -> Floats:
    """For the levels that the used sites have, Z times the effects' relative deviation."""
    if not like.group_variances.any() or sum(map(np.max, field.groups)) > _MOST_LEVELS:
        return np.empty((field.n, 0))
    levels = Levels.of(field.groups)
    present = np.unique(levels.columns[:, used])
    shares = like.group_variances[levels.term[present]] / (like.nugget + like.partial_sill)
    marks: Floats = levels.matrix[:, present].toarray() * np.sqrt(shares)
    return marks


@cache
def _refinement() -> Floats:
    """The matrix that interpolates from the coarse ratios to the fine ones."""
    spline = scipy.interpolate.make_interp_spline(_LOG_RATIOS, np.eye(len(_LOG_RATIOS)), k=7)
    matrix: Floats = spline(_FINE_LOG_RATIOS)
    return matrix
