"""The part of the plane that the map shows, with its outline, scale bar and north."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.model import footprint
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.errors import GeoxrError
from geoxr.intake.coordinates.crs import WGS84, parse_crs, stated_crs, transform, wrapped
from geoxr.notices import Notice
from geoxr.results.maps import boundary_of
from geoxr.results.units import length_unit

# The longer side of the picture in pixels. More is sharper in print, and slower to draw.
_PIXELS = 1000
# The shorter side is at least this share of the longer, which leaves room for the scale bar.
_THINNEST = 0.4
_MARGIN = 0.025
# The page interpolates latitude and longitude between so many points each way. That is good to a
# small part of a pixel, even across a country.
_LATTICE = 17


@dataclass(frozen=True)
class Frame:
    """A picture of `width` by `height` pixels of side `pixel`, from its top left corner."""

    left: float
    top: float
    pixel: float
    width: int
    height: int

    @classmethod
    def around(cls, points: Floats) -> Self:
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        longest = float((high - low).max()) or 1.0
        sides = np.maximum(high - low, _THINNEST * longest) + 2 * _MARGIN * longest
        pixel, middle = float(sides.max()) / _PIXELS, (low + high) / 2
        width, height = np.rint(sides / pixel).astype(int).tolist()
        left, top = (middle + np.array([-width, height]) * pixel / 2).tolist()
        return cls(left, top, pixel, width, height)

    @property
    def decimals(self) -> int:
        """Enough for coordinates to place a sample within a third of a pixel."""
        return max(-math.floor(math.log10(self.pixel / 1.5)), 0)

    @property
    def degree_decimals(self) -> int:
        """As fine as the coordinates, if those are in metres or feet."""
        return min(self.decimals + 5, 7)

    def degrees(self, ds: xr.Dataset) -> dict[str, Any] | None:
        """Latitude and longitude on a lattice over the frame, by rows from its top."""
        shares = np.linspace(0, self.pixel, _LATTICE)
        x, y = np.meshgrid(self.left + shares * self.width, self.top - shares * self.height)
        if (found := in_degrees(ds, np.column_stack([x.ravel(), y.ravel()]))) is None:
            return None
        axes = {"longitude": wrapped(found[:, 0], found[0, 0]), "latitude": found[:, 1]}
        lattice = {axis: own.reshape(x.shape).round(8).tolist() for axis, own in axes.items()}
        return {"lattice": lattice, "decimals": self.degree_decimals}

    def pixels(self, points: Floats) -> Floats:
        """Points as pixels to the right of the corner and below it."""
        return (points - (self.left, self.top)) * (1, -1) / self.pixel

    def path(self, area: Any) -> str:
        """The outline of polygons, as SVG writes it."""
        import shapely

        rings = shapely.get_rings(shapely.get_parts(shapely.simplify(area, self.pixel / 10)))
        corners = (self.pixels(shapely.get_coordinates(ring)) for ring in rings)
        return "".join(f"M{' '.join(f'{x:.1f},{y:.1f}' for x, y in own)}Z" for own in corners)

    def scale_bars(self, ds: xr.Dataset) -> list[tuple[float, Notice]]:
        """Round lengths in pixels and in words: the whole map's, and then those of closer looks."""
        most, found = 0.4 * self.width * self.pixel, []
        power, own = 10.0 ** math.floor(math.log10(most)), length_unit(ds)
        for length in (k * power / 10**less for less in range(3) for k in (5, 2, 1)):
            shown, unit = (length / 1000, "km") if own == "m" and length >= 1000 else (length, own)
            words = notices.phrase("explorer.scale", length=(shown, unit), stated=bool(unit))
            found += [(length / self.pixel, words)] * (length <= most)
        return found

    def north(self, ds: xr.Dataset) -> float | None:
        """True north at the centre, in degrees clockwise from up. None if nothing tells it."""
        import pyproj

        if (crs := stated_crs(ds)) is None or not crs.is_projected:
            return None
        x, y = self.left + self.width * self.pixel / 2, self.top - self.height * self.pixel / 2
        try:
            projection = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
            longitude, latitude = projection.transform(x, y, direction="INVERSE")
            east, north = projection.transform(longitude, latitude + 1e-4)
        except pyproj.exceptions.ProjError:
            return None
        return math.degrees(math.atan2(east - x, north - y)) if math.isfinite(east) else None


def in_degrees(ds: xr.Dataset, points: Floats) -> Floats | None:
    """Longitude and latitude as a GPS has them, or None if the campaign's CRS does not tell."""
    crs, degrees = stated_crs(ds), parse_crs(WGS84)
    if crs is None or degrees is None or not crs.is_projected:
        return None
    try:
        found = np.column_stack(transform(points[:, 0], points[:, 1], crs, degrees))
    except GeoxrError:
        return None
    return found if np.isfinite(found).all() else None


def outline(ds: xr.Dataset, sites: Floats, ground: Integers) -> tuple[Any, bool]:
    """The boundary given to `predict`, or else the grounds' hulls, and whether it was given."""
    import shapely

    if (given := boundary_of(ds)) is not None:
        return given, True
    hulls = [each for each in footprint.hulls(sites, ground) if each.geom_type == "Polygon"]
    return footprint.joined(hulls, sites) if hulls else shapely.Polygon(), False
