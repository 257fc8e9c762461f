"""Whether a projection suits the sites: its scale there, and the area that it is meant for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from geoxr import notices
from geoxr.errors import warn
from geoxr.intake.coordinates.crs import (
    WGS84,
    Floats,
    parse_crs,
    transform,
    unit_metres,
    utm_zone,
    wrapped,
)

if TYPE_CHECKING:
    from pyproj import CRS

# National projections stay within this error of lengths and areas. It is also well under the
# error of any fitted range, and about what a farmer would notice in a field's hectares.
_SCALE_ERROR = 0.02
# Degrees past a CRS's area of use: a UTM zone often serves half of its neighbour, and an area's
# own limits are rounded.
_BEYOND, _EDGE = 3.0, 0.25
_PROBES = 200


def to_degrees(x: Floats, y: Floats, crs: CRS) -> tuple[Floats, Floats]:
    """Longitude from Greenwich and latitude of projected points; NaN for those off the globe."""
    # Its own datum spares PROJ a slow search for a shift, which matters little here.
    own: Any = crs.geodetic_crs
    if own is None or own.prime_meridian.longitude or own.axis_info[0].unit_name != "degree":
        own = parse_crs(WGS84)
    return transform(x, y, crs, own)


def degrees_outside(longitude: Floats, latitude: Floats, crs: CRS) -> float:
    """How far the points' middle lies outside a CRS's area of use. It is 0 if that is unknown."""
    if crs.area_of_use is None:
        return 0.0
    west, south, east, north = crs.area_of_use.bounds
    half = (east - west + 360 * (east < west)) / 2
    known = ~np.isnan(longitude + latitude)
    if not known.any():
        return np.inf
    across = np.abs(_middle(wrapped(longitude[known] - west - half, 0))) - half
    middle = _middle(latitude[known])
    return float(max(0, across, south - middle, middle - north))


def scale_factors(x: Floats, y: Floats, crs: CRS) -> Floats:
    """Length on the map over length on the ground, in each point's two principal directions.

    They are measured on the ellipsoid, since PROJ's own are for Web Mercator's sphere.
    """
    import pyproj

    step, ground = 10 / unit_metres(crs), crs.get_geod() or pyproj.Geod(ellps="WGS84")
    longitude, latitude = to_degrees(np.r_[x, x + step, x], np.r_[y, y, y + step], crs)
    start, end = np.tile(np.arange(len(x)), 2), slice(len(x), None)
    azimuth, _, length = ground.inv(
        longitude[start], latitude[start], longitude[end], latitude[end]
    )
    moves = length / 10 * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    jacobians = moves.reshape(2, 2, -1).T
    with np.errstate(divide="ignore"):
        return 1 / np.linalg.svd(np.nan_to_num(jacobians), compute_uv=False).astype(np.float64)


def warn_of_distortion(
    x: Floats, y: Floats, crs: CRS, degrees: tuple[Floats, Floats] | None
) -> None:
    """Warn if lengths in a CRS are untrue at the sites, or it is meant for somewhere else.

    `degrees` are the sites' own longitude and latitude, if geoxr projected them.
    """
    probes = np.flatnonzero(~np.isnan(np.add(*(degrees or (x, y)))))
    probes = probes[:: -(-len(probes) // _PROBES)]
    x, y = x[probes], y[probes]
    longitude, latitude = (v[probes] for v in degrees) if degrees else to_degrees(x, y, crs)
    outside = degrees_outside(longitude, latitude, crs)
    swapped = (
        degrees is None and outside > _EDGE and not degrees_outside(*to_degrees(y, x, crs), crs)
    )
    scale = _distortion(scale_factors(x, y, crs))
    off_globe = np.isnan(longitude).all()
    misplaced = swapped or outside > _BEYOND or off_globe
    if not (misplaced or scale):
        return
    if swapped:
        remedy = notices.remedy("crs.swap_axes")
    elif misplaced and degrees is None:
        remedy = notices.remedy("crs.check")
    elif (zone := utm_zone(longitude, latitude)) == crs:
        remedy = notices.remedy("crs.use_regional")
    else:
        remedy = notices.remedy("crs.use_zone" if degrees else "crs.convert", zone=zone.to_string())
    if off_globe:
        notice = notices.warning("crs.off_globe", crs=crs.name)
    elif misplaced:
        middle = {"longitude": _middle(longitude), "latitude": _middle(latitude)}
        notice = notices.warning(
            "crs.other_area", crs=crs.name, **middle, **scale or {"stretches": None}
        )
    else:
        notice = notices.warning("crs.distorts", crs=crs.name, **scale)
    warn(notice.with_remedy(remedy))


def _middle(values: Floats) -> float:
    return float(np.nanquantile(values, 0.5, method="lower"))


def _distortion(factors: Floats) -> dict[str, Any]:
    """The ratios of length and area on the map to the true ones, if they are far from 1."""
    factors = factors[np.isfinite(factors).all(axis=1)]
    if not len(factors):
        return {}
    ratios = np.column_stack([factors, factors.prod(axis=1)])
    errors = np.abs(ratios - 1).max(axis=1)
    # A few stray fixes have a warning of their own.
    at = np.argsort(errors)[int(0.8 * (len(errors) - 1))]
    if errors[at] <= _SCALE_ERROR:
        return {}
    length = max(factors[at], key=lambda factor: abs(factor - 1))
    return {"stretches": length > 1, "length": length, "area": ratios[at, 2]}
