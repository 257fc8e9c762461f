"""Restricted likelihood-ratio tests that a random term has no variance.

Zero is on the variance's bound, so the statistic is referred to an equal mixture of 0 and χ² on one
degree of freedom (Self and Liang 1987). See "Tests and intervals" in `docs/methods.md`.
"""

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_again
from geoxr.core.estimation.maximum import NO_GAIN
from geoxr.core.model.parameters import Parameter


def variance_test(fitted: Fitted, variance: Parameter) -> tuple[float, float]:
    """The statistic and the p-value, for a fit by REML. Both are NaN if the variance is held."""
    if not fitted.model.estimates(variance):
        return np.nan, np.nan
    gain = 0.0
    if fitted.covariance[variance]:
        model, start = fitted.model.holding({variance: 0.0}), fitted.covariance
        without = Fitted(fitted.field, model, fitted.solver, start.changed({variance: 0.0}))
        gain = fitted.loglik - estimate_again(without, fitted.field, fitted.solver).loglik
    return (2 * gain, scipy.special.chdtrc(1, 2 * gain) / 2) if gain > NO_GAIN else (0.0, 1.0)
