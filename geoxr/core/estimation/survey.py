"""A survey of the whole likelihood surface, to find where its maxima are.

For one range, R is reduced to a tridiagonal matrix once. Every nugget ratio then costs O(np).
Larger fields are surveyed on compact patches, each conditioned on the same few sites spread over
the field, so that both short and long distances count.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from geoxr.core.estimation import likelihood, tridiagonal
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model import geometry
from geoxr.core.model.specification import JITTER, Covariance
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.exact import ExactSolver

_THREADED_SITES, _EXACT_SITES = 150, 700
_PATCH_SITES, _SPREAD_SITES, _MOST_PATCHES = 130, 70, 20
_FINE_LOG_RATIOS = np.linspace(math.log(JITTER), math.log(1e4), 256)
# These run past the fine ones, because a spline is poor near its end.
_LOG_RATIOS = np.linspace(_FINE_LOG_RATIOS[0], _FINE_LOG_RATIOS[-1] + 3, 38)


@dataclass(frozen=True, eq=False)
class Ridge:
    """The best nugget ratio and its log-likelihood, along log(range)."""

    log_range: Floats
    ratio: Floats
    value: Floats
    exact: bool

    def peaks(self, margin: float, most: int) -> list[Point]:
        """The local maxima within `margin` of the best, highest first."""
        found = []
        for index in np.flatnonzero(is_peak(self.value)):
            near = slice(max(index - 1, 0), index + 2)
            place, height = self.log_range[index], self.value[index]
            if len(self.value[near]) == 3:
                place, height = vertex(self.log_range[near], self.value[near])
            ratio = math.exp(np.interp(place, self.log_range, np.log(self.ratio + 1e-4))) - 1e-4
            if self.ratio[index] < 1e-4:
                ratio = self.ratio[index]
            found.append(Point(max(float(ratio), 0.0), float(place), float(height)))
        found.sort(key=lambda point: -point.value)
        return [point for point in found[:most] if point.value >= found[0].value - margin]


def is_peak(value: Floats) -> Floats:
    """Whether each value is a local maximum along the last axis. A plateau counts once."""
    peak = np.ones(value.shape, dtype=bool)
    peak[..., 1:] &= value[..., 1:] > value[..., :-1]
    peak[..., :-1] &= value[..., :-1] >= value[..., 1:]
    return peak


def vertex(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The top of the parabola through three points (first axis), kept between the outer two."""
    left, right = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
    bend = np.minimum((right - left) / (x[2] - x[0]), -1e-300)
    slope = left + bend * (x[1] - x[0])
    shift = np.clip(-slope / (2 * bend), x[0] - x[1], x[2] - x[1])
    return x[1] + shift, y[1] + shift * (slope + bend * shift)


def refined(values: Floats, index: Integers) -> tuple[Floats, Floats]:
    """The top of the parabola about a peak on the last axis. A peak at either end stays."""
    near = np.clip(index[..., None] + np.arange(-1, 2), 0, values.shape[-1] - 1)
    heights = np.moveaxis(np.take_along_axis(values, near, axis=-1), -1, 0)
    shift, top = vertex(np.array([-1.0, 0.0, 1.0]), heights)
    inner = (index > 0) & (index < values.shape[-1] - 1)
    return index + np.where(inner, shift, 0.0), np.where(inner, top, heights[1])


def survey(problem: Problem) -> Ridge:
    """The ridge of the likelihood over the whole interval of ranges."""
    sample = _Sample(problem)
    correlation = problem.model.correlation
    low, high = problem.limits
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
            wanted &= log_range[:-1] < math.log(problem.field.extent.largest)
        gaps = np.flatnonzero(wanted)
        middle = (log_range[gaps] + log_range[gaps + 1]) / 2
        more = sample.along(middle)
        log_range = np.insert(log_range, gaps + 1, middle)
        ratio = np.insert(ratio, gaps + 1, more[0])
        value = np.insert(value, gaps + 1, more[1])
    return Ridge(log_range, ratio, value, sample.exact and problem.solver.neighbors is None)


