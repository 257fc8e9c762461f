"""Leave-one-out cross-validation and the scores that compare models.

See "Choosing and checking a model" in `docs/methods.md`.
"""

import math

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.holdout.errors import held_out
from geoxr.core.model import boxcox
from geoxr.core.runtime.arrays import Floats

# The trimmed RMSE leaves out this share of the errors, the largest.
_TRIMMED = 0.1


def cross_validate(
    fitted: Fitted, scored: slice = slice(None)
) -> tuple[Floats, Floats, dict[str, float]]:
    """Each scored row's observed minus predicted value, its standard deviation, and the scores."""
    field, (error, variance) = fitted.field, held_out(fitted)
    sd, (working, _, slope) = np.sqrt(variance), fitted.posterior.left_out
    change = slope[:, : field.p] * working[:, None]

    inverse = np.linalg.inv(fitted.gram[:-1, :-1])
    leverage = np.einsum("ij,ij->i", field.basis @ inverse, fitted.factor.solve(field.basis))
    deleted = fitted.residual - np.einsum("ij,ij->i", field.basis, change)
    error, sd, deleted, leverage = (each[scored] for each in (error, sd, deleted, leverage))
    known = np.isfinite(error)
    found = error_scores(error, sd) | {
        "crv": np.mean((deleted[known] / (1 - leverage[known])) ** 2),
        # X = QT, so tr(XᵀX F⁻¹) is the trace of F⁻¹ in Q's coordinates.
        "trace": np.trace(inverse) / fitted.family.information_factors(field.n)[0],
    }
    return error, sd, {name: float(value) for name, value in found.items()}


def error_scores(error: Floats, sd: Floats) -> dict[str, float]:
    """The scores of those errors that are known. `coverage` is of the 95% interval."""
    known = np.isfinite(error)
    e, sd = error[known], sd[known]
    z = e / sd
    # The continuous ranked probability score of a normal forecast, in units of its sd.
    ranked = z * scipy.special.erf(z / math.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2)
    return {
        "mean_error": e.mean(),
        "mean_reduced_error": z.mean(),
        "sd_error": e.std(ddof=1),
        "sd_reduced_error": z.std(ddof=1),
        "absolute_error": np.abs(e).sum(),
        **_root_mean_squares(e),
        "coverage": np.mean(np.abs(z) <= scipy.special.ndtri(0.975)),
        "crps": np.mean(sd * (ranked - 1 / math.sqrt(math.pi))),
    }


def comparable_scores(fitted: Fitted) -> dict[str, float]:
    """The scores that choose a model, in the measured response's units whatever its transform."""
    field, (error, _, scores) = fitted.field, cross_validate(fitted)
    if field.power is not None:
        known = np.isfinite(error)
        predicted = boxcox.inverse((field.y - error)[known], field.power)
        scores |= _root_mean_squares(field.measured[known] - predicted)
        # These two are about the trend, and take the transform's mean slope.
        scores |= {name: scores[name] * math.exp(-2 * field.log_gain) for name in ("crv", "trace")}
    return scores | {"loglik": fitted.loglik, "aic": fitted.aic, "bic": fitted.bic}


def _root_mean_squares(errors: Floats) -> dict[str, float]:
    squares = np.sort(errors**2)
    trimmed = squares[: len(errors) - int(_TRIMMED * len(errors))]
    return {"rmse": math.sqrt(squares.mean()), "trimmed_rmse": math.sqrt(trimmed.mean())}
