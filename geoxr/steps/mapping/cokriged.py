"""A correlated label's held-out sites, predicted with and without the other labels."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import xarray as xr

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.holdout.errors import held_out
from geoxr.core.holdout.folds import Folds
from geoxr.core.holdout.gaps import matching_buffer
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.results import record
from geoxr.results.sample import column_values
from geoxr.results.state import State
from geoxr.results.whole import Part

# `held_out` for one fit and its folds, which takes the design and the unnamed random terms.
HeldOut = Callable[[Floats | None, Collection[int]], Floats]


def cokriged(
    part: Part, folds: Folds, buffers: Sequence[float | None], groups: Integers | None
) -> HeldOut:
    """Cokriging of the label's `folds`, with which other labels' rows leave too.

    Those are the rows at a scored site or within their label's buffer of it, and in its group.
    `groups` has one for each row of the whole.
    """
    assert part.response is not None
    rows, first = part.whole.field.rows, part.response * len(part.state.sample.groupings)
    reach = np.array([each or 0.0 for each in buffers])[rows.column("response")]
    wider = folds.among(rows.places, part.rows, reach, groups)

    def errors(design: Floats | None, unnamed: Collection[int]) -> Floats:
        design = None if design is None else part.widened(design)
        with part.blas():
            return held_out(part.whole, wider, design, [first + at for at in unnamed], part.once)

    return errors


def matching_buffers(part: Part, sites: Integers, places: Rows) -> list[float | None]:
    """For each other label, the buffer that leaves these sites as far from it as the places are.

    So a dense sensor, which is near every place of the map, stays near each held-out site.
    """
    rows = part.whole.field.rows
    own, mapped = rows.places[part.rows][sites], part.targets(places).places
    return [
        None
        if number == part.response
        else matching_buffer(own, mapped, rows.places[rows.response == number])[0]
        for number in range(len(part.states))
    ]


def groups_of_whole(ds: xr.Dataset, part: Part, column: str, folds: Folds) -> Integers:
    """Each row's group by a column, which is parted by ground if the label's own `folds` are."""
    rows = part.whole.field.rows
    values = column_values(ds.variables[column], column)[rows.column("sample")]
    codes: Integers = np.unique(values, return_inverse=True)[1]
    if len(np.unique(codes[part.rows])) < len(folds.sizes):
        codes = np.unique([rows.column("ground"), codes], axis=1, return_inverse=True)[1].ravel()
    return codes


def fit_alone(ds: xr.Dataset, state: State) -> Fitted:
    """The fit that the label would have by itself, with the same model."""
    own, values = state.fitted, record.require(ds, "fit")["alone"]["values"]
    return Fitted(own.field, own.model, own.solver, own.covariance.at(np.array(values, float)))
