"""What the site-wise weights took from a hot spot, as a surface that is added to the map."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.observations.heavy_tails import Noise
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers

# A place blends this many of its nearest sites. More would blur a hot spot's edge.
_BLENDED = 6
# Where no other site says otherwise, a hot site fades out over this many of its own spacings.
_REACH = 3.0
# The sites that are kept around each hot one, which are all that can be blended with it.
_SURROUNDING = 40


@dataclass(frozen=True, eq=False)
class HotSpotSurface:
    """The hot sites' errors, interpolated by inverse distance with zeros at the other sites.

    The weights fall to zero at the nearest site that is not blended.
    So the surface is continuous, and is exactly zero away from the hot spots.
    """

    tree: "scipy.spatial.KDTree"
    sites: Integers
    heights: Floats
    reach: Floats
    noise: Floats

    @classmethod
    def of(cls, fitted: Fitted) -> Self | None:
        if fitted.sites is None or not fitted.sites.hot_spot.any():
            return None
        points, hot = fitted.field.rows.places, fitted.sites.hot_spot
        count = min(_SURROUNDING, len(points))
        gaps, near = scipy.spatial.KDTree(points).query(points[hot], k=count)
        sites, reach = np.unique(near), np.ones(len(points))
        # Replicates at a site's own place say nothing of the spacing.
        spacing = np.minimum((gaps == 0).sum(axis=1) * 4, count - 1)
        reach[hot] = np.maximum(gaps[np.arange(len(gaps)), spacing], fitted.field.extent.smallest)
        heights = np.where(hot, fitted.site_errors, 0.0)
        tree = scipy.spatial.KDTree(points[sites])
        noise = Noise(fitted.model.family, fitted.noise).core
        return cls(tree, sites, heights[sites], _REACH * reach[sites], noise[sites])

    def __call__(self, targets: Rows) -> Floats:
        """The height at each place, and the variance that it adds, (2, target)."""
        return self._blend(*self.tree.query(targets.places, k=_BLENDED + 1))

    def left_out(self, count: int) -> Floats:
        """The same at each of the field's sites, from the other sites."""
        gaps, near = self.tree.query(self.tree.data, k=_BLENDED + 2)
        own = near == np.arange(len(near))[:, None]
        own[~own.any(axis=1), -1] = True
        result = np.zeros((2, count))
        result[:, self.sites] = self._blend(*(a[~own].reshape(len(a), -1) for a in (gaps, near)))
        return result

    def _blend(self, gaps: Floats, near: Integers) -> Floats:
        gaps = gaps + 1e-9 * self.reach.max()
        weights = (1 / gaps - 1 / (1.000001 * gaps[:, -1:])) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        fading = np.maximum(1 - (gaps / self.reach[near]) ** 4, 0.0) ** 2 * (
            self.heights[near] != 0
        )
        heights = self.heights[near] * fading
        mean = np.vecdot(weights, heights)
        # The edge may lie anywhere between a hot site and an ordinary one.
        variance = np.vecdot(weights, (heights - mean[:, None]) ** 2)
        return np.array([mean, variance + np.vecdot(weights**2, self.noise[near] * fading)])
