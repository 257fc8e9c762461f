"""The rates on a file's own cells.

Every cell that touches the field has a rate, so that no strip along the boundary goes without. The
cells are made finer until what they hold outside the boundary adds little to any total.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoxr import limits, notices
from geoxr.core.decisions.cover import cell_of, nearest_known, shares_inside
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal, warn
from geoxr.intake.coordinates.crs import WGS84, transform
from geoxr.results.prescription import Cells, RateMap

# The aim for a file's totals, and the error past which the user is told. Finer cells come closer,
# up to a number that a terminal may still load.
_AIM, _PROMISED, _MOST_CELLS = 0.007, 0.01, 4_000_000
# Cells' centres are projected at this stride, and interpolated between.
_STRIDE = 32


@dataclass(frozen=True, eq=False)
class Raster:
    """`rates` on (map, row, column), from the south-west `corner`, and NaN outside the field.

    `size` is a cell's width and height, and `area` its area in the campaign's coordinates.
    """

    rates: Floats
    corner: tuple[float, float]
    size: tuple[float, float]
    area: float


def projected(cells: Cells, maps: Sequence[RateMap]) -> Raster:
    """On the map's own cells, or on equal parts of them."""
    rates = np.array([each.rates for each in maps])

    def made(fineness: float) -> Raster:
        # An odd number of parts keeps each centre of the map at the centre of a cell.
        size = np.array(cells.sides) / (2 * math.ceil((fineness - 1) / 2) + 1)
        axes = []
        for own, reach, side in zip(cells.edges, (cells.x, cells.y), size, strict=True):
            first, last = (reach[[0, -1]] - own[0]) / side + (1e-6, -1e-6)
            axes.append((own[0], math.floor(first), math.ceil(last)))
        _require_cells(math.prod(last - first for _, first, last in axes) * len(maps))
        x, y = (
            at + side * np.arange(a, b + 1) for (at, a, b), side in zip(axes, size, strict=True)
        )
        columns, rows = cell_of(cells.x, _centres(x)), cell_of(cells.y, _centres(y))
        own = rates[:, rows[:, None], columns]
        if cells.boundary is not None:
            own[:, shares_inside(cells.boundary, x, y) == 0] = np.nan
        return Raster(own, (x[0], y[0]), (size[0], size[1]), float(size.prod()))

    return _fine_enough(made, cells, maps)


def in_degrees(cells: Cells, maps: Sequence[RateMap], outline: Any, crs: Any) -> Raster:
    """On cells in WGS 84, whose corner and size have nine decimals. `outline` is in degrees."""
    low, high = np.reshape(outline.bounds, (2, 2))
    corner, steps = np.floor(low * 1e9) / 1e9, np.array([[0, 1e-4, 0], [0, 0, 1e-4]])
    longitude, latitude = (low + high)[:, None] / 2 + steps
    moved = np.array(transform(longitude, latitude, WGS84, crs))
    jacobian = (moved[:, 1:] - moved[:, :1]) / 1e-4
    lengths = np.linalg.norm(jacobian, axis=0)
    # The cell that holds a centre of the map then has its own centre in that cell of the map.
    side = 0.99 * min(cells.sides) / np.abs(jacobian / lengths).sum(axis=1).max()
    inside = np.logical_or.reduce([np.isfinite(each.rates) for each in maps])
    # A cell on the boundary may have its centre in a cell of the map that is outside.
    nearest, near = np.arange(inside.size), scipy.ndimage.binary_dilation(inside, np.ones((3, 3)))
    nearest[near.ravel()] = nearest_known(inside, near)[0]

    def made(fineness: float) -> Raster:
        size = np.maximum(np.floor(side / fineness / lengths * 1e9), 1) / 1e9
        counts = np.ceil((high - corner) / size).astype(int)
        _require_cells(math.prod(counts.tolist()) * len(maps))
        x, y = (
            a + step * np.arange(n + 1) for a, step, n in zip(corner, size, counts, strict=True)
        )
        covered = shares_inside(outline, x, y) > 0
        east, north = (each[covered] for each in _projected(_centres(x), _centres(y), crs))
        cell = nearest[cell_of(cells.y, north) * inside.shape[1] + cell_of(cells.x, east)]
        rates = np.full((len(maps), *covered.shape), np.nan)
        for own, each in zip(rates, maps, strict=True):
            own[covered] = each.rates.ravel()[cell]
        area = abs(np.linalg.det(jacobian)) * size.prod()
        return Raster(rates, (corner[0], corner[1]), (size[0], size[1]), float(area))

    return _fine_enough(made, cells, maps)


def _fine_enough(made: Callable[[float], Raster], cells: Cells, maps: Sequence[RateMap]) -> Raster:
    areas = np.outer(np.diff(cells.y), np.diff(cells.x))
    areas = areas if cells.boundary is None else areas * cells.shares()
    totals, fineness = np.array([np.nansum(each.rates * areas) for each in maps]), 1.0
    while True:
        raster = made(fineness)
        written = np.nansum(raster.rates, axis=(1, 2)) * raster.area
        error = float(np.max(np.abs(written - totals) / np.where(totals > 0, totals, 1)))
        room = math.sqrt(_MOST_CELLS / raster.rates[0].size)
        if error <= _AIM or room < 1.2:
            break
        # The excess is a strip along the boundary, as wide as a cell.
        fineness *= min(max(1.1 * error / _AIM, 1.2), room)
    if error > _PROMISED:
        warn(notices.warning("prescription.file_total_differs", error=error))
    return raster


def _require_cells(count: int) -> None:
    if count > limits.SAMPLE_VALUES:
        raise refusal("prescription.file_too_large")


def _centres(edges: Floats) -> Floats:
    centres: Floats = (edges[1:] + edges[:-1]) / 2
    return centres


def _projected(longitude: Floats, latitude: Floats, crs: Any) -> list[Floats]:
    """The campaign's x and y of a grid's points, on (latitude, longitude)."""
    axes = (latitude, longitude)
    nodes = [np.linspace(own[0], own[-1] + 1e-7, len(own) // _STRIDE + 2) for own in axes]
    north, east = np.meshgrid(*nodes, indexing="ij")
    found = []
    for values in transform(east.ravel(), north.ravel(), WGS84, crs):
        values = values.reshape(north.shape)
        for axis in (1, 0):
            line = scipy.interpolate.make_interp_spline(nodes[axis], values, 1, axis=axis)
            values = line(axes[axis])
        found.append(values)
    return found
