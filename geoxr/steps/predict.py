"""Kriging."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments
from geoxr.core.kriging import Predictor
from geoxr.core.model.field import Field
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Flags, Floats, blocks
from geoxr.errors import GeoxrError
from geoxr.formula.design import Design
from geoxr.intake.campaign import as_campaign
from geoxr.intake.crs import grid_mappings
from geoxr.intake.headers import listing
from geoxr.io.boundary import read_boundary
from geoxr.io.targets import read_targets
from geoxr.results import record
from geoxr.results.record import variable
from geoxr.results.sample import is_missing
from geoxr.results.state import State
from geoxr.results.units import Quantity, length_unit
from geoxr.steps import grid
from geoxr.steps.covariates import Interpolator, covariates_at, degrees, interpolators

# A larger grid gets larger blocks, since each task has its cost in dask.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 4096, 32_768


def predict(
    ds: xr.Dataset, at: Any = None, *, spacing: float | None = None, boundary: Any = None
) -> xr.Dataset:
    """Predict by universal kriging, on the scale of the formula's left side.

    `pred_sd` is the standard deviation of a new observation, and `pred_signal_sd` that of the
    field without its nugget. Blocks of places run on dask.

    Parameters
    ----------
    at
        A table of points, or a Dataset on a grid with dimensions `x` and `y`, that holds the
        covariates; or the path of either. By default geoxr lays out a grid, kriges each numeric
        covariate to it, and gives a categorical one its nearest site's level.
    spacing
        The cell size of that grid. By default it has about 40,000 cells.
    boundary
        The area to predict in: a GIS file, a table of vertices or a polygon. By default geoxr's
        own grid is masked to the sites' convex hull.

    Examples
    --------
    >>> import geoxr
    >>> fitted = geoxr.datasets.load("meuse").spatlm.fit()
    >>> place = {"x": [180000], "y": [331000], "dist": [0.3]}
    >>> fitted.spatlm.predict(place).pred_mean.values.round(1)
    array([5.6])
    """
    ds = as_campaign(ds)
    if spacing is not None:
        spacing = arguments.number("spacing", spacing)
        if at is not None:
            raise GeoxrError("spacing is for geoxr's own grid. Give at= or spacing=, not both.")
    state = State.of(ds)
    sample = state.sample
    area: Any = None if boundary is None else read_boundary(boundary, ds)
    if at is None:
        left_out = np.column_stack([ds["x"], ds["y"]])[~sample.used]
        x, y, spacing, area = grid.lay_out(sample.field.points, left_out, spacing, area)
        targets = xr.Dataset(coords={"x": x, "y": y})
        axes = {
            "x": np.broadcast_to(x, (len(y), len(x))),
            "y": np.broadcast_to(y, (len(x), len(y))).T,
        }
        given = {name: axes[key] for name, key in sample.variables.items() if key in axes}
    else:
        targets = read_targets(at, ds)
        if "site" not in targets.dims:
            grid.require_cells(targets["x"].size * targets["y"].size, "Coarsen it")
        given = covariates_at(ds, sample, targets)
    east, north = np.broadcast_arrays(*_axes(targets))
    places = _Places(east, north, given, area)
    with state.blas():
        missing = interpolators(ds, state, places.x.size) if at is None else {}
        predictor = Predictor.of(state.fitted, places.x.size)
    kriging = _Kriging(predictor, sample.design, missing, degrees(ds, sample))
    results, covariates = _run(kriging, places, sample.data)
    if np.isnan(results[0]).all():
        raise GeoxrError(
            "No place can be predicted: each lies outside the boundary or lacks a covariate. "
            "Check the places, or use a smaller spacing."
        )

    dims = ("location",) if "site" in targets.dims else ("grid_y", "grid_x")
    response, mapping = (
        Quantity.of(ds, sample.formula.response),
        next(iter(grid_mappings(ds)), None),
    )
    notes = list(_notes(state, kriging))
    attrs = {"units": response.units, "grid_mapping": mapping}
    caveat = attrs | {"comment": " ".join(notes) or None}
    variables = {
        "pred_mean": variable(dims, results[0], f"predicted {response.name}", **attrs),
        "pred_sd": variable(dims, results[1], "standard deviation of a new observation", **caveat),
        "pred_signal_sd": variable(dims, results[2], "standard deviation of the signal", **caveat),
    }
    for name, values in covariates.items():
        own = ds[sample.variables[name]]
        variables[f"pred_covariate_{own.name}"] = variable(
            dims,
            values,
            f"interpolated {own.attrs['long_name']}",
            units=own.attrs.get("units"),
            grid_mapping=mapping,
        )
    warnings = []
    if dims == ("location",) and area is None and (lost := int(np.isnan(results[0]).sum())):
        warnings = [f"Points with missing values have no prediction: {lost} of {results[0].size}."]
    if _is_far(targets, sample.field):
        warnings.append(
            "Every place is farther from the sites than the field is wide. Check that x and y are "
            "not swapped, and are in the campaign's unit and CRS."
        )
    source = "its own grid" if at is None else "given points" if len(dims) == 1 else "a given grid"
    return record.attach(
        ds,
        "predict",
        variables,
        _coordinates(ds, targets),
        options={
            "at": source,
            "spacing": spacing,
            "boundary": None if boundary is None else area.wkt,
        },
        notes=notes,
        warnings=warnings,
        needs="fit",
    )


@dataclass(frozen=True, eq=False)
class _Places:
    """Coordinates and given covariates, all of one shape, as views that take no memory."""

    x: Floats
    y: Floats
    given: dict[str, Any]
    area: Any

    def block(self, cells: slice) -> tuple[Flags, Floats, dict[str, Any]]:
        """Which of these cells can be predicted, with their coordinates and covariates."""
        import shapely

        x, y = self.x.flat[cells], self.y.flat[cells]
        data = {name: values.flat[cells] for name, values in self.given.items()}
        wanted = ~np.logical_or.reduce([is_missing(values) for values in (x, y, *data.values())])
        if self.area is not None:
            shapely.prepare(self.area)
            wanted &= shapely.intersects_xy(self.area, x, y)
        return wanted, np.column_stack([x, y])[wanted], {k: v[wanted] for k, v in data.items()}


@dataclass(frozen=True, eq=False)
class _Kriging:
    """What a task needs to predict a block."""

    predictor: Predictor
    design: Design
    interpolators: dict[str, Interpolator]
    degrees: dict[str, Interpolator]

    def block(
        self, block: tuple[Flags, Floats, dict[str, Any]]
    ) -> tuple[Flags, Floats, dict[str, Any]]:
        wanted, points, data = block
        if not len(points):
            return wanted, np.empty((3, 0)), {}
        found = {name: function(points) for name, function in self.interpolators.items()}
        data = data | {name: function(points) for name, function in self.degrees.items()}
        matrix = self.design.matrix(
            data | found, len(points), lambda at: "the place ({:.10g}, {:.10g})".format(*points[at])
        )
        return wanted, self.predictor(points, matrix), found


def _run(
    kriging: _Kriging, places: _Places, measured: dict[str, Any]
) -> tuple[Floats, dict[str, Any]]:
    shape = places.x.shape
    results = np.full((3, places.x.size), np.nan)
    covariates = {
        name: np.full(
            places.x.size,
            "" if measured[name].dtype.kind == "O" else np.nan,
            measured[name].dtype,
        )
        for name in kriging.interpolators
    }
    size = min(max(-(-places.x.size // 8), _SMALLEST_BLOCK), _LARGEST_BLOCK)
    parts = blocks(places.x.size, size)
    done = parallel.stream("kriging", _Kriging.block, kriging, map(places.block, parts), len(parts))
    for cells, (wanted, values, found) in zip(parts, done, strict=True):
        results[:, cells][:, wanted] = values
        for name in found:
            covariates[name][cells][wanted] = found[name]
    return results.reshape(3, *shape), {k: v.reshape(shape) for k, v in covariates.items()}


def _is_far(targets: xr.Dataset, field: Field) -> bool:
    gaps = [
        max(0, sites.min() - targets[axis].max().item(), targets[axis].min().item() - sites.max())
        for axis, sites in zip("xy", field.points.T, strict=True)
    ]
    return bool(np.linalg.norm(gaps) > field.extent.largest)


def _axes(targets: xr.Dataset) -> tuple[Floats, Floats]:
    x, y = targets["x"].to_numpy(), targets["y"].to_numpy()
    return (x, y) if "site" in targets.dims else (x, y[:, None])


def _coordinates(ds: xr.Dataset, targets: xr.Dataset) -> dict[str, xr.Variable]:
    unit, coords = length_unit(ds), {}
    for axis in "xy":
        values = targets[axis].to_numpy()
        if "site" in targets.dims:
            coords[f"pred_{axis}"] = variable("location", values, axis, units=unit)
        else:
            cf = {"axis": axis.upper(), "standard_name": f"projection_{axis}_coordinate"}
            coords[f"grid_{axis}"] = variable(f"grid_{axis}", values, axis, units=unit, **cf)
            coords[f"grid_{axis}"].encoding["_FillValue"] = None
    if "site" in targets.dims:
        coords["location"] = variable("location", targets["site"].to_numpy(), "prediction point")
    return coords


def _notes(state: State, kriging: _Kriging) -> Iterator[str]:
    if kriging.interpolators:
        yield (
            f"The covariates {listing(kriging.interpolators)} were interpolated from the sites, "
            "and pred_sd leaves that uncertainty out."
        )
    if state.fitted.sites:
        yield "The standard deviations are approximate, and are for a sample that is no outlier."
