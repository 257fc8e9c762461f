"""A survey of the whole likelihood surface, to find where its maxima are.

For one signal, R is reduced to a tridiagonal matrix once. Every nugget ratio then costs O(np).
Larger fields are surveyed on compact patches, each conditioned on the same few sites spread over
the field, so that both short and long distances count. The other parameters are held. See
"Estimation" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import scipy

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.patches import Patch
from geoxr.core.estimation.problem import Problem
from geoxr.core.estimation.ridge import Ridge, refined
from geoxr.core.model import geometry
from geoxr.core.model.correlation import Correlation
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import RANGE, RATIO
from geoxr.core.model.specification import Model
from geoxr.core.model.terms.spatial import stretch
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.woodbury import Incidence

_THREADED_SITES, _EXACT_SITES = 150, 700
_PATCH_SITES, _SPREAD_SITES, _MOST_PATCHES = 130, 70, 20
# A survey's cost grows with the square of its columns. It leaves out random terms with more levels
# than the first number. With more coefficients than the second, it projects them out of a small
# field, and holds them at their least-squares values in a large one.
_MOST_LEVELS, _MOST_COEFFICIENTS = 80, 40
_FINE_LOG_RATIOS = np.linspace(math.log(JITTER), math.log(1e4), 256)
# These run past the fine ones, because a spline is poor near its end.
_LOG_RATIOS = np.linspace(_FINE_LOG_RATIOS[0], _FINE_LOG_RATIOS[-1] + 3, 38)


def survey(problem: Problem, like: Covariance | None = None) -> Ridge:
    """The ridge of the likelihood over all the ranges, with the other parameters as in `like`."""
    like = like or problem.start(1.0, 0.0)
    sample, correlation = Survey(problem, like), like.correlation
    low, high = problem.model.log_range_limits(problem.field.extent, correlation)
    # Shorter ranges than this leave all the sample's places uncorrelated.
    shortest = sample.smallest / correlation.practical / (3 if correlation.smooth else 1)
    low = min(max(low, math.log(shortest)), high)
    # The grid is halved once for each margin, wherever it comes that close to its best value.
    margins = [4.0] if correlation.smooth else [8.0, 8.0, 4.0, 0.6, 0.15]
    step = correlation.resolution * (2 if correlation.smooth else 8)
    if not sample.whole:
        margins = margins[:2]

    def along(log_ranges: Floats) -> tuple[Floats, Floats]:
        return sample.best([like.changed({RANGE: math.exp(each)}) for each in log_ranges])

    log_range = np.linspace(low, high, math.ceil((high - low) / step) + 1)
    ratio, value = along(log_range)
    for margin in margins:
        higher = np.maximum(value[1:], value[:-1])
        wanted = higher > value.max() - margin
        if not correlation.smooth:
            # There are no kinks beyond the largest distance.
            wanted &= log_range[:-1] < math.log(problem.field.extent.largest / like[RATIO])
        gaps = np.flatnonzero(wanted)
        middle = (log_range[gaps] + log_range[gaps + 1]) / 2
        more = along(middle)
        log_range = np.insert(log_range, gaps + 1, middle)
        ratio = np.insert(ratio, gaps + 1, more[0])
        value = np.insert(value, gaps + 1, more[1])
    return Ridge(log_range, ratio, value, sample.exact)


class Survey:
    """The likelihood of any signal at its best nugget ratio, with the rest as in `like`.

    It is `whole` if it has all the sites, and `exact` if it is also the problem's own likelihood.
    """

    def __init__(self, problem: Problem, like: Covariance) -> None:
        field, self._model, self._ceiling = problem.field, problem.ratio_model, problem.ceiling
        grounds = [np.arange(field.n)[own] for own in field.rows.by_ground.values()]
        self.whole = max(map(len, grounds)) <= _EXACT_SITES
        self.smallest = field.extent.smallest
        patches: list[list[tuple[Integers, int]]] = [[(sites, 1)] for sites in grounds]
        if not self.whole:
            points = stretch(field.points, like.anisotropy)
            most = max(_MOST_PATCHES // len(grounds), 2)
            patches = [_patches(points, sites, most) for sites in grounds]
            used = np.unique(np.concatenate([sites for own in patches for sites, _ in own]))
            self.smallest = geometry.extent(field.rows.places[used]).smallest
        # Grounds that share no coefficient and no effect are summed after their own profiles.
        apart = (field.basis != 0) if len(grounds) > 1 else np.zeros((field.n, 0))
        users = np.sum([apart[own].any(axis=0) for own in grounds], axis=0)
        if like.level_variances.any() or (users > 1).any():
            patches = [[patch for own in patches for patch in own]]
        self._parts = [_Part.of(problem, like, own, whole=self.whole) for own in patches]
        self._count = sum(part.count for part in self._parts)
        plain = not (like.level_variances.any() or problem.model.known_error or like.pass_variance)
        held = any(part.holds_trend for part in self._parts)
        self.exact = self.whole and plain and not held and problem.solver.neighbors is None
        ratio = self._model.fixed.ratio
        self._shifts = np.exp(_LOG_RATIOS) if ratio is None else np.array([max(ratio, JITTER)])

    def best(self, signals: list[Covariance]) -> tuple[Floats, Floats]:
        """The best nugget ratio with each one's signal, and its log-likelihood."""
        if not signals:
            return np.empty(0), np.empty(0)
        model, fixed_ratio = self._model, self._model.fixed.ratio
        found = threads.each(self._pieces, signals, threaded=self._count > _THREADED_SITES)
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

    def _pieces(self, covariance: Covariance) -> Floats:
        """The method's log-determinant and δ at each ratio."""
        correlation = covariance.correlation if covariance.structures else None
        plain = _plain_model(correlation, self._model.structures)
        values = {each: covariance[each] for each in plain.parameters[1:]}
        sills, total = [each.sill for each in plain.sum.signals], covariance.partial_sill
        values |= {each: values[each] / total for each in sills} if total else {sills[0]: 1.0}
        signal = plain.covariance(values)
        pieces: Floats = np.sum([part.pieces(signal, self._shifts) for part in self._parts], axis=0)
        return pieces


