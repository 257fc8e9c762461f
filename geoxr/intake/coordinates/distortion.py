"""Whether a projection suits the sites: its scale there, and the area that it is meant for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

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
    faults = list(filter(None, [_scale_fault(scale_factors(x, y, crs))]))
    misplaced = swapped or outside > _BEYOND or np.isnan(longitude).all()
    if misplaced:
        where = "off the globe"
        if not np.isnan(longitude).all():
            where = f"at longitude {_middle(longitude):.1f}, latitude {_middle(latitude):.1f}"
        faults.insert(0, f"is meant for another area than the sites', which lie {where}")
    if not faults:
        return
    if swapped:
        remedy = "They would lie within its area if x and y were swapped. Check x= and y=."
    elif misplaced and degrees is None:
        remedy = "Check the CRS, the unit of the coordinates, and that x and y are not swapped."
    elif (zone := utm_zone(longitude, latitude)) == crs:
        remedy = "Give crs= a projection that is made for the whole region."
    elif degrees is None:
        remedy = (
            f'Convert them with geoxr.campaign(ds, crs="{zone.to_string()}"), or if the file '
            f'states its own CRS, open it with crs="{zone.to_string()}".'
        )
    else:
        remedy = f'Use their UTM zone: crs="{zone.to_string()}".'
    warn(f"{crs.name} {', and '.join(faults)}. {remedy}")


def _middle(values: Floats) -> float:
    return float(np.nanquantile(values, 0.5, method="lower"))


def _scale_fault(factors: Floats) -> str | None:
    factors = factors[np.isfinite(factors).all(axis=1)]
    if not len(factors):
        return None
    ratios = np.column_stack([factors, factors.prod(axis=1)])
    errors = np.abs(ratios - 1).max(axis=1)
    # A few stray fixes have a warning of their own.
    at = np.argsort(errors)[int(0.8 * (len(errors) - 1))]
    if errors[at] <= _SCALE_ERROR:
        return None
    length = max(factors[at], key=lambda factor: abs(factor - 1))
    return (
        f"{'stretches' if length > 1 else 'shrinks'} distances at the sites: ranges come out up to "
        f"{length:.3g} times their true length, and areas {ratios[at, 2]:.3g} times their true size"
    )
