"""What a user should be told of the parameters beyond nugget, partial sill and range."""

import math
from collections.abc import Iterator

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.parameters import ANGLE, KAPPA, POWER, RATIO, Parameter
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.results.state import State

# Past this ratio the ellipse is a circle for every purpose of a map.
_ROUND = 0.9


def angle_is_unclear(fitted: Fitted, stderr: Floats) -> bool:
    """Whether the angle was estimated, from a ratio that is near 1 or cannot be told from it."""
    covariance, model = fitted.covariance, fitted.model
    if not (model.estimates(ANGLE) and covariance.partial_sill):
        return False
    ratio, error = covariance[RATIO], stderr[fitted.field.p + model.parameters.index(RATIO)]
    return bool(ratio > _ROUND or -math.log(ratio) < 2 * error / ratio)


def option_notes(state: State) -> Iterator[Notice]:
    fitted, response = state.fitted, state.sample.formula.response
    if (error := state.options.error_sd) in state.sample.inputs and not response.column:
        yield notices.note("known_error.modelled_scale", name=error, response=response.label)
    if POWER in fitted.model.others:
        power, estimated = fitted.covariance[POWER], fitted.model.estimates(POWER)
        yield notices.note("fit.boxcox_scale", power=power, estimated=estimated)


def option_warnings(fitted: Fitted, stderr: Floats) -> Iterator[Notice]:
    covariance = fitted.covariance
    for parameter, on_bound in zip(covariance.parameters, fitted.on_bound, strict=True):
        if on_bound and parameter in fitted.model.others:
            value = covariance[parameter]
            bound = parameter.high if value == parameter.high else parameter.low
            meaning = _meaning(parameter, bound)
            yield notices.caution(
                "fit.on_bound", parameter=parameter.name, bound=bound, meaning=meaning
            )
    if angle_is_unclear(fitted, stderr):
        yield notices.caution("fit.unclear_angle", ratio=covariance[RATIO])
    if fitted.jitter_matters:
        yield notices.caution("fit.singular", nugget=covariance.noise)


def _meaning(parameter: Parameter, bound: float) -> str | None:
    if parameter.option == "random":
        return "levels_alike"
    return {
        (RATIO, RATIO.low): "along_lines",
        (KAPPA, KAPPA.high): "smooth",
        (KAPPA, KAPPA.low): "rough",
        (POWER, POWER.low): "never_normal",
        (POWER, POWER.high): "never_normal",
    }.get((parameter, bound))
