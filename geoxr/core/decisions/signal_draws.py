"""What the true values at a cell may be, given the maps.

A rule reads one cell at a time, so only the distribution at each cell matters, and not how the
errors of different cells go together. Sobol' points stand for it, which need no seed and far fewer
draws than random ones. See "Prescriptions" in `docs/methods.md`.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Floats, Integers

# Of the quadrature over the nugget. Three are exact after a square root, and a log needs none.
_NODES = 3


@dataclass(frozen=True, eq=False)
class Signal:
    """A map on the modelled scale, with the standard deviations of its signal and of a sample."""

    mean: Floats
    signal_sd: Floats
    sd: Floats
    transform: Transform

    def at(self, cells: Integers, scores: Floats) -> Floats:
        """The mean of a sample in own units, on (score, cell), were the signal at these scores."""
        spread = self.signal_sd[cells]
        nugget = np.sqrt(np.maximum(self.sd[cells] ** 2 - spread**2, 0))
        return self.transform.mean(self.mean[cells] + scores[:, None] * spread, nugget, _NODES)


def normal_scores(count: int, correlation: Floats) -> Floats:
    """Evenly spread normal scores on (variable, draw), with exactly this correlation.

    `count` is a power of two.
    """
    points = scipy.stats.qmc.Sobol(len(correlation), scramble=False).random(count)
    scores = scipy.special.ndtri(points.T + 0.5 / count)
    white = np.linalg.solve(np.linalg.cholesky(scores @ scores.T / count), scores)
    roots, vectors = np.linalg.eigh(correlation)
    colored: Floats = (vectors * np.sqrt(np.maximum(roots, 0))) @ vectors.T @ white
    return colored
