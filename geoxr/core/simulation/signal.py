"""Unconditional draws of the signal, at the sites and the targets together.

Correlated responses are mixtures of independent fields, so a place is drawn once for them all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.model.terms.spatial import Metric
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.choice import solver_for
from geoxr.core.solvers.interface import Factor, Solver

# Up to this many places the draw is exact, and loads no compiled code.
EXACT_PLACES = 1000
_NEIGHBORS = 30


@dataclass(frozen=True, eq=False)
class Places:
    """The `rows` at which fields are drawn. Rows of several responses are each `at` one of them."""

    rows: Rows
    metric: Metric
    response: Integers | None = None
    at: Integers | None = None

    @classmethod
    def of(cls, sites: Rows, targets: Rows, metric: Metric) -> Self:
        rows = sites.followed_by(targets)
        plain = replace(
            rows, levels=(), spread=None, known=None, measured=None, passes=None, working=None
        )
        if rows.response is None:
            return cls(plain, metric)
        _, first, at = np.unique(place_keys(rows), return_index=True, return_inverse=True)
        return cls(
            replace(plain, response=None, sample=None).take(first), metric, rows.response, at
        )

    def __len__(self) -> int:
        return len(self.rows if self.at is None else self.at)

    @lazy
    def solver(self) -> Solver:
        neighbors = None if len(self.rows) <= EXACT_PLACES else _NEIGHBORS
        return solver_for(self.rows, neighbors, self.metric)


@dataclass(frozen=True, eq=False)
class Signal:
    """The factor of each of `Covariance.sources`, with its loadings."""

    places: Places
    sources: list[tuple[Factor, Floats]]

    @classmethod
    def of(cls, places: Places, covariance: Covariance) -> Self:
        each = covariance.sources()
        return cls(places, [(_factor(places.solver, own), loadings) for own, loadings in each])

    def __call__(self, normals: Callable[[int], Floats], draws: int) -> Floats:
        """Draws on (row, draw). `normals` gives so many rows of standard normal numbers."""
        places, total = self.places, np.zeros((len(self.places), draws))
        for factor, loadings in self.sources:
            for column in loadings.T:
                field = factor.color(normals(len(places.rows)))
                total += (
                    field if places.at is None else field[places.at] * column[places.response, None]
                )
        return total


def place_keys(rows: Rows) -> Integers:
    """A number for each row, which those at one place on one ground have in common."""
    _, points = np.unique(rows.points[:, 0] + 1j * rows.points[:, 1], return_inverse=True)
    keys: Integers = points + len(rows) * rows.column("ground")
    return keys


def _factor(solver: Solver, covariance: Covariance) -> Factor:
    """The factor of the signal alone. A very smooth one takes the least jitter that it needs."""
    jitter = JITTER
    while True:
        try:
            factor = solver.factor(
                covariance.changed(
                    dict.fromkeys(covariance.sum.nuggets, jitter * covariance.partial_sill)
                )
            )
            if np.isfinite(factor.logdet):
                return factor
        except np.linalg.LinAlgError:
            if jitter > 1e-3:
                raise
        jitter *= 100
