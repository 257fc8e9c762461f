"""A campaign's places in the coordinates of a raster or a layer, which so needs no resampling."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from geoxr.errors import refusal
from geoxr.intake.cells.conversion import conversion, length_factor, metres
from geoxr.intake.coordinates.crs import (
    WGS84,
    Floats,
    parse_crs,
    stated_crs,
    transform,
    unit_metres,
    wrapped,
)

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True)
class Frame:
    """A source's system and the campaign's. Without both, they differ at most by the `scale`.

    That is the number of the source's units in one of its system's, or else of the campaign's.
    """

    own: CRS | None
    campaign: CRS | None
    middle: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(
        cls,
        crs: CRS | None,
        bounds: Floats,
        campaign: xr.Dataset,
        units: object = None,
        overhang: float = 0.0,
    ) -> Frame:
        """`bounds` are the source's west, south, east and north, and `units` theirs if stated.

        A global grid's outer cells pass the poles by as much as the `overhang`.
        """
        target = stated_crs(campaign)
        x, y = campaign["x"].to_numpy(), campaign["y"].to_numpy()
        west, south, east, north = bounds
        size, slack = metres(units), max(1, min(overhang, 15))
        degrees = west >= -180 - slack and east <= 360 + slack and max(-south, north) <= 90 + slack
        holds = bool(((x >= west) & (x <= east) & (y >= south) & (y <= north)).any())
        # GeoJSON claims degrees whatever it holds.
        if crs is not None and crs.is_geographic and (not degrees or (holds and target is None)):
            crs = None
        elif crs is None and degrees and not (holds or size) and target is not None:
            origin = campaign["longitude"].attrs if "longitude" in campaign.coords else {}
            crs = parse_crs(origin.get("geographic_crs", WGS84))
        if crs is not None and crs.is_geographic and target is None:
            raise refusal("source.degrees_without_crs")
        if crs is None or target is None:
            step = conversion(campaign["x"].attrs.get("units"), units)
            return cls(None, None, scale=step[0] if step else 1.0)
        scale = 1 / length_factor(size, unit_metres(crs)) if size and crs.is_projected else 1.0
        return cls(crs, target, (west + east) / 2, scale)

    def inward(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The campaign's coordinates as the source's."""
        if self.own is None or self.own == self.campaign:
            return x * self.scale, y * self.scale
        x, y = transform(x, y, self.campaign, self.own)
        return (
            wrapped(x, self.middle) if self.own.is_geographic else x * self.scale
        ), y * self.scale

    def outward(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The source's coordinates as the campaign's."""
        x, y = np.divide(x, self.scale), np.divide(y, self.scale)
        if self.campaign is None or self.own == self.campaign:
            return x, y
        return transform(x, y, self.own, self.campaign)
