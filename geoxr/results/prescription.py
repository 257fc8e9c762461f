"""The cells that a prescription covers, and its rates as files and pictures need them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.core.decisions.cover import shares_inside
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.results import record
from geoxr.results.maps import boundary_of, cell_edges

PRODUCT = "prescription_product"
# With a lower chance than this, a cell's class is called uncertain. At 0.9, ordinary surveys would
# leave next to no cell certain.
SURE = 0.8


@dataclass(frozen=True, eq=False)
class Cells:
    """The map's grid with both axes rising, and the `boundary` that `predict` was given, if any.

    The outer edges of `x` and `y` reach the boundary, so that a given grid that stops short of it
    still covers it. `edges` are the grid's own, and `order` has its rows and columns in turn.
    """

    x: Floats
    y: Floats
    edges: tuple[Floats, Floats]
    order: tuple[Integers, Integers]
    boundary: Any

    @classmethod
    def of(cls, ds: xr.Dataset, boundary: Any = None) -> Self:
        """`boundary` is that of all the labels, in place of this one's own."""
        rows, columns = (np.argsort(ds[f"grid_{axis}"].to_numpy()) for axis in "yx")
        grid = ds[["grid_x", "grid_y"]].isel(grid_y=rows, grid_x=columns)
        # The width of a lone row or column is in the prediction's record.
        across, along = (cell_edges(grid if ds.sizes[f"grid_{a}"] > 1 else ds, a) for a in "xy")
        edges, boundary = (across, along), boundary or boundary_of(ds)
        x, y = (own.copy() for own in edges)
        if boundary is not None:
            for own, (low, high) in zip((x, y), np.reshape(boundary.bounds, (2, 2)).T, strict=True):
                own[0], own[-1] = min(own[0], low), max(own[-1], high)
        return cls(x, y, edges, (rows, columns), boundary)

    @property
    def sides(self) -> tuple[float, float]:
        """The least width and the least height of a cell."""
        return float(np.diff(self.edges[0]).min()), float(np.diff(self.edges[1]).min())

    def shares(self) -> Floats:
        """The share of each cell that is within the boundary."""
        return shares_inside(self.boundary, self.x, self.y)

    def read(self, array: xr.DataArray) -> Any:
        """A result's values on (..., y, x)."""
        return self._taken(array.transpose(..., "grid_y", "grid_x").to_numpy(), self.order)

    def as_stored(self, values: Any) -> Any:
        """The reverse of `read`."""
        return self._taken(values, tuple(map(np.argsort, self.order)))

    @staticmethod
    def _taken(values: Any, order: tuple[Integers, ...]) -> Any:
        for axis, own in zip((-2, -1), order, strict=True):
            values = values if (np.diff(own) > 0).all() else values.take(own, axis)
        return values


@dataclass(frozen=True, eq=False)
class RateMap:
    """One product's rates on the `Cells`, for one `label` of any seasons. NaN is outside."""

    product: str
    label: slices.Label
    units: str
    rates: Floats
    mean: float

    @property
    def name(self) -> str:
        return " ".join([self.product, *self.label.texts])


def rate_maps(ds: xr.Dataset) -> tuple[Cells, list[RateMap]]:
    """The cells, and each product's rates for one label after another."""
    parts, maps = slices.required(ds, "prescribe"), list[RateMap]()
    for _, part in parts:
        record.require(part, "prescribe")
    cells = Cells.of(parts[0][1], boundary_of(ds))
    for label, part in parts:
        names = (PRODUCT, "prescription_units", "prescription_mean")
        products, units, means = (part[name].to_numpy().tolist() for name in names)
        rates = cells.read(part["prescription_rate"])
        maps += map(RateMap, products, [label] * len(products), units, rates, means)
    return cells, maps
