"""Advice on a response that is not Gaussian: a transform for skew, the robust fit for outliers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoxr.core import moments, skew
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member
from geoxr.core.gridded import looks_interpolated
from geoxr.core.model.family import Gaussian
from geoxr.core.runtime.arrays import Floats
from geoxr.results.sample import Sample, response_values
from geoxr.results.state import State
from geoxr.steps.messages.gridded import already_interpolated
from geoxr.steps.messages.transforms import advised_transform
from geoxr.text import number

# Beyond this share of equal values, a site-wise fit gains by taking the rest for outliers.
_MOST_TIED = 1 / 3
# Down-weighting is one-sided where this share of what it takes away is on one side.
_ONE_SIDED = 0.75
# In standard deviations of the response, the move of the mean that gets a note, and a warning.
_NOTED, _WARNED = 0.01, 0.05
# From so many sites, the values are taken for a machine's readings rather than samples.
_LOGGED = 1000


def tail_notes(state: State, whitened: Floats) -> Iterator[str]:
    fitted, label = state.fitted, state.sample.formula.response.label
    alone = ", which needs shared= left out" * isinstance(fitted, Member)
    robust = f'a robust fit{alone}: family="t", mixing="site", or --robust on the command line.'
    tied = _tied_share(state.sample) > _MOST_TIED
    if looks_interpolated(fitted.field.points, _measured(state.sample)):
        # Its tails are the interpolator's, so no remedy for them applies.
        yield already_interpolated([label])
    elif fitted.sites:
        yield from _moved_mean(state, _NOTED, _WARNED)
    elif side := skew.long_side(fitted):
        start = f"{_skewed(state, side)}, so the map's uncertainty is misjudged"
        if transform := _transform(state, fitted, side):
            yield f"{start}, and down-weighting that tail would bias the map. {transform}"
        elif side < 0 and fitted.field.n >= _LOGGED:
            yield (
                f"{start}. In a harvester's log such values come from the machine, where a pass "
                "starts or ends, or the header is part full, and no transform mends them. Try the "
                "fit without those readings."
            )
        else:
            yield f"{start}. No usual transform removes that tail." + (
                f" Try checking those values and, only if they are errors, {robust}" * (not tied)
            )
    elif moments.has_heavy_tails(whitened) and not tied:
        yield f"The residuals have heavy tails, so a few sites may bend the map. Try {robust}"


def tail_warnings(state: State) -> Iterator[str]:
    if not state.fitted.sites:
        return
    if (tied := _tied_share(state.sample)) > _MOST_TIED:
        yield (
            f"{tied:.0%} of the sites have one and the same response, so the site-wise fit may "
            "take the others for outliers and flatten the map. Compare it with the Gaussian fit."
        )
    yield from _moved_mean(state, _WARNED, math.inf)


def below_zero(state: State, predicted: Floats) -> Iterator[str]:
    """The warning for a map that is negative where no measurement is."""
    name, y = state.sample.formula.response.column, _measured(state.sample)
    # Kriging a measured zero gives zero only to rounding.
    count = np.count_nonzero(predicted < -1e-6 * y.max())
    if name is None or state.fitted.field.power is not None or y.min() < 0 or not count:
        return
    remedy = advised_transform(state, _as_gaussian(state.fitted), most=0.5) or "Read them as 0."
    yield (
        f"{count:,} of {np.count_nonzero(np.isfinite(predicted)):,} predictions "
        f"{'is' if count == 1 else 'are'} negative, down to {number(np.nanmin(predicted), 3)}, "
        f"though no measured {name} is. {remedy}"
    )


def _transform(state: State, gaussian: Fitted, side: int) -> str | None:
    # A power above 1 would hide a machine's low readings, which should be removed.
    logged = gaussian.field.n >= _LOGGED
    return advised_transform(state, gaussian, math.inf if side < 0 and not logged else 1)


def _skewed(state: State, side: int) -> str:
    which = "high" if side > 0 else "low"
    still = " even after Box–Cox" * (state.fitted.field.power is not None)
    label = state.sample.formula.response.label
    return f"{label} is skewed{still}, with a long tail of {which} values"


def _moved_mean(state: State, least: float, most: float) -> Iterator[str]:
    """How far one-sided down-weighting moves the mean, if by between so many deviations."""
    fitted, sample = state.fitted, state.sample
    assert fitted.sites is not None
    errors, y = fitted.site_errors * ~fitted.sites.hot_spot, fitted.field.y
    taken = errors * np.maximum(1 - fitted.weights / np.median(fitted.weights), 0)
    # With an intercept, a Gaussian map has the measured mean over the sites.
    shift = -float(errors.mean())
    against = np.abs(taken[taken * shift < 0]).sum()
    if not (least <= abs(shift) / y.std() < most and against > _ONE_SIDED * np.abs(taken).sum()):
        return
    share = f" ({shift / y.mean():+.{int(abs(shift) < 0.1 * y.mean())}%})" if y.mean() else ""
    share *= bool(sample.formula.response.column and y.min() >= 0 and fitted.field.power is None)
    moved = (
        f"The down-weighted values are mostly {'high' if shift < 0 else 'low'} ones, so this fit "
        f"moves the field's mean by {number(shift, 3)}{share}, from {number(y.mean())} to "
        f"{number(y.mean() + shift)} at the sites."
    )
    gaussian = _as_gaussian(fitted)
    if (side := skew.long_side(gaussian)) and (transform := _transform(state, gaussian, side)):
        yield (
            f"{moved} {_skewed(state, side)} that may well be real, and then the map is biased. "
            f"{transform}"
        )
    else:
        yield f"{moved} That is right if those values are errors, and a bias if they are real."


def _as_gaussian(fitted: Fitted) -> Fitted:
    """A site-wise fit with all of its errors in the nugget."""
    if not fitted.sites:
        return fitted
    errors = fitted.site_errors * ~fitted.sites.hot_spot
    covariance = replace(fitted.covariance, nugget=max(fitted.covariance.nugget, errors.var()))
    model = replace(fitted.model, family=Gaussian(), sitewise=False, free_shape=False)
    return Fitted(fitted.field, model, fitted.solver, covariance)


def _measured(sample: Sample) -> Floats:
    return response_values(sample.formula.response, sample.data, str)


def _tied_share(sample: Sample) -> float:
    y = _measured(sample)
    return float(np.unique(y, return_counts=True)[1].max() / len(y))
