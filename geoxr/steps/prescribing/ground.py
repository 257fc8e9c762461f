"""The ground that gets a rate: its cells, their areas, and where the map falls short of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.decisions.cover import nearest_known
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.intake.coordinates.distortion import to_degrees
from geoxr.notices import Notice
from geoxr.results.prescription import Cells
from geoxr.results.units import area_unit

# A projection that stretches areas by more than this would put a total at odds with the ground.
# UTM stays below it, so that its hectares are those of the zones and of any GIS.
_STRETCH = 0.004
# A cell that the boundary cuts has a mapped one within so many cells. Any other is a gap.
_BESIDE = 1.5
# Gaps in less than this share of the field move no total enough for a warning.
_GAPS = 0.02


@dataclass(frozen=True, eq=False)
class Ground:
    """`shares` and `hectares` are on the grid, and 0 outside. `areas` is of the cells `inside`."""

    cells: Cells
    shares: Floats
    hectares: Floats
    inside: Flags
    areas: Floats
    has_unit: bool

    @classmethod
    def of(cls, ds: xr.Dataset, cells: Cells, mapped: Flags) -> Self:
        """All within the boundary, or without one the `mapped` cells."""
        shares = 1.0 * mapped if cells.boundary is None else cells.shares()
        factor, unit = area_unit(ds)
        factor = factor / _stretch(ds, cells) if unit == "ha" else 1e-4
        hectares = shares * np.outer(factor * np.diff(cells.y), np.diff(cells.x))
        return cls(cells, shares, hectares, shares > 0, hectares[shares > 0], unit == "ha")

    def nearest(self, mapped: Flags) -> tuple[Integers, float]:
        """For each cell inside, the flat index of the nearest mapped one; and the share of gaps."""
        index, distance = nearest_known(mapped, self.inside)
        cells = self.cells
        own = (
            np.diff(a) / np.diff(b) for a, b in zip(cells.edges, (cells.x, cells.y), strict=True)
        )
        # An outer cell that was stretched to the boundary speaks for twice its own size at most.
        across, along = (np.minimum(2 * each, 1) for each in own)
        near = np.outer(along, across)[self.inside] * (distance <= _BESIDE)
        return index, 1 - self.mean(near)

    def mean(self, values: Floats) -> float:
        return float(values @ self.areas / self.areas.sum())

    def on_grid(self, values: Floats) -> Floats:
        placed = np.full(self.inside.shape, np.nan)
        placed[self.inside] = values
        return placed

    def window(self, width: float) -> tuple[int, int]:
        """The rows and the columns that span a width."""
        columns, rows = (math.ceil(min(width / side, 1e9) - 1e-6) for side in self.cells.sides)
        return rows, columns

    def thinned(self, most: int) -> tuple[Integers, Integers]:
        """About so many of the cells inside, evenly spread, and for each cell the one beside it."""
        stride = math.ceil(math.sqrt(len(self.areas) / most))
        rows, columns = np.nonzero(self.inside)
        block = rows // stride * (self.inside.shape[1] // stride + 1) + columns // stride
        chosen = np.full(block.max() + 1, -1)
        chosen[block] = np.arange(len(block))
        return chosen[chosen >= 0], (np.cumsum(chosen >= 0) - 1)[block]

    def notices(self, gaps: float) -> Iterator[Notice]:
        if self.cells.boundary is None:
            yield notices.note("prescription.no_boundary")
        if not self.has_unit:
            yield notices.warning("prescription.metres_assumed", area=float(self.areas.sum()))
        if gaps > _GAPS:
            yield notices.warning("prescription.gaps", share=gaps)


def _stretch(ds: xr.Dataset, cells: Cells) -> float:
    """The area on the projection of a unit of area on the ground."""
    import pyproj

    if (crs := stated_crs(ds)) is None or not crs.is_projected:
        return 1.0
    side = float(np.ptp(cells.x))
    x, y = cells.x.mean() + side * np.array([0, 1, 0]), cells.y.mean() + side * np.array([0, 0, 1])
    area = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*to_degrees(x, y, crs))[0])
    stretch = 1e4 * area_unit(ds)[0] * side**2 / 2 / area if area else 1.0
    return float(stretch) if abs(stretch - 1) > _STRETCH else 1.0
