"""The covariates at places other than the sites, as the user gives them."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import refusal
from geoxr.intake.cells.conversion import conversion, converted
from geoxr.intake.cells.headers import Axis, coordinate_axis, split_units
from geoxr.intake.cells.limits import as_written, censoring_of
from geoxr.intake.columns import require_clean
from geoxr.intake.coordinates.crs import parse_crs, stated_crs, transform, wrapped
from geoxr.notices import Notice
from geoxr.results.grounds import ground_columns
from geoxr.results.sample import Sample, column_values

_DEGREES = ("longitude", "latitude")
# How far past its fitted range a covariate may go unremarked, in widths of that range. A sample
# misses a field's extremes by less; a wrong unit or a code for missing overshoots by more.
_FAR = 1.0


def measured_covariates(ds: xr.Dataset, sample: Sample) -> list[str]:
    """The formula's covariates other than those that say where a place is."""
    located = {*degrees(ds, sample), *(k for k, v in sample.variables.items() if v in ("x", "y"))}
    located.update(ground_columns(sample))
    return [name for name in sample.formula.covariates if name not in located]


def degrees(ds: xr.Dataset, sample: Sample) -> dict[str, Callable[[Floats], Floats]]:
    """For a longitude or latitude in the formula, the function that gives it from x and y."""
    source = ds["longitude"].attrs.get("geographic_crs") if "longitude" in ds.coords else None
    return {
        name: _Degrees(
            stated_crs(ds),
            source,
            _DEGREES.index(sample.variables[name]),
            float(np.median(sample.data[name])),
        )
        for name in sample.formula.covariates
        if source and sample.variables[name] in _DEGREES and stated_crs(ds) is not None
    }


def has_covariates(ds: xr.Dataset, sample: Sample, targets: xr.Dataset) -> bool:
    """Whether the targets bring covariates of their own, or need none."""
    names = measured_covariates(ds, sample)
    return not names or any(_find(ds, sample, targets, name) for name in names)


def covariates_at(
    ds: xr.Dataset, sample: Sample, targets: xr.Dataset, skip: Collection[str] = ()
) -> dict[str, Any]:
    """Each covariate but these, the `degrees` and the ground.

    They are in the campaign's units, on `site` or (y, x).
    """
    sizes = {dim: targets.sizes[dim] for dim in (["site"] if "site" in targets.dims else "yx")}
    data, computed = {}, {*skip, *degrees(ds, sample), *ground_columns(sample)}
    for name in (name for name in sample.formula.covariates if name not in computed):
        key = _find(ds, sample, targets, name)
        if key is None or not set(targets[key].dims) <= set(sizes):
            raise refusal("map.lacks_covariate", name=name, given=list(targets.data_vars) or None)
        if "site" in sizes and name not in sample.design.categorical:
            require_clean(targets, key)
            if censoring_of(targets, key) is not None:
                raise refusal("detection.at_places", column=name)
        values = targets[key].variable
        if name in sample.design.categorical and censoring_of(targets, key) is not None:
            values = xr.Variable(values.dims, as_written(targets, key))
        given = column_values(values, name)
        if given.dtype.kind == sample.data[name].dtype.kind == "f" and key not in ("x", "y"):
            own = sample.variables[name]
            if coordinate_axis(own) == Axis("x", "degrees") and np.ptp(sample.data[name]) < 2:
                given = wrapped(given, float(np.median(sample.data[name])))
            else:
                what = notices.phrase("map.covariate_at_places", name=name)
                given = converted(given, _units(targets, key), _units(ds, own), what)
        column: Any = xr.Variable(values.dims, given)
        data[name] = column.set_dims(sizes).to_numpy()
    return data


def grouping_columns(sample: Sample) -> list[str]:
    """The columns of the random terms and of `within`."""
    random = (name for term in sample.formula.random for name in term.columns)
    return list(dict.fromkeys([*random, *ground_columns(sample)]))


def groups_at(ds: xr.Dataset, sample: Sample, targets: xr.Dataset) -> dict[str, Any]:
    """Those columns of the random terms and of `within` that the targets have."""
    sizes = {dim: targets.sizes[dim] for dim in (["site"] if "site" in targets.dims else "yx")}
    data = {}
    for name in grouping_columns(sample):
        key = _find(ds, sample, targets, name)
        if key is not None and set(targets[key].dims) <= set(sizes):
            values = targets[key].variable
            column: Any = xr.Variable(values.dims, column_values(values, name))
            data[name] = column.set_dims(sizes).to_numpy()
    return data


def extrapolations(
    ds: xr.Dataset, sample: Sample, given: dict[str, Any], predicted: Flags
) -> Iterator[Notice]:
    """A warning for each covariate that is far outside its fitted range at a predicted place."""
    for name in measured_covariates(ds, sample):
        fitted = sample.data[name]
        if name not in given or name in sample.design.categorical or fitted.dtype.kind != "f":
            continue
        low, high, values = fitted.min(), fitted.max(), given[name][predicted]
        far = values[np.maximum(low - values, values - high) > _FAR * (high - low)]
        if far.size:
            worst = far[np.abs(far - low).argmax()]
            units = ds[sample.variables[name]].attrs.get("units")
            yield notices.warning(
                "map.extrapolated",
                name=name,
                fitted=(low, high, units),
                count=far.size,
                total=values.size,
                worst=worst,
            )


def _find(ds: xr.Dataset, sample: Sample, targets: xr.Dataset, name: str) -> str | None:
    """The targets' variable for a covariate, under any name that the campaign's goes by."""
    own = sample.variables[name]
    if own in ("x", "y"):
        return own
    header = str(ds[own].attrs.get("source_name", own))
    # The name that `join` changed counts too, unless another variable has it.
    before = str(ds[own].attrs.get("joined_from", own))
    for wanted in (name, own, header, split_units(header)[0], own if before in ds else before):
        for key, variable in targets.variables.items():
            if wanted in (key, variable.attrs.get("source_name")) and key not in ("x", "y"):
                return str(key)
    # The same measurement in other units, as "elev (ft)" is to "elev (m)".
    for key in map(str, targets.data_vars):
        bare = split_units(str(targets[key].attrs.get("source_name", key)))[0]
        if bare == split_units(header)[0] and conversion(_units(targets, key), _units(ds, own)):
            return key
    return None


def _units(ds: xr.Dataset, key: str) -> object:
    return ds.variables[key].attrs.get("units") or split_units(key)[1]


@dataclass(frozen=True, eq=False)
class _Degrees:
    projected: Any
    geographic: str
    axis: int
    middle: float

    def __call__(self, targets: Floats) -> Floats:
        geographic: Any = parse_crs(self.geographic)
        values = transform(targets[:, 0], targets[:, 1], self.projected, geographic)[self.axis]
        # The sites' longitudes may run from 0 to 360, or past 180.
        return wrapped(values, self.middle)
