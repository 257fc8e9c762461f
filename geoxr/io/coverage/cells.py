"""Where a raster's cells lie, and which of them a place needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoxr.errors import refusal
from geoxr.intake.coordinates.crs import WGS84, Floats, parse_crs, stated_crs
from geoxr.intake.long_table import Rows
from geoxr.io.coverage.frame import Frame

# The attribute of a rotated raster, whose x and y count cells: GDAL's map from those to its CRS.
ROTATION = "geoxr_rotation"
# The coordinates that hold the ends of each cell along an axis, where the raster states them.
ENDS = {axis: (f"{axis}_lower_bound", f"{axis}_upper_bound") for axis in "xy"}
# The side of the squares that are read at once: fewer reads, against more memory and idle cells.
_TILE = 1024


@dataclass(frozen=True)
class Window:
    """The rows and columns that some `places` need, and each place's own cell within them."""

    places: Rows
    rows: slice
    columns: slice
    cells: Rows


class Cells:
    """The cells of a raster on `y` and `x`, as a campaign sees them."""

    def __init__(self, grid: xr.Dataset, campaign: xr.Dataset) -> None:
        self._x, self._y = _Axis(grid, "x"), _Axis(grid, "y")
        rotation = grid.attrs.get(ROTATION)
        self._rotation = None if rotation is None else np.reshape(rotation, (2, 3))
        units = grid["x"].attrs.get("units")
        crs = stated_crs(grid) or parse_crs(WGS84 if str(units).startswith("degree") else None)
        x, y = self._placed(*np.meshgrid(self._x.edges[[0, -1]], self._y.edges[[0, -1]]))
        bounds = np.array([x.min(), y.min(), x.max(), y.max()])
        overhang = max(np.abs(np.diff(axis.edges)).max() for axis in (self._x, self._y)) / 2
        self._frame = Frame.of(crs, bounds, campaign, units, overhang)

    def centres(self, window: Window) -> Floats:
        """A row for each cell of the window, in the campaign's coordinates."""
        x, y = np.meshgrid(self._x.centres[window.columns], self._y.centres[window.rows])
        return np.column_stack(self._frame.outward(*self._placed(x.ravel(), y.ravel())))

    def windows(self, x: Floats, y: Floats, radius: float | None) -> Iterator[Window]:
        """The places that the raster reaches, in groups that are near each other."""
        sizes = np.array([[len(self._y.centres)], [len(self._x.centres)]])
        reach = (
            radius * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) if radius else np.zeros((1, 2))
        )
        moved = [self._inward(x + east, y + north) for east, north in reach]
        corners = np.array([[self._y.cells(v), self._x.cells(u)] for u, v in moved])
        low, high = corners.min(axis=0), corners.max(axis=0)
        reached = ((high >= 0) & (low < sizes)).all(axis=0)
        low, high = np.clip(low, 0, sizes - 1), np.clip(high, 0, sizes - 1)
        if radius is None:
            reached &= self._x.holds(low[1], moved[0][0]) & self._y.holds(low[0], moved[0][1])
        inside = np.flatnonzero(reached)
        tiles = low[0, inside] // _TILE * sizes[1] + low[1, inside] // _TILE
        order = np.argsort(tiles, kind="stable")
        for places in np.split(inside[order], np.flatnonzero(np.diff(tiles[order])) + 1):
            if places.size:
                start, stop = low[:, places].min(axis=1), high[:, places].max(axis=1) + 1
                rows, columns = (slice(int(a), int(b)) for a, b in zip(start, stop, strict=True))
                yield Window(places, rows, columns, low[:, places] - start[:, None])

    def _placed(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        if self._rotation is None:
            return x, y
        east, north = (a * x + b * y + c for a, b, c in self._rotation)
        return east, north

    def _inward(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = self._frame.inward(x, y)
        if self._rotation is not None:
            x, y = np.linalg.inv(self._rotation[:, :2]) @ (np.array([x, y]) - self._rotation[:, 2:])
        return x, y


class _Axis:
    """Cells meet halfway between their centres, unless the raster states their bounds."""

    def __init__(self, grid: xr.Dataset, axis: str) -> None:
        centres = grid[axis].to_numpy()
        numeric = axis in grid.coords and centres.dtype.kind in "iuf" and centres.size
        self.centres = centres = centres.astype(np.float64) if numeric else np.zeros(2)
        steps, size = np.diff(centres), grid[axis].attrs.get("cell_size")
        bounded = ENDS[axis][0] in grid.coords
        if not (((steps > 0).all() or (steps < 0).all()) and (steps.size or size or bounded)):
            raise refusal("raster.unordered_axis", axis=axis)
        self._sign = -1 if (steps < 0).any() else 1
        if bounded:
            starts, self._stops = [grid[end].to_numpy() for end in ENDS[axis]][:: self._sign]
            self.edges = np.append(starts, self._stops[-1])
            return
        if steps.size:
            inner = centres[:-1] + steps / 2
            self.edges = np.concatenate([[inner[0] - steps[0]], inner, [inner[-1] + steps[-1]]])
        else:
            self.edges = centres + np.array([-0.5, 0.5]) * abs(size or 0)
        self._stops = self.edges[1:]

    def cells(self, values: Floats) -> Rows:
        """Each value's cell: -1 before the first, and their count after the last or for NaN."""
        cells = np.searchsorted(self._sign * self.edges, self._sign * values, side="right") - 1
        return np.asarray(cells - (values == self.edges[-1]))

    def holds(self, cells: Rows, values: Floats) -> Rows:
        """Whether each value is in its cell, and not in a gap that stated bounds leave after it."""
        return np.asarray(self._sign * values <= self._sign * self._stops[cells])
