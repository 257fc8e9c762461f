"""Packing as many of the places and samples as the page has room for."""

import json
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.report.explorer import packing
from geoxr.report.explorer.frame import Frame
from geoxr.report.explorer.layers import Values, View
from geoxr.results.maps import cell_edges

# Characters for the predicted places and for the samples. With the figures they stay below 5 MB.
_PLACES_BUDGET, _SAMPLES_BUDGET = 1_300_000, 1_400_000
# No more cells are kept than a screen could show, nor more of all labels than would fit.
_MOST_CELLS, _MOST_OF_ALL = 250_000, 1_200_000


@dataclass(frozen=True)
class Places:
    """Every `stride`th of the predicted points, or of the cells along each axis.

    `x` and `y` are in pixels: of the points, or of the cells' edges, which are made to ascend.
    """

    gridded: bool
    index: Any
    x: Floats
    y: Floats
    stride: int

    @classmethod
    def of(cls, ds: xr.Dataset, frame: Frame, stride: int) -> Self:
        if "location" in ds["pred_mean"].dims:
            points = np.column_stack([ds["pred_x"], ds["pred_y"]])[::stride]
            x, y = frame.pixels(points).T
            return cls(False, slice(None, None, stride), x, y, stride)
        x = (cell_edges(ds, "x") - frame.left) / frame.pixel
        y = (frame.top - cell_edges(ds, "y")) / frame.pixel
        (x, columns), (y, rows) = _thinned(x, stride), _thinned(y, stride)
        return cls(True, np.ix_(rows, columns), x, y, stride)

    def packed(self) -> dict[str, Any]:
        x, y = (packing.numbers(values, 2) for values in (self.x, self.y))
        return {"gridded": self.gridded, "x": x, "y": y}


def packed_places(
    ds: xr.Dataset, frame: Frame, views: list[View]
) -> tuple[Places, list[dict[str, Any]]]:
    """The places that are kept, and each view's values at them."""
    axes = ds["pred_mean"].ndim
    excess = ds["pred_mean"].size / min(_MOST_CELLS, _MOST_OF_ALL / len(views))
    stride = math.ceil(excess ** (1 / axes))
    while True:
        places = Places.of(ds, frame, stride)
        packed = [_packed(view, view.places, places.index) for view in views]
        excess = _size([packed, places.packed()]) / _PLACES_BUDGET
        if excess <= 1 or stride >= max(ds["pred_mean"].shape):
            return places, packed
        stride = math.ceil(stride * excess ** (1 / axes))


def packed_samples(
    ds: xr.Dataset, frame: Frame, views: list[View], used: Any, suspects: list[Integers]
) -> tuple[Integers, dict[str, Any], list[dict[str, Any]]]:
    """The rows that are kept, their labels and places, and each view's values at them."""
    # If some must go, those to re-check stay, and the others are chosen at random.
    order = np.random.default_rng(0).permutation(np.flatnonzero(used))
    named = np.unique(np.concatenate(suspects))
    count, decimals = min(len(order), 2 * _MOST_CELLS), frame.decimals
    while True:
        kept = np.union1d(order[:count], named)
        labels = [str(label) for label in ds["site"].to_numpy()[kept].tolist()]
        samples = {axis: packing.numbers(ds[axis].to_numpy()[kept], decimals) for axis in "xy"}
        samples["labels"] = {"bytes": packing.texts(labels)}
        packed = [_packed(view, view.samples, kept) for view in views]
        excess = _size([samples, packed]) / _SAMPLES_BUDGET
        if excess <= 1 or not count:
            return kept, samples, packed
        count = int(0.95 * count / excess)


def _packed(view: View, found: dict[str, Values], index: Any) -> dict[str, Any]:
    return {
        name: packing.numbers(values.array[index], view.decimals_of(values))
        for name, values in found.items()
    }


def _thinned(edges: Floats, stride: int) -> tuple[Floats, Integers]:
    """The edges of blocks of cells, and the cell in the middle of each."""
    starts = np.append(np.arange(0, len(edges) - 1, stride), len(edges) - 1)
    way = 1 if edges[-1] > edges[0] else -1
    return edges[starts][::way], ((starts[:-1] + starts[1:] - 1) // 2)[::way]


def _size(content: Any) -> int:
    return len(json.dumps(content))
