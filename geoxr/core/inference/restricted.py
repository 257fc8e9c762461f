"""The REML fit that tests and intervals rest on, whatever the user's fit maximized."""

from dataclasses import replace

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_from
from geoxr.core.estimation.maximum import THOROUGH_SITES
from geoxr.core.estimation.pooling import Member
from geoxr.core.estimation.sitewise.propagation import settle
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.family import Gaussian
from geoxr.core.model.observations.heavy_tails import Noise
from geoxr.core.model.parameters import POWER, Parameter
from geoxr.core.runtime.arrays import Floats

# With fewer coefficients than this to a site, ML's weights are as good as REML's.
_FEW_COEFFICIENTS = 0.005


def restricted(fitted: Fitted, known: Floats | None = None) -> Fitted:
    """The fit by REML, on the scale of the fit's own Box–Cox power.

    `known` has the covariance's values from an earlier call, which saves the search.
    """
    if isinstance(fitted, Member):
        return (_pseudo_member(fitted) if fitted.sites else fitted).by_reml()
    fitted = pseudo_observed(site_wise_reml(fitted)) if fitted.sites else fitted
    field, solver, start = fitted.field, fitted.solver, fitted.covariance
    model = replace(fitted.model, reml=True, em=False)
    if POWER in model.others:
        model = model.holding({POWER: start[POWER]})
    if field.observed is not None and not fitted.model.reml:
        # The pseudo-observations change too. They are matched anew from the fit's own, so that
        # the result is the same whether or not the covariance was known.
        if known is None:
            known = estimate_from(field, model, solver, start).covariance.values
        return Fitted(field, model, solver, start.at(known)).matched()
    if known is not None:
        start = start.at(known)
    elif not fitted.model.reml:
        # A large field's peak is narrow, and REML moves it little.
        local = (field.n > THOROUGH_SITES and start.partial_sill) or isinstance(model, JointModel)
        start = estimate_from(field, model, solver, start if local else None).covariance
    return Fitted(field, model, solver, start)


def _pseudo_member(member: Member) -> Member:
    """A site-wise member's rows of its pool's pseudo-observations."""
    pool, model = member.pool, member.model
    own = Fitted(member.field, model, member.solver, member.covariance, member.sites)
    if pool.settled is not None:
        covariance, family = member.covariance.at(pool.settled[:-1]), model.family
        if model.free_shape:
            family = Noise(family, 1.0).with_tail(pool.settled[-1], keep_core=False).family
        model = replace(model, family=family, reml=True)
        held = replace(model.holding(covariance.by_parameter), free_shape=False)
        own = replace(settle(replace(own, model=held, covariance=covariance)), model=model)
    own = pseudo_observed(own, pool.pseudo)
    return replace(member, field=own.field, model=own.model, sites=None)


def site_wise_reml(fitted: Fitted) -> Fitted:
    """A site-wise fit whose weights allow for β being estimated.

    With many coefficients, ML passes close to most sites and takes the rest for outliers.
    """
    field, weights = fitted.field, fitted.weights
    if field.p < _FEW_COEFFICIENTS * field.n or not np.ptp(weights):
        return fitted
    return settle(replace(fitted, model=replace(fitted.model, reml=True)))


def pseudo_observed(fitted: Fitted, known: Floats | None = None) -> Fitted:
    """A Gaussian fit that has a site-wise fit's trend, signal and mean precision.

    These are Huber's pseudo-observations: each site's error is replaced by its pull on the fit,
    which is bounded, times one nugget for all. That is worked out for each ground, unless `known`.
    """
    covariance, columns = fitted.covariance, fitted.columns
    assert fitted.working_weights is not None
    noise, (error, signal, _) = fitted.noise / fitted.working_weights, fitted.cavities()
    excess = Noise(fitted.model.family, fitted.noise).tilt(error, signal).excess
    ground = fitted.field.rows.column("ground") % len(covariance.grounds)
    nuggets = {
        each: _equal_noise(*(values[ground == at] for values in (signal, noise, excess)))
        for at, each in enumerate(covariance.sum.nuggets)
    }
    if known is not None:
        nuggets = dict(zip(nuggets, known.tolist(), strict=True))
    pull = fitted.factor.solve(columns @ fitted.contrast[:, None])[:, 0]
    equal = np.array(list(nuggets.values()))[ground]
    field = fitted.field.with_response(columns[:, -1] + (equal - noise) * pull)
    model = replace(fitted.model, family=Gaussian(), reml=False, sitewise=False, free_shape=False)
    model = model.holding({each: v for each, v in nuggets.items() if not model.estimates(each)})
    return Fitted(field, model, fitted.solver, covariance.changed(nuggets))


def _equal_noise(signal: Floats, noise: Floats, excess: Floats) -> float:
    """The one noise variance that gives sites the precision that they really have."""
    working = float((1 / (signal + noise)).sum())
    precision = max(working - excess.sum(), working / 2)

    def surplus(log_nugget: float) -> float:
        return float((1 / (signal + np.exp(log_nugget))).sum() - precision)

    limits = np.log([noise.min() / 2, 2 * len(noise) / precision])
    return float(np.exp(scipy.optimize.brentq(surplus, *limits)))


def range_at_upper_bound(fitted: Fitted) -> bool:
    """Whether a signal is as wide as the search allows, which leaves the field's level unknown."""
    covariance, model = fitted.covariance, fitted.model
    bound = dict(zip(covariance.parameters, fitted.on_bound, strict=True))

    def is_widest(each: Parameter) -> bool:
        low, high = model.limits(each, covariance, fitted.field.extent)
        return bool(bound[each] and each.place(covariance[each]) > (low + high) / 2)

    signals = (each for each in covariance.sum.signals if model.estimates(each.sill))
    widest = (all(map(is_widest, each.reaches)) for each in signals)
    return any(widest) and fitted.field.spans_constant()
