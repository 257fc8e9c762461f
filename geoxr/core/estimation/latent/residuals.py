"""What the trend leaves of counts and limits, with their spatial pattern still in it.

A latent value's posterior mean is smooth whatever the data, and its pseudo-observation may be far
off, so a variogram can use neither. See "Checking the predictions" in `docs/counts.md`.
"""

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.observations.interface import Observations
from geoxr.core.model.parameters import Values
from geoxr.core.runtime.arrays import Floats

# So many simulated rows give a variance to about 2%.
_SIMULATED = 10_000


def normal_scores(fitted: Fitted, trend: Floats) -> Floats:
    """The mean of each row's randomized quantile residual, given the trend and no other row."""
    assert fitted.field.observed is not None
    return _scores(fitted.field.observed, trend, _latent_variance(fitted), fitted.covariance)


def _latent_variance(fitted: Fitted) -> Floats:
    """Of each row's latent value about the trend."""
    rows, covariance = fitted.field.rows, fitted.covariance
    own = covariance.diagonal(rows) - rows.column("working") + covariance.new_noise(rows, 0.0)
    total = own + covariance.by_row("partial_sill", rows) + covariance.level_variances.sum()
    variance: Floats = np.maximum(total, 1e-12)
    return variance


def carried_over(fitted: Fitted, trend: Floats) -> tuple[float, float]:
    """The variance of the `normal_scores`, and their covariance for each unit of the latent one.

    To first order that is the squared slope of a score on its latent value. Both are simulated.
    """
    observed, generator = fitted.field.observed, np.random.default_rng(0)
    assert observed is not None
    rows = generator.integers(len(trend), size=_SIMULATED)
    trend, variance = trend[rows], _latent_variance(fitted)[rows]
    latent = np.sqrt(variance) * generator.standard_normal(_SIMULATED)
    drawn = observed.take(rows).draw(trend + latent, fitted.covariance, generator)
    scores = _scores(drawn, trend, variance, fitted.covariance)
    return float(np.mean(scores**2)), float(scores @ latent / (latent @ latent)) ** 2


def _scores(observed: Observations, mean: Floats, variance: Floats, parameters: Values) -> Floats:
    """A standard normal's mean over each row's span of chances."""
    low, high = np.clip(observed.chances(mean, variance, parameters), 1e-12, 1 - 1e-12)
    first, last = scipy.stats.norm.pdf(scipy.special.ndtri([low, high]))
    wide = high - low > 1e-9
    middle = scipy.special.ndtri((low + high) / 2)
    return np.where(wide, (first - last) / np.where(wide, high - low, 1.0), middle)
