"""What a user should be told about a fit."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from geoxr.core.estimation.sitewise.noise import Noise
from geoxr.core.estimation.sitewise.propagation import LIGHTEST_TAIL, heaviest_tail
from geoxr.core.runtime.arrays import Floats
from geoxr.results.state import State
from geoxr.results.units import length_unit
from geoxr.steps.messages.evidence import wald_warnings
from geoxr.steps.messages.rows import sample_warnings
from geoxr.steps.messages.strips import strip_warnings
from geoxr.steps.messages.tails import tail_notes, tail_warnings

# By AIC, the partial sill and the range must gain this much log-likelihood to earn their place.
EVIDENCE = 2.0


def is_vecchia(state: State) -> bool:
    neighbors = state.fitted.solver.neighbors
    return neighbors is not None and neighbors < state.fitted.field.n - 1


def notes(state: State, whitened: Floats) -> Iterator[str]:
    options, fitted = state.options, state.fitted
    if fitted.sites:
        yield (
            "Each site has its own weight. The log-likelihood, AIC, BIC and standard errors are "
            "approximate (expectation propagation)."
        )
        tail = Noise(fitted.model.family, 1).tail
        if fitted.on_bound[0]:
            shape = ", and the data say nothing of the shape" * fitted.model.free_shape
            yield f"A nugget of 0 leaves no errors to weigh, so this is the Gaussian fit{shape}."
        elif fitted.model.free_shape and tail < 20 * LIGHTEST_TAIL:
            yield "The estimated tails are light, so this fit is in effect the Gaussian one."
        elif fitted.model.free_shape and tail > 0.999 * heaviest_tail(fitted.model):
            yield "The estimated shape is on its bound: the heaviest tails that are searched."
    elif options.family != "gaussian" and fitted.model.fixed.scale_is_free:
        yield (
            f"On a single field this {options.family} model gives the same coefficients, range, "
            "nugget share and map as the Gaussian one, so it does not resist outliers; "
            'mixing="site" does.'
        )
    elif options.family != "gaussian":
        yield (
            f"This {options.family} model scales the whole field by one factor, so at the same "
            'range and nugget share its map is the Gaussian one; mixing="site" resists outliers.'
        )
    yield from tail_notes(state, whitened)
    if is_vecchia(state):
        yield (
            f"The likelihood is Vecchia's approximation, with {fitted.solver.neighbors} neighbours "
            "for each site."
        )


def _length(ds: xr.Dataset, value: float) -> str:
    digits = np.format_float_positional(value, 4, fractional=False, trim="-")
    return f"{digits} {length_unit(ds) or ''}".strip()


def warnings(ds: xr.Dataset, state: State, stderr: Floats) -> Iterator[str]:
    sample, fitted = state.sample, state.fitted
    covariance, extent = fitted.covariance, fitted.field.extent
    yield from sample_warnings(ds, sample)
    yield from strip_warnings(ds, sample)
    if not fitted.model.reml:
        yield from wald_warnings(fitted.field)
    no_nugget, no_signal, at_limit, *_ = fitted.on_bound
    hot = bool(fitted.sites and fitted.sites.hot_spot.any())
    there = "Apart from the hot spots, there" if hot else "There"
    if no_signal:
        yield (
            f"{there} is no spatial dependence: independent errors fit as well (pure nugget). The "
            f"partial sill is on its bound of 0, and the map shows {'them and ' * hot}the trend "
            "alone."
        )
    elif covariance.practical_range > extent.largest and fitted.model.fixed.range is None:
        size = "is on its upper bound, and exceeds" if at_limit else "exceeds"
        reach, largest = (_length(ds, v) for v in (covariance.practical_range, extent.largest))
        yield (
            f"The practical range, {reach}, {size} the field, whose largest distance is {largest}. "
            "The range and the partial sill are poorly determined; a trend in x and y may help."
        )
    elif at_limit:
        yield (
            "The range is on its lower bound, far below the distance between sites: the data show "
            "no spatial dependence."
        )
    if covariance.partial_sill and not at_limit and fitted.gain < EVIDENCE:
        yield (
            f"{there} is little or no spatial dependence: independent errors fit almost as well, "
            "so the range and the nugget share say little."
        )
    yield from tail_warnings(state)
    if no_nugget:
        yield "The nugget is on its bound of 0, so it has no standard error."
    if np.isnan(stderr[fitted.free]).any():
        yield (
            "The data cannot tell the covariance parameters apart, so they have no standard "
            "errors. Hold one with fixed=."
        )
    if not fitted.converged:
        yield "The search did not converge. Check the data, or hold a parameter with fixed=."
