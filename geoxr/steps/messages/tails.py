"""Advice on a response that is not Gaussian: a transform for skew, the robust fit for outliers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoxr.core import moments, skew
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member
from geoxr.core.model.covariance import POWER
from geoxr.core.model.family import Gaussian
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.parser import quoted
from geoxr.results.sample import Sample, response_values
from geoxr.results.state import State
from geoxr.text import number

# Beyond this share of equal values, a site-wise fit gains by taking the rest for outliers.
_MOST_TIED = 1 / 3
# Down-weighting is one-sided where this share of what it takes away is on one side.
_ONE_SIDED = 0.75
# In standard deviations of the response, the move of the mean that gets a note, and a warning.
_NOTED, _WARNED = 0.01, 0.05


def tail_notes(state: State, whitened: Floats) -> Iterator[str]:
    if state.fitted.sites:
        yield from _moved_mean(state, _NOTED, _WARNED)
    elif found := skew.find(state.fitted):
        yield (
            f"{_skewed(state, found)}, so the map's uncertainty is misjudged, and "
            f"down-weighting that tail would bias the map. {_transforms(state, found)}"
        )
    elif moments.has_heavy_tails(whitened) and _tied_share(state.sample) <= _MOST_TIED:
        alone = ", which needs shared= left out" * isinstance(state.fitted, Member)
        yield (
            "The residuals have heavy tails, so a few sites may bend the map. Try a robust fit"
            f'{alone}: family="t", mixing="site", or --robust on the command line.'
        )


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
    # The smallest value that the laboratory reported stands for its zeros.
    found = skew.Skew(1, 0.0 if y.min() else -float(y[y > 0].min()))
    yield (
        f"{count:,} of {np.count_nonzero(np.isfinite(predicted)):,} predictions "
        f"{'is' if count == 1 else 'are'} negative, down to {number(np.nanmin(predicted), 3)}, "
        f"though no measured {name} is. {_transforms(state, found)}"
    )


def _transforms(state: State, found: skew.Skew) -> str:
    """Two transforms that can be typed as they stand, whatever the response's sign or form."""
    sample = state.sample
    response, y = sample.formula.response, _measured(sample)
    label = quoted(response.column) if response.column else response.label
    if not response.column and not response.functions:
        label = f"({label})"
    end = float(y.min() if found.side > 0 else y.max())
    if state.fitted.field.power is not None:
        # The origin is on Box and Cox's scale, where it may stand for no measurement.
        found = skew.Skew(found.side, end - 0.1 * (float(y.mean()) - end))
    # The constant is rounded away from the data, which must stay inside the log's domain.
    digits = -math.floor(math.log10(abs(end - found.origin)))
    origin = (
        -found.side * math.ceil(-found.side * found.origin * 10.0**digits - 1e-9) / 10.0**digits
    )
    constant = np.format_float_positional(abs(origin), max(digits, 0), trim="-")
    if found.side < 0:
        inner = f"{'-' * (origin < 0)}{constant} - {label}"
    else:
        inner = f"{label} {'-' if origin > 0 else '+'} {constant}" if origin else label
    if state.fitted.model.estimates(POWER):
        return f"Try log({inner}) as the response, in place of boxcox=."
    name, *others = set(response.columns.values())
    if not others and sample.data[name].dtype.kind == "f" and sample.data[name].min() > 0:
        if any(each.startswith("log") for each in response.functions.values()):
            return f'Try boxcox="estimate" with {quoted(name)} itself as the response.'
        base = "" if response.column else f" with {quoted(name)} itself as the response"
    else:
        base = "" if y.min() > 0 else f" with I({inner}) as the response"
    return f'Try a transform: log({inner}) as the response, or boxcox="estimate"{base}.'


def _skewed(state: State, found: skew.Skew) -> str:
    side = "high" if found.side > 0 else "low"
    still = " even after Box–Cox" * (state.fitted.field.power is not None)
    return (
        f"{state.sample.formula.response.label} is skewed{still}, with a long tail of {side} values"
    )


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
    covariance = replace(fitted.covariance, nugget=max(fitted.covariance.nugget, errors.var()))
    model = replace(fitted.model, family=Gaussian(), sitewise=False, free_shape=False)
    if found := skew.find(Fitted(fitted.field, model, fitted.solver, covariance)):
        yield (
            f"{moved} {_skewed(state, found)} that may well be real, and then the map is biased. "
            f"{_transforms(state, found)}"
        )
    else:
        yield f"{moved} That is right if those values are errors, and a bias if they are real."


def _measured(sample: Sample) -> Floats:
    return response_values(sample.formula.response, sample.data, str)


def _tied_share(sample: Sample) -> float:
    y = _measured(sample)
    return float(np.unique(y, return_counts=True)[1].max() / len(y))
