"""What a user should be told of the parameters beyond nugget, partial sill and range."""

import math
from collections.abc import Iterator

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.parameters import ANGLE, KAPPA, POWER, RATIO, Parameter
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.notices.names import parameter as named
from geoxr.results.state import State

# Past this ratio the ellipse is a circle for every purpose of a map.
_ROUND = 0.9


def angle_is_unclear(fitted: Fitted, stderr: Floats, ground: int = 0) -> bool:
    """Whether the angle was estimated, from a ratio that is near 1 or cannot be told from it."""
    covariance, model = fitted.covariance.on(ground), fitted.model.on(ground)
    if not (model.estimates(ANGLE) and covariance.partial_sill):
        return False
    errors = stderr[fitted.field.p + fitted.model.sum.places(ground)]
    ratio, error = covariance[RATIO], errors[model.parameters.index(RATIO)]
    return bool(ratio > _ROUND or -math.log(ratio) < 2 * error / ratio)


def option_notes(state: State) -> Iterator[Notice]:
    fitted, response = state.fitted, state.sample.formula.response
    if (error := state.options.error_sd) in state.sample.inputs and not response.column:
        yield notices.note("known_error.modelled_scale", name=error, response=response.label)
    if POWER in fitted.model.others:
        power, estimated = fitted.covariance[POWER], fitted.model.estimates(POWER)
        yield notices.note("fit.boxcox_scale", power=power, estimated=estimated)


def option_warnings(fitted: Fitted, stderr: Floats) -> Iterator[Notice]:
    covariance, names = fitted.covariance, dict[tuple[Parameter, float], list[str]]()
    for each, on_bound in zip(covariance.parameters, fitted.on_bound, strict=True):
        if not on_bound or each.option in ("along", "dispersion"):
            continue
        if each.scale == "variance" and covariance[each] == fitted.model.largest_variance:
            yield notices.caution(
                "latent.all_or_nothing", name=named(each.name), bound=covariance[each]
            )
        elif each.base in fitted.model.others:
            bound = each.high if covariance[each] == each.high else each.low
            names.setdefault((each.base, bound), []).append(named(each.name))
    for (parameter, bound), own in names.items():
        name = own[0] if len(own) == 1 else notices.phrase("dependence.each_of", names=own)
        meaning = _meaning(parameter, bound)
        yield notices.caution("fit.on_bound", parameter=name, bound=bound, meaning=meaning)
    if any(map(fitted.model.estimates, covariance.sum.pass_variances)) and (
        fitted.on_bound[
            [covariance.sum.index[each] for each in covariance.sum.pass_variances]
        ].all()
    ):
        yield notices.caution("along.no_errors")
    grounds = fitted.model.grounds
    if levels := [each for at, each in enumerate(grounds) if angle_is_unclear(fitted, stderr, at)]:
        yield notices.caution("dependence.unclear_angles", levels=levels)
    elif angle_is_unclear(fitted, stderr):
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