class _Sample:
    """The groups of sites whose likelihoods, times their multiples, add up to the survey's."""

    def __init__(self, problem: Problem) -> None:
        field, self._model = problem.field, problem.model
        self.exact = field.n <= _EXACT_SITES
        groups: list[tuple[Integers, int]] = [(np.arange(field.n), 1)]
        columns, self.smallest = field.columns, field.extent.smallest
        used = groups[0][0]
        if not self.exact:
            some = used[:: max(field.n // 20_000, 1)]
            shared = some[geometry.spread(field.points[some], _SPREAD_SITES)]
            parts = geometry.patches(field.points, _PATCH_SITES, _MOST_PATCHES)
            groups = [(np.union1d(part, shared), 1) for part in parts]
            groups.append((shared, 1 - len(parts)))
            used = np.unique(np.concatenate([sites for sites, _ in groups]))
            # A factor's rare level may be absent from the sample.
            basis = scipy.linalg.orth(field.basis[used], rcond=1e-8)
            columns = np.zeros((field.n, basis.shape[1] + 1))
            columns[used] = np.column_stack([basis, field.response[used]])
            self.smallest = geometry.extent(field.points[used]).smallest
        self._count = likelihood.degrees(self._model, len(used), columns.shape[1] - 1)
        root = np.ones(field.n) if problem.weights is None else np.sqrt(problem.weights)
        columns, ratio = columns * root[:, None], self._model.fixed.ratio
        self._shifts = np.exp(_LOG_RATIOS) if ratio is None else np.array([ratio + JITTER])
        self._groups = [
            (ExactSolver(field.points[sites]), columns[sites], root[sites], multiple)
            for sites, multiple in groups
        ]
        self._weighted = problem.weights is not None

    def along(self, log_ranges: Floats) -> tuple[Floats, Floats]:
        """The best nugget ratio at each range, and its log-likelihood."""
        if not len(log_ranges):
            return log_ranges, log_ranges
        model, fixed_ratio = self._model, self._model.fixed.ratio
        threaded = self._count > _THREADED_SITES
        found = threads.each(self._pieces, log_ranges.tolist(), threaded=threaded)
        logdet, delta = (np.array(part) for part in zip(*found, strict=True))
        if fixed_ratio is not None:
            value = likelihood.profile(model, self._count, logdet, delta, fixed_ratio)[0]
            return np.full(len(value), fixed_ratio), value[:, 0]
        ratios = np.maximum(np.exp(_FINE_LOG_RATIOS) - JITTER, 0.0)
        logdet, delta = logdet @ _refinement().T, np.exp(np.log(delta) @ _refinement().T)
        value = likelihood.profile(model, self._count, logdet, delta, ratios)[0]
        # On a plateau, the first node is the bound of a zero nugget.
        best = value.argmax(axis=1)
        best[(value.max(axis=1) - value[:, 0] < 1e-4) & (best < len(ratios) // 2)] = 0
        place, height = refined(value, best)
        log_ratio = np.interp(place, np.arange(len(ratios)), _FINE_LOG_RATIOS)
        return np.where(best > 0, np.exp(log_ratio) - JITTER, 0.0), height

    def _pieces(self, log_range: float) -> tuple[Floats, Floats]:
        """The method's log-determinant and δ at each ratio."""
        unit = Covariance(self._model.correlation, 0.0, 1.0, math.exp(log_range))
        logdet, gram = np.zeros(()), np.zeros(())
        for solver, columns, root, multiple in self._groups:
            matrix = solver.correlations(unit)
            if self._weighted:
                matrix *= np.outer(root, root)
            own_logdet, own_gram = tridiagonal.shifted(matrix, columns, self._shifts)
            logdet = logdet + multiple * (own_logdet - 2 * np.log(root).sum())
            gram = gram + multiple * own_gram
        # Rounding must not make a nearly singular G indefinite.
        return likelihood.reduce(self._model, logdet, gram * (1 + 1e-13 * np.eye(len(gram[0]))))


@cache
def _refinement() -> Floats:
    """The matrix that interpolates from the coarse ratios to the fine ones."""
    spline = scipy.interpolate.make_interp_spline(_LOG_RATIOS, np.eye(len(_LOG_RATIOS)), k=7)
    matrix: Floats = spline(_FINE_LOG_RATIOS)
    return matrix
