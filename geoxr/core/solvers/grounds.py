"""The solver for independent pieces of ground, whose Σ is block diagonal.

Its cost grows linearly with their number. See "Solvers" in `docs/methods.md`.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Smoother, Solver
from geoxr.core.solvers.matrices import Support, compact, square

# An exact climb takes second derivatives while they are no more numbers than this.
_MOST_SECOND = 2e6


class GroundsSolver(Solver):
    """See `Solver`. Each ground has a solver of its own."""

    def __init__(self, rows: Rows, solvers: Mapping[int, Solver], neighbors: int | None) -> None:
        self._rows = {ground: compact(own) for ground, own in rows.by_ground.items()}
        self._solvers, self.neighbors = solvers, neighbors
        self._has_second = neighbors is None and rows.response is None
        self.metric = next(iter(solvers.values())).metric

    def with_working(self, variances: Floats) -> Self:
        other = copy.copy(self)
        other._solvers = {
            ground: solver.with_working(variances[self._rows[ground]])
            for ground, solver in self._solvers.items()
        }
        return other

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> "GroundsFactor":
        factors = {
            ground: solver.factor(covariance.on(ground), self._part(weights, ground))
            for ground, solver in self._solvers.items()
        }
        return GroundsFactor(factors, self._rows, covariance)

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
        (n, q), k = columns.shape, len(covariance.parameters)
        second |= climbing and self._has_second and (k * q) ** 2 < _MOST_SECOND
        shapes = {"logdet": "", "gram": "cc", "logdet1": "p", "gram1": "pcc", "traces": "pp"}
        shapes |= {"logdet2": "pp", "gram2": "ppcc"} if second else {}
        sizes = {"p": k, "c": q}
        whole = {name: np.zeros([sizes[axis] for axis in axes]) for name, axes in shapes.items()}
        for ground, solver in self._solvers.items():
            used, values = _nonzero(columns[self._rows[ground]])
            own = covariance.on(ground), values, self._part(weights, ground)
            jet = solver.jet(*own, second=second, sampled=sampled)
            places = {"p": covariance.sum.places(ground), "c": used}
            for name, axes in shapes.items():
                whole[name][np.ix_(*(places[axis] for axis in axes))] += getattr(jet, name)
        pieces: dict[str, Any] = whole | {"logdet": float(whole["logdet"])}
        return Jet(n, **pieces)

    def _part(self, weights: Floats | None, ground: int) -> Floats | None:
        return None if weights is None else weights[self._rows[ground]]


@dataclass(frozen=True, eq=False)
class GroundsFactor:
    """See `Factor`."""

    factors: Mapping[int, Factor]
    rows: Mapping[int, Support]
    covariance: Covariance

    @property
    def logdet(self) -> float:
        return sum(factor.logdet for factor in self.factors.values())

    @property
    def spatial(self) -> "GroundsFactor":
        factors = {ground: own.spatial for ground, own in self.factors.items()}
        return GroundsFactor(factors, self.rows, self.covariance)

    def scaled(self, factor: float) -> "GroundsFactor":
        factors = {ground: own.scaled(factor) for ground, own in self.factors.items()}
        return GroundsFactor(factors, self.rows, self.covariance.scaled(factor))

    def whiten(self, values: Floats) -> Floats:
        return self._each(lambda own, part: own.whiten(part), values)

    def color(self, values: Floats, *, transposed: bool = False) -> Floats:
        return self._each(lambda own, part: own.color(part, transposed=transposed), values)

    def solve(self, values: Floats) -> Floats:
        return self._each(lambda own, part: own.solve(part), values)

    def solve_derivatives(self, values: Floats) -> Floats:
        moved, sites = (
            np.zeros((len(self.covariance.parameters), *values.shape)),
            range(len(values)),
        )
        for ground, factor in self.factors.items():
            rows = np.array(sites)[self.rows[ground]]
            used, part = _nonzero(values[rows])
            at = np.ix_(self.covariance.sum.places(ground), rows, np.array(used))
            moved[at] = factor.solve_derivatives(part)
        return moved

    def dense(self) -> Floats:
        blocks = {ground: factor.dense() for ground, factor in self.factors.items()}
        matrix = np.zeros([sum(map(len, blocks.values()))] * 2)
        for ground, block in blocks.items():
            matrix[square(self.rows[ground])] = block
        return matrix

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        errors, variance = np.empty(columns.shape), np.empty(len(columns))
        for ground, rows in self.rows.items():
            errors[rows], variance[rows] = self.factors[ground].leave_one_out(columns[rows])
        return errors, variance

    def smoother(self, columns: Floats, targets: int) -> Smoother:
        own = {g: f.smoother(columns[self.rows[g]], targets) for g, f in self.factors.items()}
        return _GroundsSmoother(own, columns.shape[1])

    def _each(self, operation: Callable[[Factor, Floats], Floats], values: Floats) -> Floats:
        result = np.zeros(values.shape)
        for ground, rows in self.rows.items():
            used, part = _nonzero(values[rows])
            at = (rows, used) if isinstance(rows, slice) else np.ix_(rows, np.array(used))
            result[at] = operation(self.factors[ground], part)
        return result


@dataclass(frozen=True, eq=False)
class _GroundsSmoother:
    smoothers: Mapping[int, Smoother]
    width: int

    def __call__(self, targets: Rows) -> tuple[Floats, Floats]:
        smoothed, explained = np.zeros((len(targets), self.width)), np.zeros(len(targets))
        for ground, own in targets.by_ground.items():
            if ground in self.smoothers:
                smoothed[own], explained[own] = self.smoothers[ground](targets.alone(ground))
        return smoothed, explained


def _nonzero(values: Floats) -> tuple[list[int], Floats]:
    """The columns that a ground needs. Those of the other grounds' coefficients are zero there."""
    used = np.flatnonzero(values.any(axis=0)).tolist() or [0]
    return used, np.ascontiguousarray(values[:, used])
