"""What the trend leaves of counts and limits, with their spatial pattern still in it.

A latent value's posterior mean is smooth whatever the data, and its pseudo-observation may be far
off, so a variogram can use neither. See "Checking the predictions" in `docs/maps.md`.
"""

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.observations.interface import Observations
from geoxr.core.model.parameters import Values
from geoxr.core.runtime.arrays import Floats

# So many simulated rows give a variance to about 2%.
_SIMULATED = 10_000


def scaled_scores(fitted: Fitted, trend: Floats) -> tuple[Floats, float]:
    """Residuals that covary as the latent values do, to first order, and their added variance.

    Each is its row's normal score given the trend, over the slope of such a score on the latent
    value. That slope and the scores' variance are simulated.
    """
    observed, parameters = fitted.field.observed, fitted.covariance
    assert observed is not None
    variance, generator = _latent_variance(fitted), np.random.default_rng(0)
    found = _scores(observed, trend, variance, parameters)
    rows = generator.integers(len(trend), size=_SIMULATED)
    trend, variance = trend[rows], variance[rows]
    latent = trend + np.sqrt(variance) * generator.standard_normal(_SIMULATED)
    drawn = observed.take(rows).draw(latent, parameters, generator)
    scores, match = (
        _scores(drawn, trend, variance, parameters),
        drawn.match(trend, variance, parameters),
    )
    # This form of the slope, by the likelihood's own, holds for a latent variance of 0 too.
    slope = np.mean(scores * (match.response - trend) / (variance + match.variance))
    return found / slope, max(float(np.mean(scores**2) / slope**2 - variance.mean()), 0.0)


def _latent_variance(fitted: Fitted) -> Floats:
    """Of each row's latent value about the trend."""
    rows, covariance = fitted.field.rows, fitted.covariance
    own = covariance.diagonal(rows) - rows.column("working") + covariance.new_noise(rows, 0.0)
    total = own + covariance.by_row("partial_sill", rows) + covariance.level_variances.sum()
    variance: Floats = np.maximum(total, 1e-12)
    return variance


def _scores(observed: Observations, mean: Floats, variance: Floats, parameters: Values) -> Floats:
    """A standard normal's mean over each row's span of chances."""
    low, high = np.clip(observed.chances(mean, variance, parameters), 1e-12, 1 - 1e-12)
    first, last = scipy.stats.norm.pdf(scipy.special.ndtri([low, high]))
    wide = high - low > 1e-9
    middle = scipy.special.ndtri((low + high) / 2)
    scores: Floats = np.where(wide, (first - last) / np.where(wide, high - low, 1.0), middle)
    return scores
