"""Planar coordinates for a table's sites: degrees are projected, so that ranges are lengths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr.errors import GeoxrError, warn
from geoxr.intake.axes import Axes
from geoxr.intake.crs import (
    WGS84,
    Floats,
    is_local,
    parse_crs,
    stated_crs,
    transform,
    utm_zone,
    within_degrees,
)
from geoxr.intake.headers import listing
from geoxr.intake.table import Table

if TYPE_CHECKING:
    from pyproj import CRS

# A field spans hundredths of a degree, and plot coordinates span many units.
_FIELD_DEGREES = 2.0
_UNNAMED_DEGREES = 0.5
# A site is far when its distance from the middle is this many times that of most sites.
_FAR = 20


@dataclass
class Placement:
    """Planar coordinates. `geographic` is the system of the degrees that they came from."""

    x: Floats
    y: Floats
    crs: CRS | None = None
    geographic: CRS | None = None


def place(table: Table, axes: Axes, crs: Any) -> Placement:
    """Decide what the coordinates are in, and make them planar.

    `crs` states the system of coordinates that have none. For those that have one, and for
    degrees, a projected `crs` is the system to convert to.
    """
    given = parse_crs(crs)
    if is_local(crs):
        return Placement(axes.x, axes.y)
    source = own_crs(table, axes)
    if given is not None and given.is_geographic:
        if source is not None and source.is_projected:
            raise GeoxrError(
                f"The coordinates are stated to be in {source.name}, but crs= gives {given.name}, "
                "which is in degrees. Leave crs= out."
            )
        source, given = given, None
    elif source is None:
        source = parse_crs(WGS84) if _are_degrees(axes, stated=given is not None) else given
    elif source.is_geographic and given is not None and _share_within_degrees(axes) < 0.5:
        source = given
    if source is None:
        return Placement(axes.x, axes.y)
    if source.is_geographic:
        _require_degrees(table, axes)
        target = given or utm_zone(axes.x, axes.y)
        return Placement(*transform(axes.x, axes.y, source, target), target, source)
    if given is not None and given != source:
        return Placement(*transform(axes.x, axes.y, source, given), given)
    if "Pseudo-Mercator" in source.name:
        warn(f"{source.name} stretches distances, and so ranges and areas. Use a UTM zone.")
    return Placement(axes.x, axes.y, source)


def own_crs(table: Table, axes: Axes) -> CRS | None:
    """The table's CRS, unless the chosen columns are not the coordinates that it describes."""
    source = parse_crs(table.crs)
    if source is None or not axes.columns:
        return source
    if table.points is not None:
        same = np.allclose(table.points, (axes.x, axes.y), rtol=1e-6, equal_nan=True)
        return source if same else None
    return None if source.is_projected and axes.named_degrees else source


def _located(axes: Axes) -> Floats:
    points = np.column_stack([axes.x, axes.y])
    return points[~np.isnan(points).any(axis=1)]


def _share_within_degrees(axes: Axes) -> float:
    return float(within_degrees(*_located(axes).T).mean())


def _are_degrees(axes: Axes, *, stated: bool) -> bool:
    """Whether coordinates without a CRS of their own are longitude and latitude."""
    points = _located(axes)
    fixes = points[points.any(axis=1)] if points.any() else points
    low, middle, high = np.quantile(fixes, [0.1, 0.5, 0.9], axis=0, method="nearest")
    span, offset = (high - low).max(), np.abs(middle).max()
    possible = _share_within_degrees(axes) >= 0.5
    if not axes.named_degrees:
        has_units = any(column.units for column in axes.columns)
        likely = possible and 0 < span < _UNNAMED_DEGREES and offset > max(2, 50 * span)
        if likely and not has_units:
            warn(
                f"{axes.title} look like longitude and latitude, and were projected as such. Pass "
                'crs="EPSG:4326" to confirm it, or crs="local" if they are plot coordinates.'
            )
        return bool(likely and not has_units)
    if possible and span <= _FIELD_DEGREES and offset > _FIELD_DEGREES:
        return True
    if stated:
        return False
    # Only a UTM easting and northing are beyond doubt under these names.
    if 1e5 < middle[0] < 9e5 and 0 < middle[1] < 1e7:
        return False
    raise GeoxrError(
        f"{axes.title} run from ({low[0]:.8g}, {low[1]:.8g}) to ({high[0]:.8g}, {high[1]:.8g}), "
        'which is unlike a field in degrees. Pass crs="local" if they are plot coordinates, '
        'crs="EPSG:4326" if they are longitude and latitude, or the code of their projection.'
    )


