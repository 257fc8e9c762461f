"""What can be mapped for one label: its layers, their colours, and what a place reads."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from geoxr.broadcast.labels.common import is_common
from geoxr.core.runtime.arrays import Floats
from geoxr.report.cases import Case
from geoxr.report.explorer.packing import decimals_for
from geoxr.results import record
from geoxr.results.own_units import zone_names
from geoxr.results.prediction import held_words
from geoxr.text import percent, unit

SHADES = 64
_MOST_THRESHOLDS, _MOST_LISTED = 8, 12
# So that a spike does not take all the colours, this share of the values at either end is left off
# the scale if it would lengthen the scale by more than the second share.
_CLIPPED, _SLACK = 0.005, 0.3


@dataclass(frozen=True)
class Layer:
    """The values called `source`, coloured from `low` to `high`.

    `classes` names whole values, and `beyond` tells for each end whether any lie past it.
    """

    name: str
    title: str
    source: str
    palette: str
    low: float
    high: float
    classes: list[str] = field(default_factory=list)
    beyond: tuple[bool, bool] = (False, False)

    def shades(self, values: Floats) -> Floats:
        """Each value's place in the palette. The page's script has the same rule."""
        share = (
            (values - self.low) / (self.high - self.low)
            if self.high > self.low
            else values * 0 + 0.5
        )
        return np.clip(np.floor(share * SHADES), 0, SHADES - 1)

    @property
    def middle(self) -> str:
        """The colour of a flat map."""
        return palette(self.palette)[SHADES // 2]

    @property
    def swatches(self) -> list[tuple[str, str]]:
        """Each class with its colour, if they are few enough to list."""
        shades = self.shades(np.arange(1.0, len(self.classes) + 1)).astype(int)
        listed = zip(self.classes, (palette(self.palette)[at] for at in shades), strict=True)
        return list(listed) if len(self.classes) <= _MOST_LISTED else []

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values along the scale, each after its share of the way."""
        width = self.high - self.low
        if width <= 0:
            return [(0.5, f"{self.low:,.4g}" if abs(self.low) < 1e3 else f"{self.low:,.0f}")]
        power = 10.0 ** math.floor(math.log10(width / 6.5))
        step = next(k * power for k in (1, 2, 5, 10) if width / (k * power) <= 6.5)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        places = max(-math.floor(math.log10(step) + 1e-9), 0)
        return [((value - self.low) / width, f"{value:z,.{places}f}") for value in values.tolist()]


@dataclass
class View:
    """One label's layers, the arrays that they name, and the words for reading a place."""

    name: str
    units: str
    decimals: int
    samples: dict[str, Floats]
    places: dict[str, Floats] = field(default_factory=dict)
    layers: list[Layer] = field(default_factory=list)
    interval: str = ""
    chances: dict[str, str] = field(default_factory=dict)
    zones: list[str] = field(default_factory=list)

    def titled(self, words: str) -> str:
        return f"{words} ({self.units})" if self.units else words


def view_of(case: Case) -> View:
    own, spread = case.own, case.state.sample.spread
    view = View(
        own.name, unit(own.units), decimals_for(own.values), {"measured": spread(own.values)}
    )
    if "cross_validate" in case.steps:
        modelled = spread(case.state.fitted.field.y) - case.ds["cv_error"].to_numpy()
        view.samples["expected"] = own.transform.inverse(modelled)
    if "predict" in case.steps:
        _add_prediction(case, view)
    if "zones" in case.steps:
        _add_zones(case, view)
    if "exceedance" in case.steps:
        _add_chances(case, view)
    title = view.titled(f"Measured {own.name}")
    view.layers.append(_graded("Samples", title, "measured", "viridis", own.values))
    return view


@cache
def palette(name: str) -> list[str]:
    from matplotlib import colormaps

    colours = colormaps[name](np.linspace(0, 1, SHADES), bytes=True)
    return [f"#{bytes(colour[:3]).hex()}" for colour in colours]


