"""Sites in two systems under one CRS, as `xr.concat` leaves campaigns from two UTM zones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.coordinates.crs import Floats, stated_crs, transform, unbroken, utm_zone

if TYPE_CHECKING:
    from pyproj import CRS

# Two systems put one place at least this far apart, in their units. A datum's shift is less.
_APART = 10_000.0
_SOUTHERN_NORTHING = 1e7


def require_one_crs(ds: xr.Dataset) -> None:
    """Refuse a campaign of which some sites are not in the CRS that it states."""
    if (found := _strays(ds)) is not None:
        strays, crs = found[0], stated_crs(ds)
        assert crs is not None
        raise refusal(
            "crs.mixed", crs=crs.name, count=strays.sum(), site=str(ds["site"].values[strays][0])
        )


def in_one_crs(ds: xr.Dataset) -> xr.Dataset:
    """The campaign with all its sites in the CRS that it states."""
    if (found := _strays(ds)) is None:
        return ds
    strays, points = found
    if _pair(ds, "longitude", "latitude") is None:
        warn(notices.warning("crs.next_zone", count=strays.sum()))
    moved = {axis: np.where(strays, points[:, k], ds[axis]) for k, axis in enumerate("xy")}
    if "longitude" in ds.coords:
        moved["longitude"] = unbroken(ds["longitude"].to_numpy())
    return ds.assign_coords({k: ds.variables[k].copy(data=v) for k, v in moved.items()})


def _strays(ds: xr.Dataset) -> tuple[NDArray[np.bool_], Floats] | None:
    """Which sites are in another system, and the places of the sites in the stated one."""
    points, degrees = _pair(ds, "x", "y"), _pair(ds, "longitude", "latitude")
    if points is None:
        return None
    # Every step asks, and an ordinary field is too small to need pyproj for the answer.
    if (_extent(points) < _APART).all() and (degrees is None or (_extent(degrees) < 1).all()):
        return None
    if (crs := stated_crs(ds)) is None or not crs.is_projected:
        return None
    source = degrees is not None and ds["longitude"].attrs.get("geographic_crs")
    if degrees is not None and source:
        true = _by_degrees(points, degrees, str(source), crs)
    else:
        true = _by_neighbouring_zone(points, crs)
    return None if true is None else (_distance(true, points) > _APART, true)


def _by_degrees(points: Floats, degrees: Floats, source: str, crs: CRS) -> Floats | None:
    true = _moved(degrees, source, crs)
    gaps = _distance(true, points)
    strays = gaps > _APART
    if not (strays.any() and (gaps < 1).any()):
        return None
    # Someone may have moved sites on purpose, or mended a bad fix in x and y alone.
    if np.hypot(*_extent(true)) < np.hypot(*_extent(points)) / 2:
        return true
    own = _moved(degrees[strays], source, utm_zone(*degrees[strays].T))
    return true if (_distance(own, points[strays]) < 1).any() else None


def _by_neighbouring_zone(points: Floats, crs: CRS) -> Floats | None:
    """Two groups a zone's width apart, which meet when one is read in the zone next door."""
    if crs.utm_zone is None or (_extent(points) < _APART).all():
        return None
    import pyproj

    located = ~np.isnan(points[:, 0] + points[:, 1])
    axis = int(_extent(points)[1] > 0.9 * _SOUTHERN_NORTHING)
    values = np.sort(points[located, axis])
    gaps = np.diff(values)
    upper = points[:, axis] > values[gaps.argmax()]
    # A concatenation states the CRS of its first part.
    first_is_upper = upper[located][0]
    strays = located & (upper != first_is_upper)
    if gaps.max() < 10 * _APART or strays.sum() < 2:
        return None
    zone, south = int(crs.utm_zone[:-1]), crs.utm_zone.endswith("S")
    if axis:
        south = not south
    else:
        zone = (zone - 1 + (1 if first_is_upper else -1)) % 60 + 1
    other = pyproj.crs.ProjectedCRS(
        pyproj.crs.coordinate_operation.UTMConversion(str(zone), "S" if south else "N"),
        geodetic_crs=crs.geodetic_crs,
    )
    true = np.where(strays[:, None], _moved(points, other, crs), points)
    nearest = scipy.spatial.KDTree(true[located & ~strays]).query(true[strays])[0].min()
    return true if nearest < 2 * _APART else None


def _pair(ds: xr.Dataset, *names: str) -> Floats | None:
    variables = [ds.variables.get(name) for name in names]
    found = [
        v for v in variables if v is not None and v.dims == ("site",) and v.dtype.kind in "iuf"
    ]
    return np.array(found, dtype=np.float64).T if len(found) == 2 else None


def _moved(points: Floats, source: object, target: CRS) -> Floats:
    return np.column_stack(transform(points[:, 0], points[:, 1], source, target))


def _distance(points: Floats, others: Floats) -> Floats:
    return np.asarray(np.linalg.norm(points - others, axis=-1))


def _extent(points: Floats) -> Floats:
    located = np.isfinite(points).all(axis=1)
    return np.array([np.ptp(each[located]) for each in points.T]) if located.any() else np.zeros(2)