def _require_degrees(table: Table, axes: Axes) -> None:
    wrong = ~within_degrees(axes.x, axes.y) & ~np.isnan(axes.x) & ~np.isnan(axes.y)
    if wrong.any():
        at = int(wrong.argmax())
        raise GeoxrError(
            f"{axes.title} hold ({axes.x[at]:.10g}, {axes.y[at]:.10g}) in {table.row(at)}, which "
            "is no longitude and latitude. Correct the row, or if the coordinates are projected, "
            'give their system, such as crs="EPSG:31982" or crs="local".'
        )


def warn_of_far_sites(axes: Axes, placed: Placement, labels: NDArray[Any]) -> None:
    """Warn about the few sites that lie far from all the others, such as a (0, 0) GPS fix."""
    distance = np.hypot(placed.x - np.nanmedian(placed.x), placed.y - np.nanmedian(placed.y))
    far = np.isnan(distance) & ~np.isnan(axes.x) & ~np.isnan(axes.y)
    if np.isfinite(distance).sum() >= 5:
        usual = np.nanquantile(distance, 0.8, method="lower")
        far |= (distance > _FAR * usual) & (usual > 0)
    if far.any():
        at = int(far.argmax())
        others = f" So do sites {listing(labels[far][1:], 5)}." if far.sum() > 1 else ""
        warn(
            f"Site {labels[at]}, at ({axes.x[at]:.10g}, {axes.y[at]:.10g}), lies far from all the "
            f"others.{others} Correct the coordinates, or leave such sites out with exclude=."
        )


def follow(axes: Axes, crs: Any, campaign: xr.Dataset, what: str) -> tuple[Floats, Floats]:
    """Other points, such as a boundary's, in the coordinates of a campaign."""
    source, target = parse_crs(crs), stated_crs(campaign)
    degrees = _share_within_degrees(axes) == 1
    if source is not None and source.is_geographic and not degrees:
        # GeoJSON claims degrees whatever it holds.
        source = None
    as_given = _gap(axes.x, axes.y, campaign)
    if target is None:
        claimed = axes.named_degrees or (source is not None and source.is_geographic)
        x, y = campaign["x"].to_numpy(), campaign["y"].to_numpy()
        extent = np.hypot(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y))
        tiny = 0 < np.ptp(_located(axes), axis=0).max() < min(_UNNAMED_DEGREES, extent / 1000)
        if claimed and degrees and (as_given > extent / 10 or tiny):
            raise GeoxrError(
                f"The coordinates of the {what} are in degrees, but the campaign has no CRS to "
                f"project them to. Open the campaign with crs=, or give the {what} in its x and y."
            )
        return axes.x, axes.y
    if source is None and degrees:
        origin = campaign["longitude"].attrs if "longitude" in campaign.coords else {}
        moved = transform(axes.x, axes.y, origin.get("geographic_crs", WGS84), target)
        if axes.named_degrees or _gap(*moved, campaign) < as_given:
            return moved
    if source is None or source == target:
        return axes.x, axes.y
    return transform(axes.x, axes.y, source, target)


def _gap(x: Floats, y: Floats, campaign: xr.Dataset) -> float:
    """The distance between the box around some points and the box around most of the sites."""
    if np.isnan(x).all():
        return np.inf
    gaps = []
    for values, name in [(x, "x"), (y, "y")]:
        low, high = np.nanquantile(campaign[name].to_numpy(), [0.05, 0.95], method="nearest")
        gaps.append(max(0, np.nanmin(values) - high, low - np.nanmax(values)))
    return float(np.linalg.norm(gaps))
