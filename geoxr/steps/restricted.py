"""The REML fit that `anova`, `means` and `intervals` share."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member
from geoxr.core.estimation.responses import marginal_of
from geoxr.core.inference.contrasts import Trend
from geoxr.core.inference.restricted import restricted
from geoxr.core.model.parameters import POWER
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.state import State
from geoxr.results.whole import Part


def restricted_fit(ds: xr.Dataset, state: State) -> Fitted:
    """The fit by REML. It is not searched for again if a step's record has it."""
    records = (record.read(ds, step) or {} for step in ("anova", "means", "intervals"))
    known = next((each["reml"] for each in records if "reml" in each), None)
    return restricted(state.fitted, None if known is None else np.array(known, dtype=float))


def restricted_whole(ds: xr.Dataset, part: Part) -> Fitted:
    """The same for all the labels of a fit together."""
    own = part.state.fitted
    if isinstance(own, Member) and part.response is None:
        return restricted(part.whole, own.pool.restricted)
    return restricted_fit(ds, replace(part.state, fitted=part.whole))


def own_fit(part: Part, whole: Fitted) -> Fitted:
    """A correlated label at its own covariance in a fit of the whole. Any other fit is itself."""
    return whole if part.response is None else marginal_of(whole, part.response, part.state.fitted)


def own_trend(part: Part, whole: Fitted, *, inflated: bool = False) -> Trend:
    """The trend in a fit of the whole by REML, and of correlated labels this one's alone."""
    trend = part.once(("trend", inflated), lambda: Trend.of(whole, inflated=inflated))
    if part.response is None:
        return trend
    own, field = part.coefficients, part.state.fitted.field
    variance, moves = trend.variance[own, own], trend.moves[:, own, own]
    added = None if trend.added is None else trend.added[own, own]
    return Trend(field, trend.estimate[own], variance, moves, added)


def remembered(fitted: Fitted) -> dict[str, Any]:
    """The part of a step's record that `restricted_fit` reads. JSON has no NaN."""
    return {"reml": [None if np.isnan(value) else value for value in fitted.covariance.values]}


def restricted_notes(state: State) -> list[Notice]:
    """What a reader should know of the basis of a test or an interval."""
    fitted, notes = state.fitted, []
    if fitted.sites:
        notes.append(notices.note("inference.working_model"))
    elif fitted.is_approximate:
        notes.append(notices.note("ratios.tests", censored=not state.options.counts))
    if POWER in fitted.model.others:
        notes.append(notices.note("inference.boxcox_held", power=fitted.covariance[POWER]))
    return notes