@dataclass(frozen=True, eq=False)
class _Part:
    """Patches whose likelihoods, times their multiples, add up under one set of coefficients.

    Their columns begin with those of the random terms' `levels`. `contrasts` are orthogonal to a
    lone patch's trend, and come with its other columns on them and with that trend's bytes.
    """

    model: Model
    patches: list[tuple[Patch, int]]
    count: int
    levels: int
    holds_trend: bool
    contrasts: tuple[Floats, Floats, bytes] | None

    @classmethod
    def of(
        cls, problem: Problem, like: Covariance, sites: list[tuple[Integers, int]], *, whole: bool
    ) -> "_Part":
        field, weights = problem.field, _weights(problem, like)
        used = np.unique(np.concatenate([own for own, _ in sites]))
        basis = field.basis[used]
        basis = basis[:, basis.any(axis=0)]
        many, lone = basis.shape[1] > _MOST_COEFFICIENTS, whole and len(sites) == 1
        if many and not lone:
            basis = np.full((len(used), 1), len(used) ** -0.5)
        elif not whole:
            # A factor's rare level may be absent from the sample.
            basis = scipy.linalg.orth(basis, rcond=1e-8)
        marks = _marks(field, like, used)
        columns, patches = np.column_stack([marks, basis, field.response[used]]), []
        for own, multiple in sites:
            data = columns[np.searchsorted(used, own)], None if weights is None else weights[own]
            compiled = problem.solver.neighbors is not None
            rows = replace(field.rows, levels=()).take(own)
            patches.append((Patch.of(rows, like, *data, compiled=compiled), multiple))
        contrasts, q, p = None, marks.shape[1], basis.shape[1]
        if many and lone:
            own = patches[0][0].columns
            others = np.asfortranarray(np.linalg.qr(own[:, q:-1], mode="complete")[0][:, p:])
            contrasts = (
                others,
                others.T @ np.delete(own, np.s_[q:-1], axis=1),
                own[:, q:-1].tobytes(),
            )
        count = likelihood.degrees(problem.model, len(used), p)
        return cls(problem.model, patches, count, q, many and not lone, contrasts)

    def pieces(self, signal: Covariance, shifts: Floats) -> tuple[Floats, Floats]:
        if self.contrasts is None:
            logdet, gram = np.zeros(()), np.zeros(())
            for patch, multiple in self.patches:
                own_logdet, own_gram = patch.pieces(signal, shifts)
                logdet, gram = logdet + multiple * own_logdet, gram + multiple * own_gram
            logdet, gram = self._with_effects(shifts, logdet, gram)
            # Rounding must not make a nearly singular G indefinite.
            return likelihood.reduce(self.model, logdet, gram * (1 + 1e-13 * np.eye(len(gram[0]))))
        # REML is the likelihood of the contrasts, and ML has the same δ (Harville 1974).
        patch = self.patches[0][0]
        logdet, gram = self._with_effects(shifts, *patch.projected(signal, shifts, *self.contrasts))
        if not self.model.reml:
            columns = patch.columns[:, : self.levels + 1]
            logdet = self._with_effects(shifts, *patch.pieces(signal, shifts, columns))[0]
        return logdet, np.maximum(gram[:, 0, 0], 1e-300)

    def _with_effects(self, shifts: Floats, logdet: Floats, gram: Floats) -> tuple[Floats, Floats]:
        """The random effects keep their variance relative to nugget and signal together."""
        if not (q := self.levels):
            return logdet, gram
        inner = np.eye(q) + gram[:, :q, :q] * (1 + shifts[:, None, None])
        effects = np.linalg.solve(inner, gram[:, :q, q:]) * (1 + shifts[:, None, None])
        return logdet + np.linalg.slogdet(inner)[1], gram[:, q:, q:] - gram[:, q:, :q] @ effects


