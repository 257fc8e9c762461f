"""Telling a skewed response from outliers.

Both give the residuals heavy tails, but their remedies differ. Down-weighting the long side of a
skewed response moves the whole map, and no transform tames a few wild values. So the two
explanations compete in likelihood, with the correlation held.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core import moments
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.sitewise.local_median import robust_scale
from geoxr.core.runtime.arrays import Floats

# A log's origin is tried this far beyond the short side's last value, in units of that value's
# distance from the mean. Nearer than the first, the likelihood would reward that one value.
_MARGINS = (0.03, 0.1, 0.3, 1.0, 3.0)
# Outliers are at most this share of the sites. A larger group could stand in for a long tail.
_MOST_OUTLIERS = 0.15
# The log-likelihood that a log must gain to be worth a word, and that it must gain without the
# wildest site.
_WORTH, _WORTH_WITHOUT = 5.0, 2.0
# With ordinary tails it must also gain this much for each site, which narrows errors by a tenth.
_WORTH_EACH = 0.1
# The plain log is easier to read than a shifted one, and is preferred from this share of its gain.
_ENOUGH = 0.6


@dataclass(frozen=True)
class Skew:
    """A long tail on the high `side`, 1, or the low, −1, which log(side · (y − origin)) removes."""

    side: int
    origin: float


def find(gaussian: Fitted) -> Skew | None:
    """The skew of a response, if it is plain, and explains the residuals better than outliers."""
    field, whitened = gaussian.field, gaussian.whitened()
    heavy = moments.has_heavy_tails(whitened)
    if not heavy and abs(moments.shape(gaussian.residual)["skewness"]) < 1:
        return None
    y, wildest = field.y, np.arange(field.n) == np.abs(gaussian.residual).argmax()
    # The last column takes the wildest site out of the fit.
    basis = np.linalg.qr(gaussian.factor.whiten(np.column_stack([field.basis, wildest])))[0]

    def logliks(values: Floats, log_slope: Floats) -> Floats:
        """With every site, and without the wildest."""
        white = gaussian.factor.whiten(values[:, None])[:, 0]
        along = basis.T @ white
        squares = ((white - basis @ along) ** 2).sum() + np.array([along[-1] ** 2, 1e-300])
        counts = np.array([field.n, field.n - 1])
        both: Floats = [log_slope.sum(), log_slope[~wildest].sum()] - counts / 2 * np.log(squares)
        return both

    skews = [
        Skew(side, float(end - margin * (y.mean() - end)))
        for side, end in ((1, y.min()), (-1, y.max()))
        for margin in _MARGINS
    ]
    simple = Skew(1, 0.0)
    plain, gains = logliks(y, np.zeros(field.n)), {}
    for skew in skews + [simple] * bool(y.min() > 1e-9 * y.max()):
        logs = np.log(skew.side * (y - skew.origin))
        gains[skew] = logliks(logs, -logs) - plain
    best = max(gains, key=lambda skew: gains[skew][0])
    least = _WORTH if heavy else max(_WORTH, _WORTH_EACH * field.n)
    without = max(gain[1] for skew, gain in gains.items() if skew.side == best.side)
    if gains[best][0] < least or without < _WORTH_WITHOUT:
        return None
    # The outliers have more parameters than the log, and pay BIC's charge for one.
    if gains[best][0] < _outlier_gain(whitened) - math.log(field.n) / 2:
        return None
    return simple if simple in gains and gains[simple][0] > _ENOUGH * gains[best][0] else best


def _outlier_gain(residual: Floats) -> float:
    """What a normal sample's log-likelihood gains from a second, smaller and wider group, by EM."""
    # Quantiles stand for a large sample, and keep its extremes.
    count = len(residual)
    z = np.sort(residual) - np.median(residual)
    edges = np.unique(np.round(count * np.sin(np.linspace(0, np.pi / 2, 4000)) ** 2).astype(int))
    size = np.diff(edges)
    z = np.add.reduceat(z, edges[:-1]) / size

    def spread(weights: Floats) -> tuple[Floats, float]:
        squares = (z - np.average(z, weights=weights)) ** 2
        return squares, float(np.average(squares, weights=weights))

    total = spread(size)[1]
    beyond = min(3 * robust_scale(residual - np.median(residual)), 0.99 * np.abs(z).max())
    odd = np.where(np.abs(z) > beyond, 0.999, 0.001)
    for _ in range(40):
        share = min(float(odd @ size) / count, _MOST_OUTLIERS)
        (near, narrow), (far, wide) = spread(size * (1 - odd)), spread(size * odd + 1e-300)
        narrow += 1e-6 * total
        wide = max(wide, narrow)
        outlying = math.log(max(share, 1e-300)) - 0.5 * (math.log(wide) + far / wide)
        either = np.logaddexp(
            math.log1p(-share) - 0.5 * (math.log(narrow) + near / narrow), outlying
        )
        odd = np.exp(outlying - either)
    return float(either @ size) + count / 2 * (math.log(total) + 1)
