"""The exact likelihood of a patch of sites, at one signal and many ratios of noise to it.

One reduction to a tridiagonal matrix serves all the ratios (Golub and Van Loan 2013, section
8.3.1). See "Estimation" in `docs/methods.md`.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation import tridiagonal
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.model.terms.spatial import stretch
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.dense import DenseSolver
from geoxr.core.solvers.matrices import Block, product

# A site whose correlations are all below this changes a log-likelihood by about as little.
_UNCORRELATED = 1e-6


@dataclass(frozen=True, eq=False)
class Patch:
    """Sites in the order of their `gaps` to the nearest other.

    At a short range only the first few are then correlated, and the rest need no reduction.
    `root` is that of their weights. `compiled` says that numba is loaded anyway.
    """

    solver: DenseSolver
    gaps: Floats
    columns: Floats
    root: Floats | None
    compiled: bool

    @classmethod
    def of(
        cls,
        rows: Rows,
        like: Covariance,
        columns: Floats,
        weights: Floats | None,
        *,
        compiled: bool,
    ) -> Self:
        """From rows on one ground, and a covariance with the anisotropy that is to be held."""
        points = stretch(rows.points, like.anisotropy)
        gaps = scipy.spatial.KDTree(points).query(points, [2])[0][:, 0]
        order = np.argsort(gaps, kind="stable")
        root = None if weights is None else np.sqrt(weights[order])
        own = columns[order] if root is None else columns[order] * root[:, None]
        rows = Rows(points, cells=rows.cells).take(order)
        return cls(DenseSolver(rows), gaps[order], own, root, compiled)

    def pieces(
        self, signal: Covariance, ratios: Floats, columns: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """log|Σ| and ZᵀΣ⁻¹Z at each ratio, for an isotropic signal whose partial sill is 1."""
        if self.root is None:
            key = self.solver.rows.points.tobytes(), signal, self.compiled
            reduction, offset = tridiagonal.recalled(key, partial(self._reduced, signal)), 0.0
        else:
            reduction, offset = self._reduced(signal), 2 * np.log(self.root).sum()
        columns = self.columns if columns is None else columns
        logdet, gram = tridiagonal.shifted(reduction, columns, ratios, compiled=self.compiled)
        return logdet - offset, gram

    def projected(
        self, signal: Covariance, ratios: Floats, contrasts: Floats, columns: Floats, trend: bytes
    ) -> tuple[Floats, Floats]:
        """The same for KᵀΣK, where K has orthonormal `contrasts` that `columns` are taken on.

        `trend` has the bytes of the columns that K is orthogonal to.
        """

        def reduce() -> tridiagonal.Reduction:
            lower = Block(slice(None), np.asfortranarray(self._matrix(signal)))
            return tridiagonal.reduced(product(contrasts.T, lower.times(contrasts)))

        key = self.solver.rows.points.tobytes(), signal, self.compiled, trend
        reduction = tridiagonal.recalled(key, reduce) if self.root is None else reduce()
        return tridiagonal.shifted(reduction, columns, ratios, compiled=self.compiled)

    def _reduced(self, signal: Covariance) -> tridiagonal.Reduction:
        coupled = None
        if signal.structures:
            longest = max(each.range for each in signal.structures)
            reach = longest * signal.correlation.reach(_UNCORRELATED)
            coupled = max(int(self.gaps.searchsorted(reach)), 1)
        return tridiagonal.reduced(self._matrix(signal), coupled)

    def _matrix(self, signal: Covariance) -> Floats:
        if self.compiled and (structure := signal.structure):
            from geoxr.core.model.compiled import correlate

            table, points = structure.correlation.tabulated(), self.solver.rows.points
            matrix = correlate(table, structure.range, points, *points.T.copy()).T
        else:
            matrix = self.solver.signal(signal)
        if self.root is not None:
            matrix *= np.outer(self.root, self.root)
        return matrix
