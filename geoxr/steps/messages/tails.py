"""Advice on a response that is not Gaussian: a transform for skew, the robust fit for outliers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core import moments, skew
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.gridded import looks_interpolated
from geoxr.core.model.family import Gaussian
from geoxr.core.runtime.arrays import Floats
from geoxr.intake.harvest.columns import GRAINS, is_log, recognised
from geoxr.notices import Notice
from geoxr.results.harvest import cleaned_yield
from geoxr.results.sample import Sample, response_values
from geoxr.results.state import State
from geoxr.steps.messages.gridded import already_interpolated
from geoxr.steps.messages.transforms import advised_transform

# Beyond this share of equal values, a site-wise fit gains by taking the rest for outliers.
_MOST_TIED = 1 / 3
# Down-weighting is one-sided where this share of what it takes away is on one side.
_ONE_SIDED = 0.75
# In standard deviations of the response, the move of the mean that gets a note, and a warning.
_NOTED, _WARNED = 0.01, 0.05
# From so many sites, the values are taken for a machine's readings rather than samples.
_LOGGED = 1000
# Fewer rows are five minutes of a harvest. A small fit is spared the look at their headers.
_SHORTEST_LOG = 300


def tail_notes(ds: xr.Dataset, state: State, whitened: Floats) -> Iterator[Notice]:
    fitted, label = state.fitted, state.sample.formula.response.label
    robust = notices.phrase("tails.a_robust_fit")
    yields = cleaned_yield(ds)
    cleaned = yields is not None and bool(ds[yields].notnull().to_numpy()[state.sample.used].all())
    # The extremes that cleaning keeps are those that neighbouring passes agree on.
    real = cleaned or _tied_share(state.sample) > _MOST_TIED
    if looks_interpolated(fitted.field.rows.places, _measured(state.sample)):
        # Its tails are the interpolator's, so no remedy for them applies.
        yield already_interpolated([label])
    elif fitted.sites:
        yield from (replace(each, severity="note") for each in _moved_mean(state, _NOTED, _WARNED))
    elif not cleaned and _is_raw_grain(ds, state.sample):
        remedy = notices.remedy("tails.clean_first")
        yield notices.note("tails.raw_log", response=label).with_remedy(remedy)
    elif side := skew.long_side(fitted):
        tail = notices.phrase("tails.long_tail", **_skew_figures(state, side))
        if transform := _transform(state, fitted, side):
            yield notices.note("tails.skewed", skew=tail).with_remedy(transform)
        elif side < 0 and fitted.field.n >= _LOGGED and not cleaned:
            drop = notices.remedy("tails.drop_readings")
            yield notices.note("tails.machine_readings", skew=tail).with_remedy(drop)
        else:
            check = None if real else notices.remedy("tails.check_then_robust_fit", fit=robust)
            yield notices.note("tails.no_transform", skew=tail).with_remedy(check)
    elif moments.has_heavy_tails(whitened) and not real:
        yield notices.note("tails.heavy").with_remedy(
            notices.remedy("tails.robust_fit", fit=robust)
        )


def tail_warnings(state: State) -> Iterator[Notice]:
    if not state.fitted.sites:
        return
    if (tied := _tied_share(state.sample)) > _MOST_TIED:
        yield notices.warning("tails.tied", share=tied)
    yield from _moved_mean(state, _WARNED, math.inf)


def below_zero(state: State, predicted: Floats) -> Iterator[Notice]:
    """The warning for a map that is negative where no measurement is."""
    if state.options.counts:
        return
    name, y = state.sample.formula.response.column, _measured(state.sample)
    # Kriging a measured zero gives zero only to rounding.
    count = np.count_nonzero(predicted < -1e-6 * y.max())
    if name is None or state.fitted.field.power is not None or y.min() < 0 or not count:
        return
    total, lowest = np.count_nonzero(np.isfinite(predicted)), np.nanmin(predicted)
    negative = notices.warning(
        "tails.negative_map", count=count, total=total, lowest=lowest, name=name
    )
    if remedy := advised_transform(state, _as_gaussian(state.fitted), most=0.5):
        yield negative.with_remedy(remedy)
    else:
        yield notices.warning("tails.negative_read_as_zero", negative=negative)


def _is_raw_grain(ds: xr.Dataset, sample: Sample) -> bool:
    """Whether the response is made of the flow or the yield of a monitor's log."""
    if sample.field.n < _SHORTEST_LOG:
        return False
    own = {sample.variables[name] for name in sample.formula.response.columns.values()}
    found = recognised(ds)
    grain = any(each.variable in own for role in GRAINS for each in found.get(role, []))
    return grain and is_log(ds)


def _transform(state: State, gaussian: Fitted, side: int) -> Notice | None:
    # A power above 1 would hide a machine's low readings, which should be removed.
    logged = gaussian.field.n >= _LOGGED
    return advised_transform(state, gaussian, math.inf if side < 0 and not logged else 1)


def _skew_figures(state: State, side: int) -> dict[str, object]:
    return {
        "response": state.sample.formula.response.label,
        "side": "high" if side > 0 else "low",
        "boxcox": state.fitted.field.power is not None,
    }


def _moved_mean(state: State, least: float, most: float) -> Iterator[Notice]:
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
    gaussian = _as_gaussian(fitted)
    side = skew.long_side(gaussian)
    transform = _transform(state, gaussian, side) if side else None
    real = notices.phrase("tails.real_tail", **_skew_figures(state, side))
    is_amount = sample.formula.response.column and y.min() >= 0 and fitted.field.power is None
    yield notices.warning(
        "tails.mean_moved",
        side="high" if shift < 0 else "low",
        shift=shift,
        percent=100 * shift / y.mean() if is_amount else None,
        before=y.mean(),
        after=y.mean() + shift,
        verdict=real if transform else notices.phrase("tails.errors_or_real"),
    ).with_remedy(transform)


def _as_gaussian(fitted: Fitted) -> Fitted:
    """A site-wise fit with all of its errors in the nugget."""
    if not fitted.sites:
        return fitted
    errors = fitted.site_errors * ~fitted.sites.hot_spot
    own = fitted.covariance
    covariance = own.changed({each: max(own[each], errors.var()) for each in own.sum.nuggets})
    model = replace(fitted.model, family=Gaussian(), sitewise=False, free_shape=False)
    return Fitted(fitted.field, model, fitted.solver, covariance)


def _measured(sample: Sample) -> Floats:
    return response_values(sample.formula.response, sample.data, str)


def _tied_share(sample: Sample) -> float:
    y = _measured(sample)
    return float(np.unique(y, return_counts=True)[1].max() / len(y))
