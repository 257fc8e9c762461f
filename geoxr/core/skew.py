"""Telling a skewed response from outliers.

Both give the residuals heavy tails, but their remedies differ. Down-weighting the long side of a
skewed response moves the whole map, and no transform tames a few wild values. So the two
explanations compete in likelihood, with the correlation held. See "Skew or outliers" in
docs/methods.md.
"""

import math

import numpy as np
import scipy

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
# Among thousands of sites a log gains enough from less skewness than this, and changes nothing.
_PLAIN = 0.5
# The log, the root and no transform are easier to read than any other power, and are preferred
# from this share of its gain.
_ENOUGH = 0.6
_USUAL_POWERS, _OTHER_POWERS = (1.0, 0.0, 0.5), (-2.0, -1.0, -0.5, 2.0, 3.0)


def long_side(gaussian: Fitted) -> int:
    """1 for a long tail of high values, −1 for one of low values, and 0 for outliers or neither."""
    field, whitened = gaussian.field, gaussian.whitened()
    heavy = moments.has_heavy_tails(whitened)
    if not heavy and abs(moments.shape(gaussian.residual)["skewness"]) < 1:
        return 0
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

    # Shifted and reflected logs can take the shape of any one long tail, so they serve to find it.
    origins = [
        (side, float(end - margin * (y.mean() - end)))
        for side, end in ((1, y.min()), (-1, y.max()))
        for margin in _MARGINS
    ]
    plain, gains = logliks(y, np.zeros(field.n)), {}
    for side, origin in origins + [(1, 0.0)] * bool(y.min() > 1e-9 * y.max()):
        logs = np.log(side * (y - origin))
        gains[side, origin] = logliks(logs, -logs) - plain
    best = max(gains, key=lambda each: gains[each][0])
    if (
        max(best[0] * moments.shape(each)["skewness"] for each in (gaussian.residual, whitened))
        < _PLAIN
    ):
        return 0
    least = _WORTH if heavy else max(_WORTH, _WORTH_EACH * field.n)
    without = max(gain[1] for (side, _), gain in gains.items() if side == best[0])
    if gains[best][0] < least or without < _WORTH_WITHOUT:
        return 0
    # The outliers have more parameters than the log, and pay BIC's charge for one.
    return 0 if gains[best][0] < _outlier_gain(whitened) - math.log(field.n) / 2 else best[0]


def better_power(
    gaussian: Fitted, values: Floats, power: float, least: float, most: float
) -> float | None:
    """A Box–Cox power of positive `values` that is clearly likelier than the fit's own `power`."""
    powers = [power, *(each for each in _USUAL_POWERS + _OTHER_POWERS if least <= each <= most)]
    # With a geometric mean of 1, every power has the same Jacobian (Box and Cox 1964).
    scaled = values / np.exp(np.log(values).mean())
    white = gaussian.factor.whiten(scipy.special.boxcox(scaled[:, None], np.array(powers)))
    basis = np.linalg.qr(gaussian.factor.whiten(gaussian.field.basis))[0]
    squares = ((white - basis @ (basis.T @ white)) ** 2).sum(axis=0)
    gains = dict(zip(powers, len(values) / 2 * np.log(squares[0] / squares), strict=True))
    best = max(gains, key=gains.__getitem__)
    usual = max(gains.keys() & _USUAL_POWERS, key=gains.__getitem__)
    # If the likelihood still rises at the last power, Box–Cox would not remove the tail.
    if best in (_OTHER_POWERS[0], _OTHER_POWERS[-1]) or gains[usual] > _ENOUGH * gains[best]:
        # The root must clearly beat no transform and the log, which are easier to read.
        near = (each for each in _USUAL_POWERS if gains.get(each, 0) > gains[usual] - _WORTH)
        best = next((each for each in near if gains.get(each, 0) >= _WORTH), usual)
    return best if gains[best] >= _WORTH else None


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
