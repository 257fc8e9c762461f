"""Covariates that the user holds at one value across a map."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.holdout.folds import Folds, sampled
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.design import level_names
from geoxr.intake.columns import find_column
from geoxr.notices import Notice
from geoxr.results.grounds import ground_columns
from geoxr.results.sample import Sample
from geoxr.steps.mapping.covariates import grouping_columns, measured_covariates
from geoxr.steps.mapping.interpolation import MOST_SCORED, Interpolation
from geoxr.steps.mapping.offsets import offset_columns, with_offset_columns

# A level is a feature of the ground if neighbours share it more often than chance would have it,
# by this part of the way to always. Soil classes go a fifth of it or more, and varieties none.
_BEYOND_CHANCE = 0.1
# A few evenly replicated numbers are seldom natural, so less doubt is allowed for.
_MOST_RATES, _RATE_BEYOND = 12, 0.25


def held_and_sources(
    ds: xr.Dataset, sample: Sample, covariates: Any
) -> tuple[dict[str, Any], list[Any]]:
    """Of `predict`'s covariates, the held values by the formula's names, and the other items."""
    items = list(covariates) if isinstance(covariates, list | tuple) else [covariates]
    held, sources = dict[str, Any](), []
    sample = with_offset_columns(ds, sample)
    for item in items:
        mapping = isinstance(item, Mapping) and not isinstance(item, xr.Dataset)
        if mapping and not any(map(arguments.is_many, item.values())):
            held |= dict(_checked(ds, sample, *pair) for pair in item.items())
        elif item is not None:
            sources.append(item)
    return held, sources


def held_outside_range(ds: xr.Dataset, sample: Sample, held: dict[str, Any]) -> Iterator[Notice]:
    """A warning for each number that is held beyond those of the fitted sites."""
    for name in (name for name in held if name in sample.formula.covariates):
        value = held[name]
        values, units = sample.data[name], ds[sample.variables[name]].attrs.get("units")
        if values.dtype.kind == "f" and not values.min() <= value <= values.max():
            yield notices.warning(
                "map.held_outside",
                name=name,
                value=(value, units),
                fitted=(values.min(), values.max(), units),
            )


def interpolated_treatments(interpolation: Interpolation) -> Iterator[Notice]:
    """A warning for each factor or rate that is interpolated, but is no feature of the ground."""
    sample = interpolation.state.sample
    for name, kriged in interpolation.fits.items():
        levels, codes, counts = np.unique(
            sample.data[name], return_inverse=True, return_counts=True
        )
        # A trial gives each of a few rates to about as many plots.
        rates = len(levels) <= _MOST_RATES and counts.min() >= max(counts.max() / 2, 3)
        if len(levels) == 1 or not (kriged is None or rates):
            continue
        folds = Folds.of(sample.field.rows.places, scored=sampled(sample.field.n, MOST_SCORED))
        same = np.mean(codes[folds.scored] == codes[folds.nearest_kept(1)[:, 0]])
        chance = (counts * (counts - 1)).sum() / (len(codes) * (len(codes) - 1))
        if same - chance < (_BEYOND_CHANCE if kriged is None else _RATE_BEYOND) * (1 - chance):
            rate, commonest = kriged is not None, level_names(levels[[counts.argmax()]])[0]
            level = f"{levels[len(levels) // 2]:g}" if rate else commonest
            hold = notices.phrase("map.hold_option", name=name, level=level, rate=rate)
            yield notices.warning(
                "map.treatment_interpolated",
                name=name,
                rate=rate,
                same=same,
                chance=chance,
                hold=hold,
            )


def _checked(ds: xr.Dataset, sample: Sample, key: Any, value: Any) -> tuple[str, Any]:
    grouping = grouping_columns(sample)
    names = list(
        dict.fromkeys([*measured_covariates(ds, sample), *grouping, *offset_columns(sample)])
    )
    try:
        column = find_column(ds, str(key))
    except GeoxrError:
        column = None
    name = next((name for name in names if name == key or sample.variables[name] == column), None)
    if name is None:
        raise refusal("map.held_not_a_covariate", name=str(key), covariates=names or None)
    values, (value,) = sample.data[name], arguments.as_list(value)
    if values.dtype.kind == "f":
        try:
            value = float(value)
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise refusal("map.held_not_a_number", name=name)
    else:
        value = level_names([value])[0] if isinstance(value, float) else str(value)
    # Whether a ground can be a new one depends on the covariance.
    may_be_new = name in ground_columns(sample) and name not in sample.design.categorical
    if (values.dtype.kind == "O" or name in grouping) and not (may_be_new or value in values):
        levels = level_names(np.unique(values))
        raise refusal("map.held_unknown_level", name=name, level=str(value), levels=levels)
    return name, value
