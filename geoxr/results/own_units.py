"""A fit's response in the units in which it was measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from geoxr.broadcast.labels.common import is_common
from geoxr.core.model.observations.counts import Binomial, Counts
from geoxr.core.model.transform import Link, Transform
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.formula.inverse import unwrapped
from geoxr.results import record
from geoxr.results.state import State
from geoxr.results.units import Quantity
from geoxr.text import spans

_FEWEST_DIGITS = 1e-11


@dataclass(frozen=True, eq=False)
class OwnUnits:
    """The measurement, its `values` at the fitted sites, and the transform that the model has."""

    name: str
    units: str | None
    values: Floats
    transform: Transform

    @classmethod
    def of(cls, ds: xr.Dataset, state: State) -> Self:
        response, field = state.sample.formula.response, state.fitted.field
        if isinstance(counts := field.observed, Counts):
            counted = state.counted(ds)
            if isinstance(counts, Binomial):
                shares = counts.values / counts.trials
                return cls(counted.name, None, shares, Transform((Link("logit"),)))
            rates = counts.values / np.exp(counts.offset)
            return cls(counted.name, counted.units, rates, Transform((Link("power"),)))
        inner, links = unwrapped(response, boxcox=field.power is not None)
        values = np.asarray(inner.evaluate(state.sample.data, {}), dtype=float).ravel()
        back = Transform.of(links, values).inverse(field.measured)
        # A square, for one, cannot be undone where the values have both signs.
        if links and not np.allclose(back, values, 1e-6, 1e-9 * np.abs(values).max()):
            inner, links, values = response, [], field.measured
        if field.power is not None:
            links = [*links, Link("power", power=field.power)]
        quantity = Quantity.of(ds, inner)
        return cls(quantity.name, quantity.units, values, Transform.of(links, values))


def require_digits(state: State) -> None:
    """Refuse a Box–Cox transform in which rounding swamps what varies."""
    field = state.fitted.field
    if field.power is None or field.variance**0.5 > _FEWEST_DIGITS * abs(field.y.mean()):
        return
    name, unit = state.sample.formula.response.label, 10 ** round(np.log10(field.measured.mean()))
    raise refusal("results.too_few_digits", power=field.power, name=name, unit=unit)


def main_map(ds: xr.Dataset) -> str:
    """The variable that shows a prediction best: in own units, unless it is from before them."""
    own = "pred_response_mean"
    return own if own in record.require(ds, "predict")["variables"] else "pred_mean"


def zone_names(ds: xr.Dataset) -> tuple[list[str], xr.DataArray]:
    """What a legend calls each zone, and the array whose name and units head it."""
    if is_common(ds, "zones"):
        return [f"zone {number}" for number in ds["zone_number"].to_numpy()], ds["zone_class"]
    edges = zone_limits(ds)
    return spans(edges.to_numpy()), edges


def zone_limits(ds: xr.Dataset) -> xr.DataArray:
    """The limits of the classes in turn, named after their map.

    Those of a transformed prediction are given in own units, where they are limits of the median.
    """
    name = record.require(ds, "zones")["options"].get("variable", "pred_mean")
    edges, attrs = np.append(ds["zone_lower"], ds["zone_upper"][-1]), ds[name].attrs
    if name == "pred_mean" and (own := OwnUnits.of(ds, State.of(ds))).transform:
        edges = own.transform.inverse(edges)
        attrs = {"long_name": f"predicted median of {own.name}", "units": own.units}
    return xr.DataArray(edges, attrs=attrs)
