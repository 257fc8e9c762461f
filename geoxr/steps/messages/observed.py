"""What a user should be told of a fit to counts, proportions or censored values."""

from collections.abc import Iterator

import numpy as np
import scipy

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.counts import Binomial, NegativeBinomial
from geoxr.core.model.parameters import DISPERSION, NUGGET
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.results.observed import success_level
from geoxr.results.state import State

# Counts that are not overdispersed are called so by no more than this chance.
_FALSE_ALARM = 0.005


def observed_notes(state: State, stderr: Floats) -> Iterator[Notice]:
    fitted, options, response = state.fitted, state.options, state.sample.formula.response
    if isinstance(observed := fitted.field.observed, Censored):
        yield notices.note(
            "observed.censored", count=int((~observed.exact).sum()), total=fitted.field.n
        )
        return
    yield notices.note("observed.link", family=options.family)
    if isinstance(observed, Binomial) and (level := success_level(response, state.sample.data)):
        yield notices.note("observed.success", response=response.label, level=level)
    if options.holds_nugget:
        yield notices.note("observed.nugget_held", family=options.family)
    elif fitted.model.estimates(NUGGET) and _has_nugget(fitted, stderr):
        spread = 100 * float(np.sqrt(np.expm1(fitted.covariance.nugget)))
        yield notices.note("observed.nugget_takes_up", family=options.family, spread=spread)


def observed_warnings(state: State) -> Iterator[Notice]:
    fitted, options = state.fitted, state.options
    if isinstance(observed := fitted.field.observed, Censored):
        # A column of 0 and 1 for "not detected" reads as 1 for above.
        above = observed.values[observed.marks > 0]
        lowest = above.size and above.max() < np.median(observed.values[observed.exact])
        if options.censored and lowest and not (observed.marks < 0).any():
            yield notices.warning("observed.marks_reversed", name=options.censored)
    elif options.fixed.get(NUGGET.name) == 0 and _is_overdispersed(fitted):
        remedy = notices.remedy("observed.free_nugget", family=options.family)
        yield notices.warning("observed.overdispersed", family=options.family).with_remedy(remedy)
    elif fitted.model.estimates(DISPERSION) and fitted.covariance[DISPERSION] == DISPERSION.high:
        yield notices.caution("observed.as_poisson")


def _has_nugget(fitted: Fitted, stderr: Floats) -> bool:
    """Whether the estimated nugget is clearly above 0."""
    error = stderr[fitted.field.p + fitted.covariance.sum.index[NUGGET]]
    return bool(fitted.covariance.nugget > -scipy.special.ndtri(_FALSE_ALARM) * error)


def _is_overdispersed(fitted: Fitted) -> bool:
    """The score test of a nugget that is held at 0 (Dean 1992), given the other sites."""
    observed = fitted.field.observed
    binary = isinstance(observed, Binomial) and observed.trials.max() == 1
    if binary or isinstance(observed, NegativeBinomial):
        return False
    slope, precision = fitted.sweep.pulls
    scores = slope**2 - precision
    # Rare counts have scores with long tails, whose own squares then show more of the spread.
    spread = max(2 * precision @ precision, scores.var() * len(scores))
    return bool(scipy.special.ndtr(-scores.sum() / np.sqrt(spread)) < _FALSE_ALARM)
