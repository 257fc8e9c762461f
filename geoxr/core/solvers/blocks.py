"""The solver for independent fields with one covariance, whose Σ is block diagonal."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Metric, Solver, solver_for


def block_rows(sizes: Sequence[int]) -> list[slice]:
    """The rows of each block."""
    return list(itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *sizes]).tolist())))


@dataclass(frozen=True, eq=False)
class BlockSolver:
    """See `Solver`. Each block of `rows` has its own solver."""

    solvers: Sequence[Solver]
    rows: Sequence[slice]
    neighbors: int | None
    metric: Metric

    @classmethod
    def of(
        cls,
        points: Floats,
        neighbors: int | None,
        groups: tuple[Integers, ...],
        metric: Metric,
        sizes: Sequence[int],
    ) -> Self:
        solvers = []
        for rows, size in zip(all_rows := block_rows(sizes), sizes, strict=True):
            levels = tuple(codes[rows] - codes[rows].min() for codes in groups)
            count = neighbors and min(neighbors, size - 1)
            solvers.append(solver_for(points[rows], count, levels, metric))
        return cls(solvers, all_rows, neighbors, solvers[0].metric)

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "BlockFactor":
        factors = [
            solver.factor(covariance, None if weights is None else weights[rows])
            for solver, rows in zip(self.solvers, self.rows, strict=True)
        ]
        return BlockFactor(factors, self.rows)

    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
        rough: bool = False,
    ) -> Jet:
        jets, places = [], []
        for solver, rows in zip(self.solvers, self.rows, strict=True):
            # The other blocks' coefficients have columns of zeros here.
            places.append(own := np.flatnonzero(columns[rows].any(axis=0)))
            part = None if weights is None else weights[rows]
            values = np.ascontiguousarray(columns[rows, own])
            jets.append(solver.jet(covariance, values, part, second=second, rough=rough))

        def total(name: str) -> Any:
            pieces = [getattr(jet, name) for jet in jets]
            if any(piece is None for piece in pieces):
                return None
            if not name.startswith("gram"):
                return sum(pieces)
            whole = np.zeros((*pieces[0].shape[:-2], *[columns.shape[1]] * 2))
            for piece, own in zip(pieces, places, strict=True):
                whole[..., own[:, None], own] += piece
            return whole

        return Jet(**{name: total(name) for name in vars(jets[0])})


@dataclass(frozen=True, eq=False)
class BlockFactor:
    """See `Factor`. Kriging is for each block's own factor."""

    factors: Sequence[Factor]
    rows: Sequence[slice]

    @property
    def logdet(self) -> float:
        return sum(factor.logdet for factor in self.factors)

    def scaled(self, factor: float) -> "BlockFactor":
        return BlockFactor([own.scaled(factor) for own in self.factors], self.rows)

    def whiten(self, values: Floats) -> Floats:
        return self._each(lambda own, part: own.whiten(part), values)

    def color(self, values: Floats, *, transposed: bool = False) -> Floats:
        return self._each(lambda own, part: own.color(part, transposed=transposed), values)

    def solve(self, values: Floats) -> Floats:
        return self._each(lambda own, part: own.solve(part), values)

    def solve_derivatives(self, values: Floats) -> Floats:
        return self._each(lambda own, part: own.solve_derivatives(part), values)

    def dense(self) -> Floats:
        matrix: Floats = scipy.linalg.block_diag(*(factor.dense() for factor in self.factors))
        return matrix

    def _krige(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("Independent fields are kriged one at a time.")

    leave_one_out = smoother = local = _krige

    def _each(self, operation: Callable[[Factor, Floats], Floats], values: Floats) -> Floats:
        """A linear operation on each block, which skips the columns that are zero there."""
        parts = []
        for factor, rows in zip(self.factors, self.rows, strict=True):
            own = np.flatnonzero(values[rows].any(axis=0)).tolist() or [0]
            found = operation(factor, np.ascontiguousarray(values[rows, own]))
            parts.append(part := np.zeros((*found.shape[:-1], values.shape[1])))
            part[..., own] = found
        return np.concatenate(parts, axis=-2)
