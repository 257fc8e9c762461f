"""Confidence intervals for every parameter, without simulation."""

import numpy as np
import scipy
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.inference.contrasts import Trend
from geoxr.core.inference.marginal import Marginals
from geoxr.core.inference.profile import PRACTICAL, SHARE, Ends, profile_intervals
from geoxr.core.inference.restricted import pseudo_observed, range_at_upper_bound, site_wise_reml
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import POWER, Parameter
from geoxr.core.runtime.arrays import Floats
from geoxr.intake.campaign import as_campaign
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.units import length_unit
from geoxr.results.whole import Part
from geoxr.steps.messages.evidence import site_wise_warnings
from geoxr.steps.restricted import (
    own_fit,
    own_trend,
    remembered,
    restricted_notes,
    restricted_whole,
)


def intervals(ds: xr.Dataset, level: float = 0.95) -> xr.Dataset:
    """A confidence interval for each parameter, the practical range and the nugget share."""
    ds = as_campaign(ds)
    level, part = arguments.number("level", level, 0, 1), Part.of(ds, "intervals")
    own, notes = part.whole, restricted_notes(part.state)
    fitted = part.once("REML", lambda: restricted_whole(ds, part))
    beta, beta_ends = _coefficients(
        own_trend(part, fitted, inflated=True), own_fit(part, fitted), level
    )
    if part.response is None:
        covariance, ends = part.once("ends", lambda: _covariance(own, fitted, level))
        beta, beta_ends = beta[part.coefficients], beta_ends[part.coefficients]
    else:
        marginals = part.once("ends", lambda: Marginals.of(fitted, level))
        with part.blas():
            covariance, ends = marginals.ends(part.response, part.state.fitted)
        notes.append(notices.note("correlated.intervals"))
    if part.state.fitted.model.estimates(POWER) and (own.sites or part.response is not None):
        stderr = ds["fit_stderr"].sel(parameter=POWER.name).fillna(np.inf).item()
        half = scipy.special.ndtri((1 + level) / 2) * stderr
        ends[POWER] = covariance[POWER] - half, covariance[POWER] + half
    about = "approximate " if own.is_approximate else ""
    name = f"{about}{100 * level:g}% interval"
    bounds = np.vstack([beta_ends, [ends[each] for each in covariance.parameters]])
    variables = {
        "interval_estimate": variable(
            "parameter", np.append(beta, covariance.values), f"{about}estimate by REML"
        ),
        "interval_bounds": variable(("parameter", "bound"), bounds, name),
        "interval_practical_range": variable(
            "bound",
            np.array(ends[PRACTICAL]),
            f"{name} of the practical range",
            units=length_unit(ds),
        ),
        "interval_nugget_share": variable(
            "bound", np.array(ends[SHARE]), f"{name} of the nugget share"
        ),
    }
    coords = labels(bound=(["lower", "upper"], "end of the interval"))
    details = {"notes": notes, **remembered(fitted)}
    details["warnings"] = site_wise_warnings(part.state.fitted)
    return record.attach(ds, "intervals", variables, coords, options={"level": level}, **details)


def _covariance(
    own: Fitted, fitted: Fitted, level: float
) -> tuple[Covariance, dict[Parameter, Ends]]:
    """The covariance of the fit by REML, and its profile intervals."""
    ends = profile_intervals(fitted, level, power=own.model.estimates(POWER) and not own.sites)
    return _in_own_terms(own, fitted.covariance, ends) if own.sites else fitted.covariance, ends


def _coefficients(trend: Trend, fitted: Fitted, level: float) -> tuple[Floats, Floats]:
    field = fitted.field
    found = trend.of_rows(np.eye(field.p))
    bounds = found.bounds(level)
    if range_at_upper_bound(fitted):
        # The variance of the field's own level is then whatever the range's bound makes it.
        constant = field.to_coefficients @ field.basis.sum(axis=0)
        size = np.abs(constant) * np.linalg.norm(field.triangle, axis=0)
        bounds[size > 1e-6 * field.n**0.5] = -np.inf, np.inf
    return found.value, bounds


def _in_own_terms(own: Fitted, covariance: Covariance, ends: dict[Parameter, Ends]) -> Covariance:
    """Turn the pseudo-observations' nugget into the site-wise fit's, in `ends` too."""
    own = site_wise_reml(own)
    pairs = zip(own.covariance.grounds, pseudo_observed(own).covariance.grounds, strict=True)
    factors = [real.noise / pseudo.nugget for real, pseudo in pairs]
    changes = {}
    for each, factor in zip(covariance.sum.nuggets, factors, strict=True):
        changes[each] = factor * covariance[each]
        ends[each] = factor * ends[each][0], factor * ends[each][1]
        if not own.model.estimates(each):
            ends[each] = own.covariance[each], own.covariance[each]
    # The share has ends only where there is one nugget.
    low, high = (factors[0] * share / (factors[0] * share + (1 - share)) for share in ends[SHARE])
    ends[SHARE] = low, high
    return covariance.changed(changes)
