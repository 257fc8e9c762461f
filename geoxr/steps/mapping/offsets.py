"""A count's offset at the places of a map, where the user gives its columns."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.model.observations.counts import Binomial, Counts
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.notices import Notice
from geoxr.results.sample import Sample, column_values, variables_of
from geoxr.steps.mapping.covariates import covariates_at, has_covariates


def offset_columns(sample: Sample) -> list[str]:
    offsets = sample.formula.offsets
    return list(dict.fromkeys(name for each in offsets for name in each.columns.values()))


def with_offset_columns(ds: xr.Dataset, sample: Sample) -> Sample:
    """The sample with the offsets' columns among its variables and its data."""
    more = variables_of(ds, sample.formula.offsets)
    data = {name: column_values(ds.variables[key], name)[sample.used] for name, key in more.items()}
    return replace(sample, variables=sample.variables | more, data=sample.data | data)


def offset_at(
    ds: xr.Dataset, sample: Sample, targets: xr.Dataset, held: Mapping[str, Any], shape: Any
) -> Floats | None:
    """The offset in the places' shape, NaN where it is not finite, or None if it is not given."""
    names, formula = offset_columns(sample), sample.formula
    # The offsets' columns are found, checked and converted as covariates are.
    own = replace(
        with_offset_columns(ds, sample), formula=replace(formula, factors=formula.offsets)
    )
    if not names or not (held.keys() & names or has_covariates(ds, own, targets)):
        return None
    data = covariates_at(ds, own, targets, held) | {k: held[k] for k in names if k in held}
    if len(data) < len(names):
        return None
    data = {name: np.broadcast_to(values, shape).ravel() for name, values in data.items()}
    total = sum(np.ravel(each.evaluate(data, {})) for each in sample.formula.offsets)
    if not np.isfinite(total).any():
        raise refusal("counted.no_offset", names=names)
    return np.where(np.isfinite(total), total, np.nan).reshape(shape)


def count_notes(ds: xr.Dataset, sample: Sample, *, given: bool) -> Iterator[Notice]:
    """What a map of counts is of, and which new sample its interval is for."""
    if not isinstance(counts := sample.field.observed, Counts):
        return
    names, data = offset_columns(sample), with_offset_columns(ds, sample).data
    if isinstance(counts, Binomial):
        yield notices.note("counted.chance_map", trials=int(counts.trials[counts.usual]))
        if names and not given:
            yield notices.note("counted.no_shift", names=names)
    elif names and not given:
        values = {name: data[name][counts.usual] for name in names}
        usual = [
            notices.phrase(
                "map.held_level" if isinstance(v, str) else "map.held_number", name=k, value=v
            )
            for k, v in values.items()
        ]
        yield notices.note("counted.rate_map", usual=usual, names=names)
    else:
        yield notices.note("counted.count_map")
