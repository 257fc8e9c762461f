"""A fit's response in the units in which it was measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.common import is_common
from geoxr.core.model.observations.counts import Binomial, Counts
from geoxr.core.model.observations.new_sample import NewCount, NewSample
from geoxr.core.model.transform import Link, Transform
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.formula.inverse import unwrapped
from geoxr.notices.names import named, spans
from geoxr.results import record
from geoxr.results.state import State
from geoxr.results.units import Quantity

_FEWEST_DIGITS = 1e-11
# Where `predict` keeps a count's offset, if it was given for the places.
OFFSET = "pred_offset"


@dataclass(frozen=True, eq=False)
class OwnUnits:
    """The measurement, its `values` at the fitted sites, and what a `new` sample would show.

    A count's values are rates or shares. A censored one is its limit.
    """

    name: str
    units: str | None
    values: Floats
    new: NewSample

    @property
    def transform(self) -> Transform:
        """The way to the modelled scale: the formula's, or a count's link."""
        return self.new.transform

    @property
    def kind(self) -> str | None:
        """Whether the latent value is that of a "chance" or a "rate", or None for a measurement."""
        if not isinstance(self.new, NewCount):
            return None
        return "chance" if isinstance(self.new.like, Binomial) else "rate"

    @property
    def sampled(self) -> str:
        """What intervals and thresholds are of."""
        if self.kind != "chance":
            return self.name
        return notices.name("counted.share", name=self.name, single=self.new.is_single_trial)

    @property
    def expected(self) -> str:
        """What a map of counts or proportions shows."""
        return notices.name(
            "names.chance" if self.kind == "chance" else "names.expected", name=self.name
        )

    @classmethod
    def of_map(cls, ds: xr.Dataset) -> Self:
        """The units of the last prediction."""
        return cls.of(ds, State.of(ds), offset=OFFSET in record.require(ds, "predict")["variables"])

    @classmethod
    def of(cls, ds: xr.Dataset, state: State, *, offset: bool = False) -> Self:
        """With `offset`, the latent values hold a count's offset, which is then not divided out."""
        response, field = state.sample.formula.response, state.fitted.field
        if isinstance(counts := field.observed, Counts):
            counted, link = state.counted(ds), Link("logit")
            values = counts.values / counts.sizes
            if not isinstance(counts, Binomial):
                link = Link("power")
                if offset:
                    counted, values = Quantity.of(ds, response), counts.values
            like = counts.like_usual(per_unit=not offset)
            new = NewCount(Transform((link,)), like, state.fitted.covariance)
            return cls(counted.name, counted.units, values, new)
        inner, links = unwrapped(response, boxcox=field.power is not None)
        values = np.asarray(inner.evaluate(state.sample.data, {}), dtype=float).ravel()
        back = Transform.of(links, values).inverse(field.measured)
        # A square, for one, cannot be undone where the values have both signs.
        if links and not np.allclose(back, values, 1e-6, 1e-9 * np.abs(values).max()):
            inner, links, values = response, [], field.measured
        if field.power is not None:
            links = [*links, Link("power", power=field.power)]
        quantity = Quantity.of(ds, inner)
        return cls(quantity.name, quantity.units, values, NewSample(Transform.of(links, values)))


def modelled(ds: xr.Dataset, state: State, own: OwnUnits) -> Quantity:
    """What `pred_mean` is of. Once its offset is given, a count is no longer per unit of that."""
    return state.response(ds, own.name)


def require_digits(state: State) -> None:
    """Refuse a Box–Cox transform in which rounding swamps what varies."""
    field = state.fitted.field
    if field.power is None:
        return
    y = field.y if field.observed is None else field.observed.values
    if (field.variance**0.5 if field.observed is None else y.std()) > _FEWEST_DIGITS * abs(
        y.mean()
    ):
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
        numbers = ds["zone_number"].to_numpy()
        return [notices.name("kriging.zone", number=number) for number in numbers], ds["zone_class"]
    edges = zone_limits(ds)
    return spans(edges.to_numpy()), edges


def zone_limits(ds: xr.Dataset) -> xr.DataArray:
    """The limits of the classes in turn, named after their map.

    Those of a transformed prediction are given in own units, where they are limits of the median.
    """
    name = record.require(ds, "zones")["options"].get("variable", "pred_mean")
    edges, attrs = np.append(ds["zone_lower"], ds["zone_upper"][-1]), ds[name].attrs
    if name == "pred_mean" and (own := OwnUnits.of_map(ds)).transform:
        edges = own.transform.inverse(edges)
        median = notices.name("names.median", name=own.name)
        if own.kind:
            median = notices.name("names.median_expected", name=own.expected)
        attrs = {**named("long_name", median), "units": own.units}
    return xr.DataArray(edges, attrs=attrs)
