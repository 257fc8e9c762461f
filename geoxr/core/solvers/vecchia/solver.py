"""Vecchia's approximation: each site is conditioned on its m nearest earlier sites.

With B = I − (the kriging weights) and D their variances, Σ⁻¹ ≈ BᵀD⁻¹B. Inside this module, rows
are in the tree's storage order. The method is Vecchia's (1988), with the ordering and the Fisher
scoring of Guinness (2018, 2021). See "Vecchia's approximation" in `docs/methods.md`.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import RATIO
from geoxr.core.model.rows import Rows
from geoxr.core.model.terms.spatial import Metric, stretch
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Derived, Jet, differenced
from geoxr.core.solvers.interface import Factor, Smoother, Solver
from geoxr.core.solvers.vecchia import kernels
from geoxr.core.solvers.vecchia.across import ResponseTree
from geoxr.core.solvers.vecchia.across_ascent import TabulatedAcross, curvature_sample
from geoxr.core.solvers.vecchia.conditionals import Conditionals
from geoxr.core.solvers.vecchia.passes import PassTree
from geoxr.core.solvers.vecchia.smoother import NeighborSmoother, Stretched, smoother
from geoxr.core.solvers.vecchia.tree import Tree

_BLOCK = 1024
# Rows of this many columns fill cache lines by themselves, so putting them in order gains nothing.
_WIDE = 32
_STRATUM = 16_384
# Up to this many times m rows, the approximation is so close that the exact matching serves best.
_FEW_NEIGHBORHOODS = 20


class VecchiaSolver(Solver):
    """See `Solver`. It takes any terms that stay within a ground, for rows on one."""

    def __init__(self, rows: Rows, neighbors: int, metric: Metric = None) -> None:
        self.neighbors, self.metric = neighbors, metric
        self.count = min(neighbors, len(rows) - 1)
        self.tree = Tree.of(stretch(rows.points, metric))
        self._conditionals: type[Conditionals] = Conditionals
        if rows.response is not None:
            self.tree = ResponseTree.with_responses(self.tree, rows.response)
            self._conditionals = TabulatedAcross
        elif rows.passes is not None:
            self.tree = PassTree.with_passes(self.tree, rows.passes)
        self.rows = rows.take(self.tree.stored)

    @lazy
    def earlier(self) -> Integers:
        return self.tree.earlier(self.count)

    @lazy
    def order(self) -> Integers:
        return np.argsort(self.tree.rank)

    @lazy
    def others(self) -> Integers:
        return self.tree.others(self.count)

    @lazy
    def _sample(self) -> Integers:
        """Rows whose conditional densities tell of every distance alike.

        Each doubling of the rank in the max-min order halves the area around a site, and gives
        the sample as many rows.
        """
        rank = self.tree.rank
        stride = 2 ** np.log2(np.maximum(rank / _STRATUM, 1)).astype(int)
        return np.flatnonzero(rank % stride == 0)

    @lazy
    def _curvature_sample(self) -> dict[int, Integers]:
        return curvature_sample(self.tree.rank, self.rows.column("response"))

    def stored(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[self.tree.stored])

    def restored(self, values: Floats) -> Floats:
        result = np.empty_like(values)
        result[self.tree.stored] = values
        return result

    def with_working(self, variances: Floats) -> Self:
        other = copy.copy(self)
        vars(other).update(earlier=self.earlier, others=self.others)
        other.rows = replace(self.rows, working=self.stored(variances))
        return other

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "VecchiaFactor":
        return VecchiaFactor(self, self._kriging(covariance, weights))

    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
        climbing: bool = False,
        sampled: bool = False,
    ) -> Jet:
        kriging, columns = self._kriging(covariance, weights), self.stored(columns)
        jet = self._first_order(kriging, columns, self._sample if sampled else None)
        derived = Derived(covariance)
        if not second:
            return derived.completed(jet)

        def first_order(near: Covariance) -> Jet:
            return self._first_order(self._kriging(near, weights), columns)

        return derived.completed(differenced(jet, covariance, first_order, derived.places))

    def ascent(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        reml: bool,
        sampled: bool = False,
    ) -> Jet:
        kriging = self._kriging(covariance, weights)
        if isinstance(kriging, TabulatedAcross) and kriging.is_tabulated:
            columns = self.stored(columns)
            return kriging.ascent(self.earlier, columns, self._curvature_sample, reml=reml)
        return super().ascent(covariance, columns, weights, reml=reml, sampled=sampled)

    def left_out(
        self, covariance: Covariance, columns: Floats, known: Factor | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """On a large field, each row is matched given its earlier neighbours alone.

        Each of the likelihood's factors is then a true conditional probability. Matched given all
        the others, the pseudo-observations of the first rows would lengthen the range.
        """
        if len(columns) <= _FEW_NEIGHBORHOODS * self.count:
            return super().left_out(covariance, columns, known)
        factor = known if isinstance(known, VecchiaFactor) else self.factor(covariance)
        white, variances = factor.whiten(columns), factor.variances
        return white.T @ white, white * np.sqrt(variances)[:, None], variances

    def _kriging(self, covariance: Covariance, weights: Floats | None) -> Conditionals:
        rows = self.rows if weights is None else self.rows.weighted(self.stored(weights))
        return self._conditionals(rows, covariance)

    def _first_order(
        self, kriging: Conditionals, columns: Floats, sample: Integers | None = None
    ) -> Jet:
        earlier, (n, q) = self.earlier, columns.shape
        count = n if sample is None else len(sample)

        def part(block: slice) -> tuple[Floats, ...]:
            rows = block if sample is None else sample[block]
            b, d, traces = kriging.of_sites(rows, earlier[rows], derive=True)
            error = columns[rows] - kernels.gather(earlier[rows], b[0], columns)
            scaled = error / d[0, :, None]
            gram1 = np.empty((len(traces), q, q))
            for j in range(1, len(b)):
                moved = kernels.gather(earlier[rows], b[j], columns) + scaled * d[j, :, None] / 2
                half = moved.T @ scaled
                gram1[j - 1] = -(half + half.T)
            return np.log(d[0]).sum(), error.T @ scaled, (d[1:] / d[0]).sum(axis=1), gram1, traces

        parts = threads.each(part, blocks(count, max(_BLOCK, 32 * q)))
        sums = (np.sum(terms, axis=0) * (n / count) for terms in zip(*parts, strict=True))
        logdet, gram, logdet1, gram1, traces = sums
        return Jet(n, float(logdet), gram, logdet1, gram1, traces)


class VecchiaFactor:
    """See `Factor`."""

    def __init__(self, solver: VecchiaSolver, kriging: Conditionals) -> None:
        self._solver, self._kriging = solver, kriging
        self._blocks = blocks(len(solver.rows), _BLOCK)

    @lazy
    def _conditionals(self) -> tuple[Floats, Floats]:
        earlier = self._solver.earlier
        weights, variances = np.empty(earlier.shape), np.empty((len(earlier), 1))

        def fill(rows: slice) -> None:
            b, d, _ = self._kriging.of_sites(rows, earlier[rows])
            weights[rows], variances[rows, 0] = b[0], d[0]

        threads.each(fill, self._blocks)
        return weights, variances

    @property
    def logdet(self) -> float:
        return float(np.log(self._conditionals[1]).sum())

    @property
    def variances(self) -> Floats:
        """Each row's, given its earlier neighbours."""
        return self._solver.restored(self._conditionals[1][:, 0])

    @property
    def spatial(self) -> "VecchiaFactor":
        return self

    def scaled(self, factor: float) -> "VecchiaFactor":
        kriging = replace(self._kriging, covariance=self._kriging.covariance.scaled(factor))
        result, (weights, variances) = VecchiaFactor(self._solver, kriging), self._conditionals
        vars(result)["_conditionals"] = weights, factor * variances
        return result

    def whiten(self, values: Floats) -> Floats:
        solver, (weights, variances) = self._solver, self._conditionals
        if values.shape[1] >= _WIDE:
            rows = np.ascontiguousarray(values)
            return kernels.whiten(solver.tree.stored, solver.earlier, weights, variances, rows)
        return solver.restored(self._errors(solver.stored(values)) / np.sqrt(variances))

    def color(self, values: Floats, *, transposed: bool = False) -> Floats:
        solver, (weights, variances) = self._solver, self._conditionals
        result, root = solver.stored(values), np.sqrt(variances)
        if transposed:
            kernels.distribute(solver.order, solver.earlier, weights, result)
            return solver.restored(result * root)
        result = result * root
        kernels.accumulate(solver.order, solver.earlier, weights, result)
        return solver.restored(result)

    def solve(self, values: Floats) -> Floats:
        scaled = self._errors(self._solver.stored(values)) / self._conditionals[1]
        return self._solver.restored(self._transposed(scaled))

    def solve_derivatives(self, values: Floats) -> Floats:
        solver, derived = self._solver, Derived(self._kriging.covariance)
        earlier, values = solver.earlier, solver.stored(values)
        scaled = self._errors(values) / self._conditionals[1]
        moved, through_weights = np.zeros((2, len(derived.places), *values.shape))
        for rows in self._blocks:
            b, d, _ = self._kriging.of_sites(rows, earlier[rows], derive=True)
            for j in range(1, len(b)):
                error = kernels.gather(earlier[rows], b[j], values)
                moved[j - 1, rows] = -(error + scaled[rows] * d[j, :, None]) / d[0, :, None]
                kernels.scatter(earlier[rows], b[j], scaled[rows], through_weights[j - 1])
        for each, rest in zip(moved, through_weights, strict=True):
            each[:] = solver.restored(self._transposed(each) + rest)
        return derived.complete(moved, -solver.restored(self._transposed(scaled)))

    def dense(self) -> Floats:
        root = self.color(np.eye(len(self._solver.rows)))
        matrix: Floats = root @ root.T
        return matrix

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        solver = self._solver
        others, columns = solver.others, solver.stored(columns)

        def part(rows: slice) -> tuple[Floats, Floats]:
            b, d, _ = self._kriging.of_sites(rows, others[rows])
            return columns[rows] - kernels.gather(others[rows], b[0], columns), d[0]

        errors, variances = zip(*threads.each(part, self._blocks), strict=True)
        return solver.restored(np.concatenate(errors)), solver.restored(np.concatenate(variances))

    def smoother(self, columns: Floats, targets: int) -> Smoother:
        solver, kriging = self._solver, self._kriging
        covariance, columns = kriging.covariance, solver.stored(columns)
        # The signal's posterior needs one function of distance, and noise that is independent.
        if not covariance.structures or covariance.pass_variance:
            # The readings of one pass tell less of the signal than as many independent ones.
            count = min((3 if covariance.pass_variance else 2) * solver.count, len(columns))
            return NeighborSmoother(solver.tree, kriging, count, columns, metric=solver.metric)
        metric = covariance.anisotropy
        if not (metric or solver.metric):
            return smoother(solver.tree, kriging, solver.count, columns)
        # The map's neighbours and knots belong in the coordinates in which the signal is isotropic.
        points = stretch(kriging.rows.points, metric)
        tree = Tree.of(points)
        rows = replace(kriging.rows, points=points).take(tree.stored)
        kriging = Conditionals(rows, covariance.changed({RATIO: 1.0}))
        return Stretched(smoother(tree, kriging, solver.count, columns[tree.stored]), metric)

    def _errors(self, values: Floats) -> Floats:
        """B values."""
        errors: Floats = values - kernels.gather(
            self._solver.earlier, self._conditionals[0], values
        )
        return errors

    def _transposed(self, values: Floats) -> Floats:
        """Bᵀ values."""
        result = values.copy()
        kernels.scatter(self._solver.earlier, self._conditionals[0], values, result)
        return result
