"""What can be mapped for one label: its layers, their colours, and what a place reads.

A step adds its own to a `View`, in the function `layers` of its module in `report/sections/`.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice, Wording
from geoxr.text import Numeral, decimals, unit

SHADES = 64
# More classes than this get a colour bar, since their list would outgrow the map.
MOST_LISTED = 12
# So that a spike does not take all the colours, this share of the values at either end is left off
# the scale if it would lengthen the scale by more than the second share.
_CLIPPED, _SLACK = 0.005, 0.3
# Encloses the name of a slot. No name or unit of the user's has it.
_MARK = "\0"
# The name of the slot for the value of the layer that is shown.
LAYER = "layer"


@dataclass(frozen=True)
class Layer:
    """The values called `source`, less any called `less`, coloured from `low` to `high`.

    `classes` names whole values, and `beyond` tells for each end whether any lie past it. `marks`
    are points to number on it.
    """

    name: Notice
    title: Notice
    source: str
    palette: str
    low: float
    high: float
    classes: list[Notice] = field(default_factory=list)
    beyond: tuple[bool, bool] = (False, False)
    less: str | None = None
    marks: Floats | None = None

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
    def swatches(self) -> list[tuple[Notice, str]]:
        """Each class with its colour, if they are few enough to list."""
        shades = self.shades(np.arange(1.0, len(self.classes) + 1)).astype(int)
        listed = zip(self.classes, (palette(self.palette)[at] for at in shades), strict=True)
        return list(listed) if len(self.classes) <= MOST_LISTED else []

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values along the scale, each after its share of the way."""
        width = self.high - self.low
        if width <= 0:
            return [(0.5, Numeral(format(self.low, ",.4g" if abs(self.low) < 1e3 else ",.0f")))]
        power = 10.0 ** math.floor(math.log10(width / 6.5))
        step = next(k * power for k in (1, 2, 5, 10) if width / (k * power) <= 6.5)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        places = max(-math.floor(math.log10(step) + 1e-9), 0)
        return [((value - self.low) / width, decimals(places)(value)) for value in values.tolist()]


@dataclass(frozen=True)
class Values:
    """An array over the samples or the places, and how the page writes one of its values.

    `decimals` is by default the view's. `words` stand for some whole values, and `missing` for
    NaN. Without `missing`, a sentence that would quote NaN is left out.
    """

    array: Floats
    decimals: int | None = None
    words: dict[int, Notice] = field(default_factory=dict)
    missing: Notice | None = None


@dataclass
class View:
    """One label's layers, the values that they name, and the sentences that the pointer reads.

    A reading quotes values by `slot`, and is read at a sample or at a place, whichever has them.
    One with a source beside it is read only while that source's layer shows.
    """

    name: str
    units: str | None
    decimals: int
    samples: dict[str, Values] = field(default_factory=dict)
    places: dict[str, Values] = field(default_factory=dict)
    layers: list[Layer] = field(default_factory=list)
    readings: list[tuple[Notice, str | None]] = field(default_factory=list)

    def read(self, sentence: Notice, only: str | None = None) -> None:
        self.readings.append((sentence, only))

    def decimals_of(self, values: Values) -> int:
        return self.decimals if values.decimals is None else values.decimals

    def array(self, source: str, less: str | None = None) -> Floats:
        """The values of this name, less any of the other. The page's script has the same rule."""
        known = self.samples | self.places
        return known[source].array - known[less].array if less else known[source].array

    def add_graded(
        self, name: Notice, title: Notice, source: str, colours: str, less: str | None = None
    ) -> None:
        """Add a layer on a colour scale that suits its values."""
        low, high, beyond = _scale(self.array(source, less))
        self.layers.append(Layer(name, title, source, colours, low, high, [], beyond, less))


def with_units(name: Notice, units: object) -> Notice:
    if not unit(units):
        return name
    return notices.phrase("explorer.with_units", name=name, units=unit(units))


def slot(name: str) -> str:
    """A figure that the page's script replaces with the value of this name."""
    return f"{_MARK}{name}{_MARK}"


def pieces(sentence: Notice, wording: Wording) -> list[str]:
    """A sentence's text and the names of its slots, in turn."""
    return wording.text(sentence).split(_MARK)


def on_places(array: xr.DataArray) -> Floats:
    """A result of the map, in the order of the page's places."""
    return array.transpose(..., "grid_y", "grid_x", missing_dims="ignore").to_numpy().astype(float)


@cache
def palette(name: str) -> list[str]:
    """The shades of one of matplotlib's colour maps, or of colours that are listed with spaces."""
    from matplotlib import colormaps, colors

    scale = colors.ListedColormap(name.split()) if " " in name else colormaps[name]
    colours = scale(np.linspace(0, 1, SHADES), bytes=True)
    return [f"#{bytes(colour[:3]).hex()}" for colour in colours]


def _scale(values: Floats) -> tuple[float, float, tuple[bool, bool]]:
    """The ends of a colour scale, and whether any values lie past each."""
    known = values[np.isfinite(values)]
    least, most = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    # Rounding alone must not paint a pattern on a flat map.
    if most - least <= 1e-6 * abs(most):
        return most, most, (False, False)
    low, high = np.quantile(known, [_CLIPPED, 1 - _CLIPPED], method="nearest").tolist()
    slack = _SLACK * (high - low) or math.inf
    low, high = least if low - least < slack else low, most if most - high < slack else high
    return low, high, (least < low, high < most)
