"""The covariates at places other than the sites: given by the user, or interpolated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr.core.estimation.fitting import estimate_roughly
from geoxr.core.kriging import Predictor
from geoxr.core.model.correlation import Matern
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError
from geoxr.intake.columns import require_clean
from geoxr.intake.crs import parse_crs, stated_crs, transform
from geoxr.intake.headers import listing, split_units
from geoxr.results.sample import Sample, column_values
from geoxr.results.state import State

Interpolator = Callable[[Floats], Any]
_DEGREES = ("longitude", "latitude")


def measured_covariates(ds: xr.Dataset, sample: Sample) -> list[str]:
    """The formula's covariates other than the coordinates."""
    located = {*degrees(ds, sample), *(k for k, v in sample.variables.items() if v in ("x", "y"))}
    return [name for name in sample.formula.covariates if name not in located]


def degrees(ds: xr.Dataset, sample: Sample) -> dict[str, Interpolator]:
    """For a longitude or latitude in the formula, the function that gives it from x and y."""
    source = ds["longitude"].attrs.get("geographic_crs") if "longitude" in ds.coords else None
    return {
        name: _Degrees(stated_crs(ds), source, _DEGREES.index(sample.variables[name]))
        for name in sample.formula.covariates
        if source and sample.variables[name] in _DEGREES and stated_crs(ds) is not None
    }


def has_covariates(ds: xr.Dataset, sample: Sample, targets: xr.Dataset) -> bool:
    """Whether the targets bring covariates of their own, or need none."""
    names = measured_covariates(ds, sample)
    return not names or any(_find(ds, sample, targets, name) for name in names)


def covariates_at(ds: xr.Dataset, sample: Sample, targets: xr.Dataset) -> dict[str, Any]:
    """Each covariate but the `degrees`, on the targets' dimensions, which are `site` or (y, x)."""
    sizes = {dim: targets.sizes[dim] for dim in (["site"] if "site" in targets.dims else "yx")}
    data, computed = {}, degrees(ds, sample)
    for name in (name for name in sample.formula.covariates if name not in computed):
        key = _find(ds, sample, targets, name)
        if key is None or not set(targets[key].dims) <= set(sizes):
            raise GeoxrError(
                f"The places to predict at lack the covariate {name!r}; they have "
                f"{listing(targets.data_vars) or 'only coordinates'}. Add it, or leave at= out to "
                "have it kriged to a grid."
            )
        if "site" in sizes and name not in sample.design.categorical:
            require_clean(targets, key)
        values = targets[key].variable
        column: Any = xr.Variable(values.dims, column_values(values, name))
        data[name] = column.set_dims(sizes).to_numpy()
    return data


def interpolators(ds: xr.Dataset, state: State, targets: int) -> dict[str, Interpolator]:
    """For each measured covariate, the function that gives its values anywhere in the field."""
    sample, found = state.sample, dict[str, Interpolator]()
    points = sample.field.points
    for name in measured_covariates(ds, sample):
        values = sample.data[name]
        if values.dtype.kind == "O" or name in sample.design.categorical or not np.ptp(values):
            found[name] = _Nearest(scipy.spatial.KDTree(points), values)
        else:
            field = Field.of(points, np.ones((len(points), 1)), values, sample.field.extent)
            fitted = estimate_roughly(field, Model(Matern(0.5)), state.fitted.solver)
            found[name] = _Kriged(Predictor.of(fitted, targets), values.min(), values.max())
    return found


def _find(ds: xr.Dataset, sample: Sample, targets: xr.Dataset, name: str) -> str | None:
    """The targets' variable for a covariate, under any name that the campaign's goes by."""
    own = sample.variables[name]
    if own in ("x", "y"):
        return own
    header = str(ds[own].attrs.get("source_name", own))
    for wanted in (name, own, header, split_units(header)[0]):
        for key, variable in targets.variables.items():
            if wanted in (key, variable.attrs.get("source_name")) and key not in ("x", "y"):
                return str(key)
    return None


@dataclass(frozen=True, eq=False)
class _Degrees:
    projected: Any
    geographic: str
    axis: int

    def __call__(self, targets: Floats) -> Floats:
        geographic: Any = parse_crs(self.geographic)
        return transform(targets[:, 0], targets[:, 1], self.projected, geographic)[self.axis]


@dataclass(frozen=True, eq=False)
class _Nearest:
    tree: Any
    values: Any

    def __call__(self, targets: Floats) -> Any:
        return self.values[self.tree.query(targets)[1]]


@dataclass(frozen=True, eq=False)
class _Kriged:
    """Ordinary kriging, kept within the measured values so that a log or a root stays defined."""

    predictor: Predictor
    lowest: float
    highest: float

    def __call__(self, targets: Floats) -> Floats:
        mean = self.predictor(targets, np.ones((len(targets), 1)))[0]
        kept: Floats = np.clip(mean, self.lowest, self.highest)
        return kept
