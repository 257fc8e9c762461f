"""The one place whose prediction `influence` follows."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.formula.design import level_names
from geoxr.io.places.targets import read_targets
from geoxr.notices import Notice
from geoxr.results.grounds import MappedGround, ground_columns, sites_at
from geoxr.results.state import State
from geoxr.steps.mapping.covariates import covariates_at, degrees, groups_at, has_covariates
from geoxr.steps.mapping.ground import ground_codes, nearest_levels, require_defined
from geoxr.steps.mapping.interpolation import constants


class Place(NamedTuple):
    """The place on its ground, its row of the design matrix, and a note if that was not named."""

    rows: Rows
    design: Floats
    notes: list[Notice]

    @classmethod
    def of(cls, ds: xr.Dataset, state: State, at: Any) -> Self:
        """By default it is the middle of the largest ground, with that ground's mean covariates."""
        if at is None:
            return cls._middle(state)
        sample, covariance = state.sample, state.fitted.covariance
        target = read_targets(dict(at) if isinstance(at, Mapping) else at, ds)
        point = np.array([[target[axis].to_numpy().ravel()[0] for axis in "xy"]])
        if target["x"].size * target["y"].size != 1 or not np.isfinite(point).all():
            raise refusal("diagnostics.not_one_place")
        given = groups_at(ds, sample, target)
        named = {name: given[name].item() for name in ground_columns(sample) if name in given}
        ground = MappedGround.of(sample, named)
        data = constants(named | ground.chosen, 1)
        data |= nearest_levels(sample, ground, point[:, 0], point[:, 1], np.ones(1, bool))
        rows = sample.field.rows.targets(
            point, (), ground_codes(sample.grounds, covariance, data, 1)
        )
        require_defined(covariance, rows)
        levels = {name: values[0] for name, values in data.items()}
        notes = [_on(state, levels)] if len(named) < len(levels) else []
        if not has_covariates(ds, sample, target):
            return cls(rows, sample.matrix[sites_at(sample, levels)].mean(axis=0), notes)
        data |= {name: np.ravel(own) for name, own in covariates_at(ds, sample, target).items()}
        data |= {name: function(point) for name, function in degrees(ds, sample).items()}
        row = sample.design.matrix(data, 1, lambda _: notices.phrase("diagnostics.given_place"))[0]
        if not sample.design.estimable(data, 1, str)[0]:
            raise refusal("diagnostics.place_not_estimable")
        return cls(rows, row, notes)

    @classmethod
    def _middle(cls, state: State) -> Self:
        sample, all_rows = state.sample, state.sample.field.rows
        ground = np.array([np.bincount(all_rows.column("ground")).argmax()])
        sites = np.flatnonzero(all_rows.column("ground") == ground)
        points = all_rows.points[sites]
        rows = all_rows.targets(points.mean(axis=0)[None], (), ground)
        if not state.fitted.covariance.is_defined_at(rows):
            nearest = np.linalg.norm(points - rows.points, axis=1).argmin()
            rows = all_rows.targets(points[[nearest]], (), ground)
        levels = {name: sample.data[name][sites[0]] for name in ground_columns(sample)}
        return cls(rows, sample.matrix[sites].mean(axis=0), [_on(state, levels)] if levels else [])


def _on(state: State, levels: Mapping[str, Any]) -> Notice:
    names = ground_columns(state.sample)
    level = ":".join(level_names([levels[name] for name in names]))
    return notices.note("map.influence_ground", name=":".join(names), level=level)
