"""What a user should be told of the spatial terms. One notice speaks for all the grounds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.latent.propagation import problem_of
from geoxr.core.estimation.latent.search import peak_of
from geoxr.core.estimation.pooling import Member
from geoxr.core.estimation.responses import Response
from geoxr.core.model import geometry
from geoxr.core.model.parameters import POWER
from geoxr.core.model.specification import Model
from geoxr.core.model.terms.sum import Signal
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.notices.names import parameter
from geoxr.results.state import State
from geoxr.results.units import length_unit

# The nominal chance that any of a fit's correlations is called negative when none is. It is low
# because Wald's test is liberal where the signal is faint.
_FALSE_COMPETITION = 0.005
# Noise alone often has a faint peak with a correlation on its bound, so the correlations are
# interpreted only if the signal gains this many times what AIC asks.
_CLEAR = 2


def is_dependent(fitted: Fitted) -> bool:
    """Whether, by AIC, one spatial term on each ground would earn its place with this gain."""
    return fitted.gain >= cost_of_signal(fitted.model)


def cost_of_signal(model: Model) -> int:
    """The log-likelihood that one spatial term on each ground must gain by AIC."""
    return _cost(model.sum.signals[:: model.structures])


def dependence_warnings(ds: xr.Dataset, state: State, stderr: Floats) -> Iterator[Notice]:
    fitted = state.fitted
    covariance, model = fitted.covariance, fitted.model
    if not covariance.partial_sill:
        if not model.forbids_signal:
            yield _no_dependence(state, "pure_nugget")
        return
    bound = {each for each, on in zip(model.parameters, fitted.on_bound, strict=True) if on}
    active = [each for each in model.sum.signals if covariance[each.sill]]
    long = [each for each in active if _exceeds_ground(fitted, each)]
    limited = [s for s in active if s.reaches[0].scale == "range" and s.reaches[0] in bound]
    short = [each for each in limited if each not in long]
    if long and len(model.sum.signals) == 1:
        yield notices.caution(
            "fit.range_exceeds_field",
            range=(covariance.practical_range, length_unit(ds)),
            largest=(fitted.field.extent.largest, length_unit(ds)),
            on_bound=bool(limited),
        )
    elif long:
        yield notices.caution(
            "dependence.long_ranges", names=[parameter(s.reaches[0].name) for s in long]
        )
    if short == active:
        yield _no_dependence(state, "shortest_range")
    elif limited != active and not is_dependent(fitted):
        yield _no_dependence(state, "little_gain")
    else:
        yield from _idle_terms(state, [each for each in active if each not in short])
        if fitted.gain >= _CLEAR * cost_of_signal(model):
            yield from _correlations(fitted, stderr)


def _idle_terms(state: State, working: list[Signal]) -> Iterator[Notice]:
    """The grounds that have no dependence, and the structures that add nothing to the others."""
    fitted, model = state.fitted, state.fitted.model
    if isinstance(fitted, Response):
        # A structure that one label lacks may serve the others, so the whole fit is judged.
        return
    idle = [s for s in model.sum.signals if s not in working and model.estimates(s.sill)]
    dependent = {each.ground for each in working}
    if flat := dict.fromkeys(model.grounds[s.ground] for s in idle if s.ground not in dependent):
        yield notices.caution("dependence.flat_grounds", levels=[*flat], name=state.options.within)
    if gone := [each.sill.name for each in idle if each.ground in dependent]:
        yield notices.caution("dependence.structure_vanished", names=map(parameter, gone))
    last = model.sum.signals[model.structures - 1 :: model.structures]
    if model.structures > 1 and (len(gone) < len(last) or not gone):
        gain, needed = _last_gain(fitted), _cost(last)
        if gain < needed:
            fewer = model.structures - 1
            yield notices.caution("dependence.little_gain", gain=gain, needed=needed, fewer=fewer)


def _last_gain(fitted: Fitted) -> float:
    """The log-likelihood's lead over one structure fewer, or NaN where that is not defined."""
    model = fitted.model
    held = any(each.option == "structures" for each in model.held_values)
    if held or fitted.sites or isinstance(fitted, Member):
        return math.nan
    fewer = replace(model, structures=model.structures - 1)
    if POWER in model.others:
        fewer = fewer.holding({POWER: fitted.covariance[POWER]})
    peak = peak_of(problem_of(fitted.field, fewer, fitted.solver))
    return max(fitted.loglik - fitted.constant - peak.value, 0.0)


def _correlations(fitted: Fitted, stderr: Floats) -> Iterator[Notice]:
    """The correlations between plots that are on a bound, and those that are clearly negative."""
    covariance, model = fitted.covariance, fitted.model
    own = [k for k in model.parameters if k.scale == "correlation" and model.estimates(k)]
    bound = [each for each in own if fitted.on_bound[model.sum.index[each]]]
    if names := [each.name for each in bound if covariance[each] > 0]:
        yield notices.caution("dependence.whole_lines", names=names)
    if names := [each.name for each in bound if covariance[each] < 0]:
        yield notices.caution("dependence.alternating_lines", names=names)
    errors = dict(zip(model.parameters, stderr[fitted.field.p :], strict=True))
    z = scipy.special.ndtri(_FALSE_COMPETITION / max(len(own), 1))
    negative = [
        each
        for each in own
        if each.place(covariance[each]) < z * errors[each] / each.rate(covariance[each])
    ]
    if negative:
        names, values = [each.name for each in negative], [covariance[each] for each in negative]
        yield notices.caution("dependence.competition", names=names, values=values)


def _exceeds_ground(fitted: Fitted, signal: Signal) -> bool:
    """Whether a term's estimated practical range is longer than the ground that it lies on."""
    field, model, reach = fitted.field, fitted.model, signal.reaches[0]
    if reach.scale != "range" or not model.estimates(reach):
        return False
    largest = field.extent.largest
    if model.grounds:
        own = field.rows.column("ground") % len(model.grounds) == signal.ground
        largest = geometry.largest_distance(field.points[np.flatnonzero(own)])
    covariance = fitted.covariance
    return covariance[reach] * covariance.on(signal.ground).correlation.practical > largest


def _cost(signals: list[Signal]) -> int:
    """The log-likelihood that these terms must gain by AIC."""
    return sum(1 + len(each.reaches) for each in signals)


def _no_dependence(state: State, sign: str) -> Notice:
    sites = state.fitted.sites
    return notices.warning(
        "fit.no_dependence",
        sign=sign,
        hot_spots=bool(sites and sites.hot_spot.any()),
        terms=any(state.sample.design.terms.values()),
    )
