"""The last prediction as later steps need it, rebuilt from the Dataset alone."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.errors import refusal
from geoxr.intake.columns import find_column
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.maps import cell_widths
from geoxr.results.own_units import OwnUnits
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.results.units import area_unit

# Covariates that leave more than this share of the error gain less than the estimate can show.
_CLEAR_GAIN = 0.98
# Where `predict` keeps the columns that it interpolated, and those that it was given.
INTERPOLATED, GIVEN = "pred_covariate_", "pred_given_"
TYPICAL_ERROR = "pred_typical_error"


@dataclass(frozen=True)
class MapError:
    """Root mean squares, in own units and on the modelled scale, and the interval's coverage.

    `spread` is the first for a map of the field's average, at the same sites, allowing for any
    held covariates. `plain` is the second for the model without the `interpolated` covariates. The
    sites left with their neighbours within `buffer`, which `matches` the map's gaps unless those
    are too wide. For one of several correlated labels, `alone` is `rmse` for its own fit, kriged
    without the others. With `passes`, each site left with its whole pass. Counts have all their
    errors in own units, as rates or shares.
    """

    own_rmse: float
    rmse: float
    spread: float
    coverage: float
    plain: float | None
    interpolated: list[str]
    buffer: float | None
    matches: bool
    sites: int
    alone: float | None = None
    passes: bool = False

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self | None:
        """The stored error. Older archives have none, and it does not hold for part of a map."""
        stored = record.require(ds, "predict")
        if not stored.get("error") or int(ds["pred_mean"].count()) != stored.get("places"):
            return None
        try:
            return cls(float(ds[TYPICAL_ERROR]), **stored["error"])
        except TypeError:
            return None

    @property
    def record(self) -> dict[str, Any]:
        """All but the figure that has a variable of its own."""
        # An earlier release reads no record that has a name unknown to it.
        later = {"alone": self.alone is not None, "passes": self.passes}
        absent = {"own_rmse", *(name for name, used in later.items() if not used)}
        return {name: value for name, value in asdict(self).items() if name not in absent}

    @property
    def covariates_are_idle(self) -> bool:
        """Whether the map is no better for its interpolated covariates."""
        # The model without them is kriged alone, so the other labels' help must not count.
        return self.plain is not None and (self.alone or self.rmse) > _CLEAR_GAIN * self.plain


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
            raise refusal("results.no_places")
        return cls(ds, State.of(ds), stored, dims, mapped)

    @classmethod
    def current(cls, ds: xr.Dataset) -> Self:
        """The prediction, which must have kept its covariates and their error."""
        if "level" not in record.require(ds, "predict")["options"]:
            raise refusal("results.older_prediction", call=record.again("predict"))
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
    def own(self) -> OwnUnits:
        return OwnUnits.of_map(self.ds)

    @property
    def implied_error(self) -> float | None:
        """The root mean square error, in own units, that the intervals for a new sample imply.

        Those of a count are too coarse to tell one.
        """
        if self.own.kind or "pred_response_lower" not in self.stored["variables"]:
            return None
        widths = self["pred_response_upper"] - self["pred_response_lower"]
        if not np.isfinite(widths).all():
            return None
        normal = 2 * scipy.special.ndtri((1 + self.stored["options"]["level"]) / 2)
        return float(np.sqrt(np.mean(widths**2)) / normal)


def held_phrases(ds: xr.Dataset, sample: Sample, held: dict[str, Any]) -> list[Notice]:
    """Such as "N held at 120 kg/ha"."""
    units = {k: None if isinstance(v, str) else held_units(ds, sample, k) for k, v in held.items()}
    return [notices.phrase("kriging.held", name=k, value=(v, units[k])) for k, v in held.items()]


def held_units(ds: xr.Dataset, sample: Sample, name: str) -> Any:
    """The units of a held column, which may be an offset's."""
    return ds[sample.variables.get(name) or find_column(ds, name)].attrs.get("units")


def mappable(ds: xr.Dataset, name: str) -> str:
    """The numeric result of `predict` that a name means, with or without its prefix."""
    stored = record.require(ds, "predict")["variables"]
    known = [key for key in stored if key in ds.data_vars and ds[key].dtype.kind == "f"]
    known = [key for key in known if key != TYPICAL_ERROR]
    for key in (f"{prefix}{name}" for prefix in ("", "pred_", INTERPOLATED, GIVEN)):
        if key in known:
            return key
    raise refusal("results.unknown_map", name=name, known=known)
