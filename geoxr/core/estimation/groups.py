"""The exact likelihood of a group of sites, at one range and many nugget ratios."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation import tridiagonal
from geoxr.core.model.covariance import Covariance
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.exact import ExactSolver

# A site whose correlations are all below this changes a log-likelihood by about as little.
_UNCORRELATED = 1e-6


@dataclass(frozen=True, eq=False)
class Group:
    """Sites in the order of their `gaps` to the nearest other.

    At a short range only the first few are then correlated, and the rest need no reduction.
    `root` is that of their weights. `compiled` says that numba is loaded anyway.
    """

    solver: ExactSolver
    gaps: Floats
    columns: Floats
    root: Floats | None
    compiled: bool

    @classmethod
    def of(
        cls,
        sites: Integers,
        points: Floats,
        columns: Floats,
        weights: Floats | None,
        *,
        compiled: bool,
    ) -> Self:
        gaps = scipy.spatial.KDTree(points[sites]).query(points[sites], [2])[0][:, 0]
        sites, gaps = sites[np.argsort(gaps, kind="stable")], np.sort(gaps)
        root = None if weights is None else np.sqrt(weights[sites])
        own = columns[sites] if root is None else columns[sites] * root[:, None]
        return cls(ExactSolver(points[sites]), gaps, own, root, compiled)

    def pieces(self, unit: Covariance, ratios: Floats) -> tuple[Floats, Floats]:
        """log|Σ| and ZᵀΣ⁻¹Z at each ratio, for a partial sill of 1."""
        if self.root is None:
            key = self.solver.points.tobytes(), unit.correlation, unit.range, self.compiled
            reduction, offset = tridiagonal.recalled(key, partial(self._reduced, unit)), 0.0
        else:
            reduction, offset = self._reduced(unit), 2 * np.log(self.root).sum()
        logdet, gram = tridiagonal.shifted(reduction, self.columns, ratios, compiled=self.compiled)
        return logdet - offset, gram

    def _reduced(self, unit: Covariance) -> tridiagonal.Reduction:
        if self.compiled:
            from geoxr.core.model.compiled import correlate

            table, points = unit.correlation.tabulated(), self.solver.points
            matrix = correlate(table, unit.range, points, *points.T.copy()).T
        else:
            matrix = self.solver.correlations(unit)
        if self.root is not None:
            matrix *= np.outer(self.root, self.root)
        reach = unit.range * unit.correlation.reach(_UNCORRELATED)
        return tridiagonal.reduced(matrix, max(int(self.gaps.searchsorted(reach)), 1))
