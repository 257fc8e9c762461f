"""Leave-one-out cross-validation and the scores that compare models."""

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.kriging import new_noise
from geoxr.core.runtime.arrays import Floats

# The trimmed RMSE leaves out this share of the errors, the largest.
_TRIMMED = 0.1


def cross_validate(fitted: Fitted) -> tuple[Floats, Floats, dict[str, float]]:
    """Each site's observed minus predicted value, its standard deviation, and the scores."""
    field = fitted.field
    error, variance, change = fitted.leave_one_out()
    if fitted.sites is None:
        delta = np.maximum(fitted.delta - np.nan_to_num(error**2 / variance), 0.0)
        variance = variance * fitted.family.variance_factor(delta, field.n - 1)
    else:
        # The prediction is of a new observation, which does not know the site's own weight.
        own = fitted.covariance.noise / fitted.sites.working_weights
        error = error - fitted.sites.shift
        variance = np.maximum(variance - own, 0.0) + new_noise(fitted)
    sd = np.sqrt(variance)

    inverse = np.linalg.inv(fitted.gram[:-1, :-1])
    leverage = np.einsum("ij,ij->i", field.basis @ inverse, fitted.factor.solve(field.basis))
    deleted = fitted.residual - np.einsum("ij,ij->i", field.basis, change)
    known = np.isfinite(error)
    e, reduced = error[known], (error / sd)[known]
    squares = np.sort(e**2)
    scores = {
        "mean_error": e.mean(),
        "mean_reduced_error": reduced.mean(),
        "sd_error": e.std(ddof=1),
        "sd_reduced_error": reduced.std(ddof=1),
        "absolute_error": np.abs(e).sum(),
        "rmse": np.sqrt(squares.mean()),
        "crv": np.mean((deleted[known] / (1 - leverage[known])) ** 2),
        "trimmed_rmse": np.sqrt(squares[: len(e) - int(_TRIMMED * len(e))].mean()),
        # X = QT, so tr(XᵀX F⁻¹) is the trace of F⁻¹ in Q's coordinates.
        "trace": np.trace(inverse) / fitted.family.information_factors(field.n)[0],
    }
    return error, sd, {name: float(value) for name, value in scores.items()}
