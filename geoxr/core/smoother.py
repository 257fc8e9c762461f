"""Simple kriging from all the sites.

It runs in dask's threads, so it uses numpy's products, which release the GIL.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.arrays import CACHED, Floats, blocks
from geoxr.core.geometry import distances
from geoxr.core.model import Covariance

# With more pairs of a target and a site than this, the compiled correlation repays its loading.
_COMPILED_PAIRS = 30_000_000


@dataclass(frozen=True, eq=False)
class DenseSmoother:
    """See `Smoother`. `panels` are strips of φ₂L⁻ᵀ, cut short where its zeros begin."""

    points: Floats
    covariance: Covariance
    panels: list[Floats]
    solved: Floats
    compiled: bool

    @classmethod
    def of(
        cls,
        points: Floats,
        covariance: Covariance,
        inverse_lower: Floats,
        solved: Floats,
        targets: int,
    ) -> Self:
        """From L⁻¹ and Σ⁻¹Z."""
        n, sill = len(points), covariance.partial_sill
        strips = blocks(n, max(48, n // 8))
        panels = [
            np.ascontiguousarray(sill * inverse_lower[rows, : rows.stop].T) for rows in strips
        ]
        return cls(points, covariance, panels, sill * solved, n * targets > _COMPILED_PAIRS)

    def __call__(self, targets: Floats) -> tuple[Floats, Floats]:
        smoothed, explained = np.empty((len(targets), self.solved.shape[1])), np.zeros(len(targets))
        for rows in blocks(len(targets), 512):
            cross = self._correlations(targets[rows])
            smoothed[rows] = cross @ self.solved
            for panel in self.panels:
                white = cross[:, : len(panel)] @ panel
                explained[rows] += np.einsum("ij,ij->i", white, white)
        return smoothed, explained

    def _correlations(self, targets: Floats) -> Floats:
        correlation, reach = self.covariance.correlation, self.covariance.reach
        if self.compiled:
            from geoxr.core.compiled import correlate

            x, y = np.ascontiguousarray(self.points.T)
            return correlate(correlation.tabulated(), reach, np.ascontiguousarray(targets), x, y)
        cross = np.empty((len(targets), len(self.points)))
        for part in blocks(len(cross), CACHED // len(self.points)):
            cross[part] = correlation(distances(targets[part], self.points) * (1 / reach))
        return cross
