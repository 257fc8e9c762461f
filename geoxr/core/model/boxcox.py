"""Box and Cox's transform, z = (y^λ − 1)/λ, which is log y at λ = 0."""

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats


def forward(y: Floats, power: float) -> Floats:
    """z, for a positive y."""
    z: Floats = scipy.special.boxcox(y, power)
    return z


def inverse(z: Floats, power: float) -> Floats:
    """y. Beyond the values that z can take, it is 0 or infinite.

    >>> inverse(np.array([-3.0, 0.0, 2.0]), 0.5).round(9)
    array([0., 1., 4.])
    """
    with np.errstate(divide="ignore", over="ignore"):
        y: Floats = np.exp(np.log1p(np.maximum(power * z, -1.0)) / power if power else z)
    return y