def _values(case: Case, name: str) -> Floats:
    array = case.ds[name]
    return array.transpose(..., "grid_y", "grid_x", missing_dims="ignore").to_numpy().astype(float)


def _add_prediction(case: Case, view: View) -> None:
    stored, transform = record.require(case.ds, "predict"), case.own.transform
    level = stored["options"].get("level", 0.95)
    if "pred_response_mean" in stored["variables"]:
        found = [_values(case, f"pred_response_{end}") for end in ("mean", "lower", "upper")]
    else:
        # An archive of format version 1 has the modelled scale alone.
        modelled = _values(case, "pred_mean"), _values(case, "pred_sd")
        ends = (transform.quantile(*modelled, (1 + side * level) / 2) for side in (-1, 1))
        found = [transform.mean(*modelled), *ends]
    mean, lower, upper = found
    view.decimals = max(view.decimals, min(decimals_for(mean), view.decimals + 1))
    view.places |= {"mean": mean, "lower": lower, "upper": upper}
    view.interval = f"{100 * level:g}% interval"
    width = view.titled(f"Width of the {view.interval} for a new sample of {view.name}")
    held = held_words(case.ds, case.state.sample, stored["options"].get("held") or {})
    title = view.titled(f"Predicted {view.name}") + held
    view.layers += [
        _graded("Prediction", title, "mean", "viridis", mean),
        _graded("Uncertainty", width, "width", "cividis", upper - lower),
    ]
    view.places["width"] = upper - lower


def _add_zones(case: Case, view: View) -> None:
    shares = case.ds["zone_percent"].to_numpy() / 100
    names, heading = zone_names(case.ds)
    title, units = "Management zones", unit(heading.attrs.get("units"))
    if not is_common(case.ds, "zones"):
        title = f"Zones of {heading.attrs.get('long_name', 'the map')}{f' ({units})' * bool(units)}"
        # A place reads its mean, which may lie outside limits that are of something else.
        of = heading.attrs.get("long_name", "").removeprefix("predicted ")
        of = "" if of.startswith(view.name) else f"{of.removesuffix(f' of {view.name}')} "
        view.zones = [f"{of}{each} {units}".strip() for each in names]
    classes = [f"{each} ({percent(share)})" for each, share in zip(names, shares, strict=True)]
    zones = _values(case, "zone_class")
    view.places["zone"] = np.where(zones >= 1, zones, np.nan)
    title += ", with their shares of the area" * (len(classes) <= _MOST_LISTED)
    view.layers.append(Layer("Zones", title, "zone", "viridis", 1, len(classes), classes))


def _add_chances(case: Case, view: View) -> None:
    thresholds = case.ds["exceedance_threshold"].to_numpy()[:_MOST_THRESHOLDS].tolist()
    chances = _values(case, "exceedance_probability")
    for at, threshold in enumerate(thresholds):
        source, limit = f"chance{at}", f"{threshold:,.10g} {view.units}".strip()
        view.places[source], view.chances[source] = 100 * chances[at], limit
        title = f"Chance that a new sample of {view.name} is above {limit}, in percent"
        view.layers.append(Layer(f"Above {threshold:,.10g}", title, source, "RdBu_r", 0, 100))


def _graded(name: str, title: str, source: str, colours: str, values: Floats) -> Layer:
    known = values[np.isfinite(values)]
    least, most = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    # Rounding alone must not paint a pattern on a flat map.
    if most - least <= 1e-6 * abs(most):
        return Layer(name, title, source, colours, most, most)
    low, high = np.quantile(known, [_CLIPPED, 1 - _CLIPPED], method="nearest").tolist()
    slack = _SLACK * (high - low) or math.inf
    low, high = least if low - least < slack else low, most if most - high < slack else high
    return Layer(name, title, source, colours, low, high, beyond=(least < low, high < most))
