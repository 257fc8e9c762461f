"""What a user should be told of the parameters beyond nugget, partial sill and range."""

import math
from collections.abc import Iterator

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.covariance import ANGLE, KAPPA, POWER, RATIO, Parameter
from geoxr.core.runtime.arrays import Floats

# Past this ratio the ellipse is a circle for every purpose of a map.
_ROUND = 0.9


def angle_is_unclear(fitted: Fitted, stderr: Floats) -> bool:
    """Whether the angle was estimated, from a ratio that is near 1 or cannot be told from it."""
    covariance, model = fitted.covariance, fitted.model
    if not (model.estimates(ANGLE) and covariance.partial_sill):
        return False
    ratio, error = covariance[RATIO], stderr[fitted.field.p + model.parameters.index(RATIO)]
    return bool(ratio > _ROUND or -math.log(ratio) < 2 * error / ratio)


def option_notes(fitted: Fitted) -> Iterator[str]:
    if POWER in fitted.model.others:
        given = " Their standard errors take λ as known." * fitted.model.estimates(POWER)
        yield (
            "The coefficients and variances are for the transformed response, (y^λ − 1)/λ with "
            f"λ = {fitted.covariance[POWER]:.3g}.{given} The log-likelihood is that of the "
            "measured one, so it compares with an untransformed fit's."
        )


def option_warnings(fitted: Fitted, stderr: Floats) -> Iterator[str]:
    covariance = fitted.covariance
    for parameter, on_bound in zip(covariance.parameters, fitted.on_bound, strict=True):
        if on_bound and parameter in fitted.model.others:
            value = covariance[parameter]
            bound = parameter.high if value == parameter.high else parameter.low
            yield f"{parameter.name} is on its bound of {bound:g}{_meaning(parameter, bound)}."
    if angle_is_unclear(fitted, stderr):
        yield (
            f"The anisotropy ratio, {covariance[RATIO]:.2f}, is near 1 or within its error of it, "
            "so the angle means nothing. The isotropic model will do: leave anisotropy= out."
        )
    if fitted.jitter_matters:
        yield (
            "With the nugget held this low, the covariance matrix is singular to rounding. The "
            f"results, and the log-likelihood, are for a nugget of {covariance.noise:.2g}. Leave "
            "the nugget free, or choose a rougher covariance."
        )


def _meaning(parameter: Parameter, bound: float) -> str:
    if parameter.option == "random":
        return ": the levels differ no more than their sites' other variation explains"
    return {
        (RATIO, RATIO.low): ": the dependence runs along lines, as strips or passes would make it",
        (KAPPA, KAPPA.high): ', where the Matérn model is in effect covariance="gaussian"',
        (KAPPA, KAPPA.low): ", where the signal is so rough that it takes the nugget's place",
        (POWER, POWER.low): ", so no power makes the errors normal. Look for wild values",
        (POWER, POWER.high): ", so no power makes the errors normal. Look for wild values",
    }.get((parameter, bound), "")
