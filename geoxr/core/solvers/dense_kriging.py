"""Simple kriging from all the sites.

It runs in dask's threads, so it uses products that release the GIL. See "Kriging" in
`docs/methods.md`.
"""

from dataclasses import dataclass

import numpy as np

from geoxr.core.model import geometry
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.model.terms.spatial import Structure, stretch
from geoxr.core.runtime.arrays import CACHED, Floats, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.runtime.linalg import blas
from geoxr.core.solvers import chebyshev
from geoxr.core.solvers.interface import Smoother

# With more pairs of a target and a site than this, the compiled correlation repays its loading.
_COMPILED_PAIRS = 30_000_000
# A tile has this many targets at most, and saves time only with at least this many sites.
_TILE_TARGETS, _TILE_SITES = 2100, 150
# A site is far from a tile when its correlation can be interpolated there to within this.
_TOLERANCE = 1e-10
# Σ⁻¹ magnifies that error. This is the largest diagonal entry allowed in it, for a sill of 1.
_MAGNIFICATION = 1e3


def dense_smoother(
    sites: Rows, covariance: Covariance, inverse_lower: Floats, solved: Floats, targets: int
) -> Smoother:
    """See `Smoother`. It takes L⁻¹ and Σ⁻¹Z, and about how many targets there will be."""
    if (structure := covariance.structure) is None:
        return _AnyTerms(sites, covariance, inverse_lower, solved)
    points = stretch(sites.points, structure.anisotropy)
    return TiledSmoother(points, structure, inverse_lower, solved, targets)


@dataclass(frozen=True, eq=False)
class _AnyTerms:
    sites: Rows
    covariance: Covariance
    inverse_lower: Floats
    solved: Floats

    def __call__(self, targets: Rows) -> tuple[Floats, Floats]:
        smoothed, explained = np.empty((len(targets), self.solved.shape[1])), np.empty(len(targets))
        for rows in blocks(len(targets), max(4 * CACHED // len(self.sites), 64)):
            cross = self.covariance.signal(targets.take(rows), self.sites)
            smoothed[rows] = cross @ self.solved
            _whiten(self.inverse_lower, cross)
            explained[rows] = np.vecdot(cross, cross)
        return smoothed, explained


@dataclass(frozen=True, eq=False)
class TiledSmoother:
    """The fast path for one structure. `points` are in the coordinates in which it is isotropic."""

    points: Floats
    structure: Structure
    inverse_lower: Floats
    solved: Floats
    targets: int

    def __call__(self, places: Rows) -> tuple[Floats, Floats]:
        targets = stretch(places.points, self.structure.anisotropy)
        result = np.empty((len(targets), self.solved.shape[1] + 1))
        if len(targets) < 3 * chebyshev.NODES or not self._suits_tiles:
            result[:] = self._direct(targets)
        else:
            for rows in geometry.patches(targets, _TILE_TARGETS, len(targets)):
                found = self._interpolated(targets[rows])
                result[rows] = self._direct(targets[rows]) if found is None else found
        sill = self.structure.sill
        return sill * result[:, :-1], sill**2 * result[:, -1]

    @lazy
    def _suits_tiles(self) -> bool:
        if len(self.points) < _TILE_SITES or not self.structure.correlation.smooth:
            return False
        precision = np.einsum("ij,ij->j", self.inverse_lower, self.inverse_lower)
        return bool(self.structure.sill * precision.max() < _MAGNIFICATION)

    def _direct(self, targets: Floats) -> Floats:
        """cᵀΣ⁻¹Z and ‖L⁻¹c‖² side by side, where c is a target's correlation with each site."""
        result = np.empty((len(targets), self.solved.shape[1] + 1))
        for rows in blocks(len(targets), 512):
            cross = self._correlations(targets[rows], self.points)
            result[rows, :-1] = cross @ self.solved
            _whiten(self.inverse_lower, cross)
            result[rows, -1] = np.vecdot(cross, cross)
        return result

    def _interpolated(self, targets: Floats) -> Floats | None:
        """The same for a compact group of targets, or None where that would save nothing.

        Split c into the near sites' part a and the far sites' part b, and let QR be the near
        columns of L⁻¹. With w = L⁻¹b, ‖L⁻¹c‖² = ‖Ra + Qᵀw‖² + ‖w − QQᵀw‖². All that comes from b
        is smooth over the tile, so it is computed at the nodes alone.
        """
        n, box = len(self.points), chebyshev.Tile.around(targets)
        near = box.touches(self.points)
        if near.sum() > n / 10:
            return None
        far = self._correlations(box.nodes, self.points)
        near |= chebyshev.error(far) > _TOLERANCE
        if near.sum() > n / 4:
            return None
        far[:, near] = 0.0
        smoothed = far @ self.solved
        _whiten(self.inverse_lower, far)
        basis, upper = np.linalg.qr(self.inverse_lower[:, near])
        within = far @ basis
        far -= within @ basis.T
        result, within = np.hsplit(
            box.interpolate(np.column_stack([smoothed, np.vecdot(far, far), within]), targets),
            [smoothed.shape[1] + 1],
        )
        cross = self._correlations(targets, self.points[near])
        within = within + cross @ upper.T
        result[:, :-1] += cross @ self.solved[near]
        result[:, -1] += np.vecdot(within, within)
        return result

    def _correlations(self, targets: Floats, sites: Floats) -> Floats:
        correlation, reach = self.structure.correlation, self.structure.range
        if len(self.points) * self.targets > _COMPILED_PAIRS:
            from geoxr.core.model.compiled import correlate

            x, y = np.ascontiguousarray(sites.T)
            return correlate(correlation.tabulated(), reach, np.ascontiguousarray(targets), x, y)
        cross = np.empty((len(targets), len(sites)))
        for part in blocks(len(cross), CACHED // max(len(sites), 1)):
            cross[part] = correlation(geometry.distances(targets[part], sites) * (1 / reach))
        return cross


def _whiten(inverse_lower: Floats, cross: Floats) -> None:
    """Multiply each row by L⁻¹, in place."""
    n, lower = len(inverse_lower), np.asfortranarray(inverse_lower)
    blas("dtrmm", b"L", b"L", b"N", b"N", n, len(cross), np.ones(1), lower, n, cross, n)
