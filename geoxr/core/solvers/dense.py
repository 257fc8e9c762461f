"""The exact solver, for any terms: a dense Cholesky factor, and analytic derivatives.

The derivatives are those of Mardia and Marshall (1984). See "Solvers" in `docs/methods.md`.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.runtime.linalg import lapack
from geoxr.core.solvers import matrices
from geoxr.core.solvers.dense_kriging import dense_smoother
from geoxr.core.solvers.derivatives import Derived, Jet, Trend, with_shapes
from geoxr.core.solvers.interface import Smoother, Solver
from geoxr.core.solvers.matrices import Block, Diagonal, Marks, Part, Triangle, product, unpacked

_DIFFERENCE = 1e-6
# Up to this many multiplications, the fewer steps of Newton's method repay its second derivatives.
# So they do at any size with as few parameters and columns as the next two numbers.
_NEWTON_WORK, _FEW_PARAMETERS, _FEW_COLUMNS = 2e8, 2, 40

# glibc returns freed memory to the system until it has seen a large block freed, so each matrix
# would start with page faults: a tenth of a small fit's time. This block is never touched.
np.empty(4_000_000)


class DenseSolver(Solver):
    """See `Solver`. A random term counts only if the rows have its levels."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows,)

    @lazy
    def supports(self) -> dict[int, matrices.Support]:
        return {ground: matrices.compact(own) for ground, own in self.rows.by_ground.items()}

    @lazy
    def marks(self) -> list[Marks]:
        return [Marks.of(codes) for codes in self.rows.levels]

    @lazy
    def _triangles(self) -> dict[int, Triangle]:
        return {ground: Triangle(self.rows.alone(ground)) for ground in self.supports}

    def unit(self, covariance: Covariance, term: Term, ground: int = 0) -> Floats:
        """A term's packed triangle on one ground, at a variance of 1."""

        def unit(pairs: Pairs, part: slice) -> list[Floats]:
            return [term.unit(covariance, pairs)]

        packed: Floats = self._triangles[ground].tabulate(unit, 1)[0]
        return packed

    def slopes(self, covariance: Covariance, term: Term, ground: int, unit: Floats) -> Floats:
        """The packed triangles of `Term.slopes`."""

        def slopes(pairs: Pairs, part: slice) -> list[Floats]:
            return term.slopes(covariance, pairs, unit[part])

        return self._triangles[ground].tabulate(slopes, len(term.shape) + 1)

    def signal(self, covariance: Covariance) -> Floats:
        """The lower triangle of the spatial terms' sum, for rows on one ground."""
        term, *others = covariance.sum.spatial
        if not others and covariance.size(term) == 1:
            return unpacked(self.unit(covariance, term))

        def total(pairs: Pairs, part: slice) -> list[Floats]:
            return [covariance.between(covariance.sum.spatial, pairs)]

        return unpacked(self._triangles[0].tabulate(total, 1)[0])

    def with_working(self, variances: Floats) -> Self:
        other = type(self)(replace(self.rows, working=variances))
        vars(other).update(supports=self.supports, marks=self.marks, _triangles=self._triangles)
        return other

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "DenseFactor":
        return DenseFactor(self, covariance, weights)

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
        return self.factor(covariance, weights).jet(columns, second=second or climbing)

    def ascent(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        reml: bool,
        sampled: bool = False,
    ) -> Jet:
        factor, (n, q) = self.factor(covariance, weights), columns.shape
        k = len(factor.derived.places)
        cheap = n * n * (n + q * k) * k < _NEWTON_WORK or (
            k <= _FEW_PARAMETERS and q <= _FEW_COLUMNS
        )
        if cheap:
            return factor.jet(columns, second=True)
        return factor.averaged_jet(columns, reml=reml)


