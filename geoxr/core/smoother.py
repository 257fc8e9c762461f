"""Simple kriging from all the sites.

It runs in dask's threads, so it uses products that release the GIL.
"""

from dataclasses import dataclass

import numpy as np

from geoxr.core.arrays import CACHED, Floats, blocks
from geoxr.core.geometry import distances
from geoxr.core.model import Covariance
from geoxr.core.routines import blas

# With more pairs of a target and a site than this, the compiled correlation repays its loading.
_COMPILED_PAIRS = 30_000_000


@dataclass(frozen=True, eq=False)
class DenseSmoother:
    """See `Smoother`. It holds L⁻¹ and Σ⁻¹Z."""

    points: Floats
    covariance: Covariance
    inverse_lower: Floats
    solved: Floats
    targets: int

    def __call__(self, targets: Floats) -> tuple[Floats, Floats]:
        smoothed, explained = np.empty((len(targets), self.solved.shape[1])), np.empty(len(targets))
        n, lower, one = len(self.points), np.asfortranarray(self.inverse_lower), np.ones(1)
        for rows in blocks(len(targets), 512):
            cross = self._correlations(targets[rows])
            smoothed[rows] = cross @ self.solved
            # Each row is whitened in place.
            blas("dtrmm", b"L", b"L", b"N", b"N", n, len(cross), one, lower, n, cross, n)
            explained[rows] = np.vecdot(cross, cross)
        sill = self.covariance.partial_sill
        return sill * smoothed, sill**2 * explained

    def _correlations(self, targets: Floats) -> Floats:
        correlation, reach = self.covariance.correlation, self.covariance.reach
        if len(self.points) * self.targets > _COMPILED_PAIRS:
            from geoxr.core.compiled import correlate

            x, y = np.ascontiguousarray(self.points.T)
            return correlate(correlation.tabulated(), reach, np.ascontiguousarray(targets), x, y)
        cross = np.empty((len(targets), len(self.points)))
        for part in blocks(len(cross), CACHED // len(self.points)):
            cross[part] = correlation(distances(targets[part], self.points) * (1 / reach))
        return cross