def _weights(problem: Problem, like: Covariance) -> Floats | None:
    """A typical site's noise over each site's own, with any known error in both."""
    if not problem.known.any():
        return problem.weights
    nugget = max(like.nugget, 0.05 * float(problem.known.mean()))
    own = nugget if problem.weights is None else nugget / problem.weights
    weights: Floats = (nugget + np.median(problem.known)) / (own + problem.known)
    return weights


def _patches(points: Floats, sites: Integers, most: int) -> list[tuple[Integers, int]]:
    """Patches of one ground, each with the same few sites, which are then taken out but once."""
    if len(sites) <= _PATCH_SITES + _SPREAD_SITES:
        return [(sites, 1)]
    some = sites[:: max(len(sites) // 20_000, 1)]
    shared = some[geometry.spread(points[some], _SPREAD_SITES)]
    parts = geometry.patches(points[sites], _PATCH_SITES, most)
    return [*((np.union1d(sites[part], shared), 1) for part in parts), (shared, 1 - len(parts))]


def _marks(field: Field, like: Covariance, used: Integers) -> Floats:
    """For the levels that the used sites have, Z times the effects' relative deviation."""
    if not like.level_variances.any() or sum(map(np.max, field.rows.levels)) > _MOST_LEVELS:
        return np.empty((len(used), 0))
    levels = Incidence.of(field.rows)
    present = np.unique(levels.columns[:, used])
    total = like.nugget + like.partial_sill or field.variance
    shares = like.level_variances[levels.term[present]] / total
    marks: Floats = levels.matrix[used][:, present].toarray() * np.sqrt(shares)
    return marks


@lru_cache(maxsize=16)
def _plain_model(correlation: Correlation | None, structures: int) -> Model:
    """A model of the signal alone. It is kept because its list of terms is slow to build."""
    return Model(correlation, structures=structures)


@cache
def _refinement() -> Floats:
    """The matrix that interpolates from the coarse ratios to the fine ones."""
    spline = scipy.interpolate.make_interp_spline(_LOG_RATIOS, np.eye(len(_LOG_RATIOS)), k=7)
    matrix: Floats = spline(_FINE_LOG_RATIOS)
    return matrix