class DenseFactor:
    """See `Factor`."""

    def __init__(self, solver: DenseSolver, covariance: Covariance, weights: Floats | None) -> None:
        self._solver, self._covariance = solver, covariance
        self._rows, self._units = solver.rows.weighted(weights), dict[tuple[int, Term], Floats]()
        self.lower, n = self.dense(), len(solver.rows)
        if lapack("dpotrf", b"L", n, self.lower, n):
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        self.logdet = 2 * float(np.log(self.lower.diagonal()).sum())

    @property
    def spatial(self) -> "DenseFactor":
        assert not self._rows.levels
        return self

    @property
    def derived(self) -> Derived:
        levels = bool(self._rows.levels and self._covariance.sum.random)
        return Derived(self._covariance, with_levels=levels)

    def scaled(self, factor: float) -> "DenseFactor":
        result = copy.copy(self)
        result._covariance = self._covariance.scaled(factor)
        result.lower = self.lower * math.sqrt(factor)
        result.logdet = self.logdet + len(self.lower) * math.log(factor)
        return result

    def whiten(self, values: Floats) -> Floats:
        result: Floats = scipy.linalg.blas.dtrsm(1.0, self.lower, values, lower=True)
        return result

    def color(self, values: Floats, *, transposed: bool = False) -> Floats:
        result: Floats = scipy.linalg.blas.dtrmm(
            1.0, self.lower, values, lower=True, trans_a=transposed
        )
        return result

    def solve(self, values: Floats) -> Floats:
        result: Floats = scipy.linalg.lapack.dpotrs(self.lower, values, lower=True)[0]
        return result

    def solve_derivatives(self, values: Floats) -> Floats:
        solved, derived = self.solve(values), self.derived
        moved = _times(derived, self._first_derivatives(derived, {}), solved)
        return derived.complete(np.array([-self.solve(each) for each in moved]), -solved)

    def dense(self) -> Floats:
        covariance, solver, n = self._covariance, self._solver, len(self._rows)
        matrix = np.zeros((n, n), order="F")
        for ground, rows in solver.supports.items():
            own = covariance.on(ground)
            terms = (term for term in own.sum.local if term.form == "full" and own.size(term))
            if packed := [own.size(term) * self._unit(term, ground) for term in terms]:
                lower = unpacked(sum(packed[1:], packed[0]))
                if len(lower) == n:
                    matrix = lower
                else:
                    matrix[matrices.square(rows)] = lower
        matrix[np.diag_indices(n)] += covariance.diagonal(self._rows)
        for marks, variance in zip(solver.marks, covariance.level_variances, strict=False):
            matrix[marks.pairs] += variance
        return matrix

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        inverse = self._inverse_lower()
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return self.solve(columns) * variance[:, None], variance

    def smoother(self, columns: Floats, targets: int) -> Smoother:
        inverse, solved = self.spatial._inverse_lower(), self.solve(columns)
        return dense_smoother(self._rows, self._covariance, inverse, solved, targets)

    def averaged_jet(self, columns: Floats, *, reml: bool) -> Jet:
        """The residual's jet with the average information, at the cubic cost of one inverse."""
        derived, inverse, white = self.derived, self._inverse(), self.whiten(columns)
        dtrsm, dsyrk = scipy.linalg.blas.dtrsm, scipy.linalg.blas.dsyrk
        trend = Trend.of(columns, dsyrk(1.0, white, trans=True, lower=True), reml=reml)
        if reml:
            spread = dtrsm(1.0, self.lower, trend.orthonormal(white), lower=True, trans_a=True)
            inverse = dsyrk(-1.0, spread, 1.0, inverse, lower=True, overwrite_c=True)
        traces, times = self._slopes(inverse)
        return derived.averaged(trend, self.logdet, traces, self.solve, times)

    def _slopes(self, lower: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Each Σ_j's trace with the matrix of this lower triangle, and a product with them all."""
        derived = self.derived
        parts, traces = self._first_derivatives(derived, {}), np.zeros(len(derived.places))
        for slot, part in parts:
            traces[slot] += part.trace_with(lower)
        return traces, partial(_times, derived, parts)

    def jet(self, columns: Floats, *, second: bool) -> Jet:
        """The likelihood's pieces with their first derivatives, and perhaps their second."""
        derived, inverse = self.derived, matrices.mirrored(self._inverse())
        slopes: dict[tuple[int, Term], Floats] = {}
        parts = self._first_derivatives(derived, slopes)
        # A parameter that grounds or structures have in common has a part for each.
        owners = np.eye(len(derived.places))[[slot for slot, _ in parts]]
        logdet1 = np.array([part.trace_with(inverse) for _, part in parts]) @ owners
        traces = matrices.traces_of_products([part for _, part in parts], inverse)
        traces, solved, white = (
            owners.T @ traces @ owners,
            self.solve(columns),
            self.whiten(columns),
        )
        moved = _times(derived, parts, solved)
        gram1 = -np.array([product(solved.T, each) for each in moved])
        first = len(columns), self.logdet, product(white.T, white), logdet1, gram1, traces
        if not second:
            return derived.completed(Jet(*first))
        whitened = [self.whiten(each) for each in moved]
        cross = np.array([[product(a.T, b) for b in whitened] for a in whitened])
        logdet2, gram2 = -traces, cross + cross.transpose(1, 0, 2, 3)
        for j, k, part in self._second_derivatives(derived, slopes):
            trace, square = (
                part.trace_with(inverse),
                product(solved[part.rows].T, part.times(solved)),
            )
            for at in {(j, k), (k, j)}:
                logdet2[at] += trace
                gram2[at] -= square
        return derived.completed(Jet(*first, logdet2, gram2))

    def _unit(self, term: Term, ground: int) -> Floats:
        if (ground, term) not in self._units:
            self._units[ground, term] = self._solver.unit(self._covariance.on(ground), term, ground)
        return self._units[ground, term]

    def _first_derivatives(
        self, derived: Derived, slopes: dict[tuple[int, Term], Floats]
    ) -> list[tuple[int, Part]]:
        """The parts of Σ's derivatives, each after its slot. `slopes` keeps the terms' own."""
        solver, parts = self._solver, list[tuple[int, Part]]()
        for ground, rows in solver.supports.items():
            own, slots = self._covariance.on(ground), derived.slots(ground)
            for term in with_shapes(own, own.sum.local):
                if term.variance in slots and term.form == "diagonal":
                    unit = term.unit(own, Pairs.own(self._rows.alone(ground)))
                    parts.append((slots[term.variance], Diagonal(rows, unit)))
                elif term.variance in slots:
                    lower = unpacked(self._unit(term, ground))
                    parts.append((slots[term.variance], Block(rows, lower)))
                if term.shape and own.size(term):
                    found = solver.slopes(own, term, ground, self._unit(term, ground))
                    slopes[ground, term] = found
                    for each, slope in zip(term.shape, found, strict=False):
                        parts.append((slots[each], Block(rows, unpacked(slope), own.size(term))))
        random = zip(self._covariance.sum.random, solver.marks, strict=False)
        return parts + [(derived.slots()[each], marks) for each, marks in random]

    def _second_derivatives(
        self, derived: Derived, slopes: dict[tuple[int, Term], Floats]
    ) -> Iterator[tuple[int, int, Block]]:
        """The parts of Σ's second derivatives, each after its two slots.

        That in a term's first shape parameter is analytic. The others are differences of the
        analytic first ones.
        """
        solver = self._solver
        for (ground, term), own in slopes.items():
            covariance, slots = self._covariance.on(ground), derived.slots(ground)
            rows, size = solver.supports[ground], covariance.size(term)
            shape = [slots[each] for each in term.shape]
            yield shape[0], shape[0], Block(rows, unpacked(own[-1]), size)
            if term.variance in slots:
                for slot, slope in zip(shape, own, strict=False):
                    yield slots[term.variance], slot, Block(rows, unpacked(slope))
            for k, parameter in enumerate(term.shape[1:], 1):
                value = parameter.moved(covariance[parameter], _DIFFERENCE)
                near = covariance.changed({parameter: value})
                moved = solver.slopes(near, term, ground, solver.unit(near, term, ground))
                for j in range(k + 1):
                    change = unpacked(moved[j] - own[j])
                    yield shape[j], shape[k], Block(rows, change, size / _DIFFERENCE)

    def _inverse(self) -> Floats:
        """The lower triangle of Σ⁻¹."""
        inverse: Floats = self.lower.copy("F")
        lapack("dpotri", b"L", len(inverse), inverse, len(inverse))
        return inverse

    def _inverse_lower(self) -> Floats:
        inverse: Floats = self.lower.copy("F")
        lapack("dtrtri", b"L", b"N", len(inverse), inverse, len(inverse))
        return inverse


def _times(derived: Derived, parts: list[tuple[int, Part]], values: Floats) -> Floats:
    """Each derivative of Σ times the values, (slot, site, column)."""
    moved = np.zeros((len(derived.places), *values.shape))
    for slot, part in parts:
        moved[slot, part.rows] += part.times(values)
    return moved
