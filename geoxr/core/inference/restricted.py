"""The REML fit that tests and intervals rest on, whatever the user's fit maximized."""

from dataclasses import replace

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_from
from geoxr.core.estimation.maximum import THOROUGH_SITES
from geoxr.core.estimation.pooling import Member
from geoxr.core.estimation.sitewise.noise import Noise
from geoxr.core.estimation.sitewise.propagation import settle
from geoxr.core.model.covariance import NUGGET, POWER
from geoxr.core.model.family import Gaussian
from geoxr.core.runtime.arrays import Floats

# With fewer coefficients than this to a site, ML's weights are as good as REML's.
_FEW_COEFFICIENTS = 0.005


def restricted(fitted: Fitted, known: Floats | None = None) -> Fitted:
    """The fit by REML, on the scale of the fit's own Box–Cox power.

    `known` has the covariance's values from an earlier call, which saves the search.
    """
    if isinstance(fitted, Member):
        return fitted.by_reml()
    fitted = pseudo_observed(site_wise_reml(fitted)) if fitted.sites else fitted
    field, solver, start = fitted.field, fitted.solver, fitted.covariance
    model = replace(fitted.model, reml=True, em=False)
    if POWER in model.others:
        model = model.holding({POWER: start[POWER]})
    if known is not None:
        start = start.at(known)
    elif not fitted.model.reml:
        # A large field's peak is narrow, and REML moves it little.
        local = field.n > THOROUGH_SITES and start.partial_sill
        start = estimate_from(field, model, solver, start if local else None).covariance
    return Fitted(field, model, solver, start)


def site_wise_reml(fitted: Fitted) -> Fitted:
    """A site-wise fit whose weights allow for β being estimated.

    With many coefficients, ML passes close to most sites and takes the rest for outliers.
    """
    field, weights = fitted.field, fitted.weights
    if field.p < _FEW_COEFFICIENTS * field.n or not np.ptp(weights):
        return fitted
    return settle(replace(fitted, model=replace(fitted.model, reml=True)))


def pseudo_observed(fitted: Fitted) -> Fitted:
    """A Gaussian fit that has a site-wise fit's trend, signal and mean precision.

    These are Huber's pseudo-observations: each site's error is replaced by its pull on the fit,
    which is bounded, times one nugget for all.
    """
    covariance, columns = fitted.covariance, fitted.columns
    assert fitted.working_weights is not None
    noise, (miss, signal, _) = covariance.noise / fitted.working_weights, fitted.cavities()
    working = float((1 / (signal + noise)).sum())
    overstated = Noise(fitted.model.family, covariance.noise).tilt(miss, signal).excess.sum()
    precision = max(working - overstated, working / 2)

    def surplus(log_nugget: float) -> float:
        return float((1 / (signal + np.exp(log_nugget))).sum() - precision)

    limits = np.log([noise.min() / 2, 2 * len(noise) / precision])
    nugget = float(np.exp(scipy.optimize.brentq(surplus, *limits)))
    pull = fitted.factor.solve(columns @ fitted.contrast[:, None])[:, 0]
    field = fitted.field.with_response(columns[:, -1] + (nugget - noise) * pull)
    model = replace(fitted.model, family=Gaussian(), reml=False, sitewise=False, free_shape=False)
    if model.fixed.nugget:
        model = model.holding({NUGGET: nugget})
    return Fitted(field, model, fitted.solver, covariance.changed({NUGGET: nugget}))


def is_adrift(fitted: Fitted) -> bool:
    """Whether the range ran to its upper bound, so that the field's own level is unknown."""
    constant, covariance = fitted.field.basis.sum(axis=0), fitted.covariance
    absorbed = constant @ constant > (1 - 1e-9) * fitted.field.n
    long = fitted.on_bound[2] and covariance.practical_range > fitted.field.extent.largest
    return bool(absorbed and long and fitted.model.fixed.partial_sill is None)
