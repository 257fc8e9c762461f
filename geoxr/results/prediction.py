"""The last prediction as later steps need it, rebuilt from the Dataset alone."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.errors import GeoxrError
from geoxr.results import record
from geoxr.results.interpolation import Interpolation
from geoxr.results.maps import cell_widths
from geoxr.results.own_units import OwnUnits
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.results.units import area_unit
from geoxr.text import amount, joined, listing

# Where `predict` keeps the columns that it interpolated, and those that it was given.
INTERPOLATED, GIVEN = "pred_covariate_", "pred_given_"


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays are for the places that have a prediction, which `mapped` marks on `dims`."""

    ds: xr.Dataset
    state: State
    stored: record.Record
    dims: tuple[str, ...]
    mapped: Flags

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self:
        stored = record.require(ds, "predict")
        dims = ("location",) if "location" in ds["pred_mean"].dims else ("grid_y", "grid_x")
        mapped = ds["pred_mean"].transpose(*dims).notnull().to_numpy()
        if not mapped.any():
            raise GeoxrError("No place has a prediction. Use more of the map, or predict again.")
        return cls(ds, State.of(ds), stored, dims, mapped)

    @classmethod
    def current(cls, ds: xr.Dataset) -> Self:
        """The prediction, which must have kept its covariates and their error."""
        if "level" not in record.require(ds, "predict")["options"]:
            raise GeoxrError(
                "The prediction is from an older geoxr, which kept too little of it. Run "
                "ds.spatlm.predict() again."
            )
        return cls.of(ds)

    def __getitem__(self, name: str) -> Any:
        """The values of one of the prediction's variables."""
        return self.ds[name].transpose(..., *self.dims).to_numpy()[..., self.mapped]

    @lazy
    def points(self) -> Floats:
        if self.dims == ("location",):
            return np.column_stack([self["pred_x"], self["pred_y"]])
        rows, columns = np.nonzero(self.mapped)
        x, y = (self.ds[f"grid_{axis}"].to_numpy() for axis in "xy")
        return np.column_stack([x[columns], y[rows]])

    @lazy
    def sizes(self) -> Floats:
        """The area of each cell in the unit of areas, or 1 for each point."""
        if self.dims == ("location",):
            return np.ones(len(self.points))
        areas = np.abs(np.outer(*(cell_widths(self.ds, axis) for axis in "yx")))
        sizes: Floats = area_unit(self.ds)[0] * areas[self.mapped]
        return sizes

    @property
    def held(self) -> dict[str, Any]:
        """The formula's columns that have one value everywhere."""
        return dict(self.stored["options"].get("held") or {})

    def columns(self, prefix: str) -> dict[str, str]:
        """For each of the formula's columns that is kept under a prefix, its variable."""
        named = {name: prefix + key for name, key in self.state.sample.variables.items()}
        return {name: key for name, key in named.items() if key in self.stored["variables"]}

    @lazy
    def interpolation(self) -> Interpolation:
        names = list(self.columns(INTERPOLATED))
        return Interpolation.of(self.state, names, self.held, self.stored.get("interpolation"))

    @lazy
    def own(self) -> OwnUnits:
        return OwnUnits.of(self.ds, self.state)


def held_words(ds: xr.Dataset, sample: Sample, held: dict[str, Any]) -> str:
    """What follows a map's name, such as " with N held at 120 kg/ha"."""
    words = []
    for name, value in held.items():
        units = ds[sample.variables[name]].attrs.get("units")
        shown = value if isinstance(value, str) else amount(f"{value:g}", units)
        words.append(f"{name} held at {shown}")
    return f" with {joined(words)}" * bool(words)


def mappable(ds: xr.Dataset, name: str) -> str:
    """The numeric result of `predict` that a name means, with or without its prefix."""
    stored = record.require(ds, "predict")["variables"]
    known = [key for key in stored if key in ds.data_vars and ds[key].dtype.kind == "f"]
    for key in (f"{prefix}{name}" for prefix in ("", "pred_", INTERPOLATED, GIVEN)):
        if key in known:
            return key
    raise GeoxrError(f"There is no map of {name!r}. Choose from {listing(known)}.")
