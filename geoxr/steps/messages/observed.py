"""What a user should be told of a fit to counts, proportions or censored values."""

import math
from collections.abc import Callable, Iterator
from operator import attrgetter

import numpy as np
import scipy

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.holdout.folds import sampled
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.counts import Binomial, NegativeBinomial
from geoxr.core.model.parameters import DISPERSION, NUGGET
from geoxr.formula.parser import quoted
from geoxr.notices import Notice
from geoxr.results.observed import success_level
from geoxr.results.state import State

# Counts that are not overdispersed are called so by no more than this chance.
_FALSE_ALARM = 0.005
# Wald's scores for a nugget, and for a signal too short to be told from one. Lower ones would call
# more than 1% of the fields that have only a signal overdispersed.
_CLEAR_NUGGET, _SHORT_RANGE = 2.33, 1.64
# Where the neighbours leave this many times a count's own variance, no test is needed.
_SWAMPED = 30.0
_MOST_PAIRS, _STEP = 200, 1e-4


def observed_notes(state: State) -> Iterator[Notice]:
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
    elif _may_be_overdispersed(fitted) and not _lacks_nugget(state) and _varies_by_sample(fitted):
        spread = 100 * float(np.sqrt(np.expm1(np.median(fitted.sweep.variance))))
        yield notices.note("observed.nugget_takes_up", family=options.family, spread=spread)


def observed_warnings(state: State) -> Iterator[Notice]:
    fitted, options = state.fitted, state.options
    if isinstance(observed := fitted.field.observed, Censored):
        # A column of 0 and 1 for "not detected" reads as 1 for above.
        above = observed.values[observed.marks > 0]
        lowest = above.size and above.max() < np.median(observed.values[observed.exact])
        if options.censored and lowest and not (observed.marks < 0).any():
            name = options.censored
            turned = f"-{quoted(name)}" if name in state.sample.inputs else f"-({name})"
            remedy = notices.remedy("observed.turn_marks", marks=turned)
            yield notices.warning("observed.marks_reversed", name=name).with_remedy(remedy)
    elif _lacks_nugget(state):
        remedy = notices.remedy("observed.free_nugget", family=options.family)
        yield notices.warning("observed.overdispersed", family=options.family).with_remedy(remedy)
    elif fitted.model.estimates(DISPERSION) and fitted.covariance[DISPERSION] == DISPERSION.high:
        yield notices.caution("observed.as_poisson")


def _varies_by_sample(fitted: Fitted) -> bool:
    """Whether the latent value clearly has variation that the neighbours do not predict.

    A test of the nugget alone often cannot say so, since a signal of short range does its work.
    """
    covariance, field = fitted.covariance, fitted.field
    if not covariance.nugget + covariance.partial_sill:
        return False
    if np.median(fitted.sweep.variance / field.rows.column("working")) > _SWAMPED:
        return True
    errors = np.nan_to_num(fitted.estimate_covariance(observed=False)[field.p :, field.p :])

    def score(quantity: Callable[[Covariance], float]) -> float:
        """Wald's, by the delta method."""
        steps = np.diag(_STEP * np.sqrt(errors.diagonal()))
        value, slopes = quantity(covariance), np.zeros(len(steps))
        for at in np.flatnonzero(steps.any(axis=0)):
            moved = quantity(covariance.at(covariance.values + steps[at]))
            slopes[at] = (moved - value) / steps[at, at]
        return value / (math.sqrt(max(slopes @ errors @ slopes, 0.0)) or math.inf)

    some = sampled(field.n, _MOST_PAIRS)
    two = scipy.spatial.KDTree(field.rows.places).query(field.rows.places[some], k=2)[1]
    pairs = [field.rows.take(each) for each in two.T]

    def total(own: Covariance) -> float:
        return own.nugget + own.partial_sill

    def beyond_half(own: Covariance) -> float:
        """By how much nearest neighbours share less than half of the variance."""
        return total(own) / 2 - float(own.signal(*pairs).diagonal().mean())

    clear = -scipy.special.ndtri(_FALSE_ALARM)
    if score(attrgetter("nugget")) > _CLEAR_NUGGET:
        return True
    return bool(score(total) > clear and score(beyond_half) > _SHORT_RANGE)


def _may_be_overdispersed(fitted: Fitted) -> bool:
    """Single trials cannot be, and the negative binomial is meant to."""
    observed = fitted.field.observed
    binary = observed is not None and observed.is_binary
    return not (binary or isinstance(observed, NegativeBinomial))


def _lacks_nugget(state: State) -> bool:
    """The score test of a nugget that is held at 0 (Dean 1992), given the other sites."""
    fitted = state.fitted
    if state.options.fixed.get(NUGGET.name) != 0 or not _may_be_overdispersed(fitted):
        return False
    slope, precision = fitted.sweep.pulls
    scores = slope**2 - precision
    # Rare counts have scores with long tails, whose own squares then show more of the spread.
    spread = max(2 * precision @ precision, scores.var() * len(scores))
    return bool(scipy.special.ndtr(-scores.sum() / np.sqrt(spread)) < _FALSE_ALARM)
