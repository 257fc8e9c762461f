"""Kriging a map's places, a block in each dask task."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr.core.incomplete import Update
from geoxr.core.kriging import Predictor
from geoxr.core.model.observations.new_sample import NewSample
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Flags, Floats, blocks
from geoxr.formula.design import Design
from geoxr.formula.grouping import Grouping
from geoxr.results.own_units import OFFSET
from geoxr.results.sample import is_missing
from geoxr.results.whole import Part
from geoxr.steps.mapping.covariates import degrees
from geoxr.steps.mapping.ground import ground_codes, require_defined
from geoxr.steps.mapping.holes import Holes, holes
from geoxr.steps.mapping.interpolation import CovariateError, Interpolation, Interpolator
from geoxr.steps.mapping.responses import Responses

# A larger grid gets larger blocks, since each task has its cost in dask.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 4096, 32_768

Block = tuple[Flags, Floats, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Places:
    """Coordinates and given columns, all of one shape, as views that take no memory.

    A place needs a value of each of `covariates`, which include its ground and any offset, but not
    of the random terms' `groups`.
    """

    x: Floats
    y: Floats
    covariates: dict[str, Any]
    groups: dict[str, Any]
    area: Any

    @property
    def columns(self) -> dict[str, Any]:
        return self.groups | self.covariates

    def block(self, cells: slice) -> Block:
        """Which of these cells can be predicted, with their coordinates and columns."""
        import shapely

        x, y = self.x.flat[cells], self.y.flat[cells]
        data = {name: values.flat[cells] for name, values in self.columns.items()}
        needed = (x, y, *(data[name] for name in self.covariates))
        wanted = ~np.logical_or.reduce([is_missing(values) for values in needed])
        if self.area is not None:
            shapely.prepare(self.area)
            wanted &= shapely.intersects_xy(self.area, x, y)
        return wanted, np.column_stack([x, y])[wanted], {k: v[wanted] for k, v in data.items()}


@dataclass(frozen=True, eq=False)
class Kriging:
    """What a task needs to predict a block. `kinds` has each interpolated covariate's dtype."""

    predictor: Predictor
    design: Design
    groupings: list[Grouping]
    grounds: Grouping | None
    degrees: dict[str, Callable[[Floats], Floats]]
    interpolators: dict[str, Interpolator]
    kinds: dict[str, Any]
    error: CovariateError | None
    update: Update | None
    new: NewSample
    level: float

    @classmethod
    def of(
        cls,
        ds: xr.Dataset,
        part: Part,
        interpolation: Interpolation,
        new: NewSample,
        level: float,
        targets: int,
    ) -> Self:
        sample, responses = interpolation.state.sample, Responses.of(interpolation, targets)
        return cls(
            part.predictor(targets),
            sample.design,
            sample.groupings,
            sample.grounds,
            degrees(ds, sample),
            interpolation.interpolators(targets),
            {name: sample.data[name].dtype for name in interpolation.fits},
            interpolation.error(targets),
            responses.update if responses else None,
            new,
            level,
        )

    @property
    def names(self) -> list[str]:
        """Of the results: the mean and the two standard deviations, and then those in own units."""
        return ["mean", "sd", "signal_sd", *self.new.summary(np.empty(0), np.empty(0), self.level)]

    def at(self, places: Places) -> tuple[dict[str, Floats], dict[str, Any], Holes]:
        """The results and the interpolated covariates, in the places' shape, and the holes."""
        shape, count = places.x.shape, places.x.size
        results = np.full((len(self.names), count), np.nan)
        covariates = {
            name: np.full(count, "" if kind.kind == "O" else np.nan, kind)
            for name, kind in self.kinds.items()
        }
        parts = blocks(count, min(max(-(-count // 8), _SMALLEST_BLOCK), _LARGEST_BLOCK))
        done = parallel.stream("kriging", Kriging.block, self, map(places.block, parts), len(parts))
        lost = Holes()
        for cells, ((wanted, values, found), more) in zip(parts, done, strict=True):
            lost += more
            for row, own in zip(results, values, strict=True):
                row[cells][wanted] = own
            for name in found:
                covariates[name][cells][wanted] = found[name]
        covariates = {name: values.reshape(shape) for name, values in covariates.items()}
        return dict(zip(self.names, results.reshape(-1, *shape), strict=True)), covariates, lost

    def block(self, block: Block) -> tuple[Block, Holes]:
        wanted, points, data = block
        if not len(points):
            return (wanted, np.empty((len(self.names), 0)), {}), Holes()

        def where(at: int) -> str:
            return "the place ({:.10g}, {:.10g})".format(*points[at])

        covariance = self.predictor.covariance
        ground = ground_codes(self.grounds, covariance, data, len(points))
        require_defined(covariance, self.predictor.layout.targets(points, (), ground))
        data = data | {name: find(points, ground) for name, find in self.interpolators.items()}
        data |= {name: find(points) for name, find in self.degrees.items()}
        known, lost = holes(self.design, data, len(points), where)
        if lost:
            wanted = wanted.copy()
            wanted[np.flatnonzero(wanted)] = known
            points, data = points[known], {name: values[known] for name, values in data.items()}
            ground = None if ground is None else ground[known]
        if not len(points):
            return (wanted, np.empty((len(self.names), 0)), {}), lost
        matrix = self.design.matrix(data, len(points), where)
        levels = tuple(grouping.codes(data, len(points)) for grouping in self.groupings)
        mean, sd, signal = self.predictor(points, matrix, levels, ground)
        common = np.zeros((2, len(points)))
        if self.error:
            random, common[0] = self.error(points, ground, data)
            sd, signal = np.hypot([sd, signal], np.hypot(random, common[0]))
        if self.update:
            rows = self.predictor.layout.targets(points, levels, ground)
            if self.predictor.hot_spots:
                common[1] = np.sqrt(self.predictor.hot_spots(rows)[1])
            shift, explained = self.update(rows, matrix @ self.predictor.to_basis, common)
            mean = mean + shift[:, 0]
            sd, signal = np.sqrt(np.maximum(np.square([sd, signal]) - explained, 0.0))
        mean = mean + data.get(OFFSET, 0.0)
        values = np.array([mean, sd, signal, *self.new.summary(mean, sd, self.level).values()])
        return (wanted, values, {name: data[name] for name in self.interpolators}), lost
