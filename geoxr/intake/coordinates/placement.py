"""Planar coordinates for a table's sites: degrees are projected, so that ranges are lengths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.cells.conversion import metres
from geoxr.intake.cells.table import Table
from geoxr.intake.coordinates.axes import Axes
from geoxr.intake.coordinates.crs import (
    WGS84,
    Floats,
    is_local,
    parse_crs,
    stated_crs,
    transform,
    unbroken,
    unit_metres,
    utm_zone,
    within_degrees,
)
from geoxr.intake.coordinates.degrees import (
    UNNAMED_DEGREES,
    are_degrees,
    require_planar,
    share_within_degrees,
)
from geoxr.intake.coordinates.distortion import to_degrees, warn_of_distortion

if TYPE_CHECKING:
    from pyproj import CRS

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
    source, target = (None, None) if is_local(crs) else _systems(table, axes, parse_crs(crs))
    if source is None:
        axes = axes.in_unit(metres(axes.lengths[0]))
        return Placement(axes.x, axes.y)
    if source.is_geographic:
        _require_degrees(table, axes)
        target = target or utm_zone(axes.x, axes.y)
        return Placement(*_projected(axes, source, target), target, source)
    axes = axes.in_unit(unit_metres(source))
    if target is None or target == source:
        warn_of_distortion(axes.x, axes.y, source, None)
        return Placement(axes.x, axes.y, source)
    return Placement(*_projected(axes, source, target), target)


def _projected(axes: Axes, source: CRS, target: CRS) -> tuple[Floats, Floats]:
    x, y = transform(axes.x, axes.y, source, target)
    if np.isnan(x).all():
        raise refusal("crs.outside_projection", title=axes.title, crs=target.name)
    degrees = (axes.x, axes.y) if source.is_geographic else to_degrees(axes.x, axes.y, source)
    warn_of_distortion(x, y, target, degrees)
    return x, y


def _systems(table: Table, axes: Axes, given: CRS | None) -> tuple[CRS | None, CRS | None]:
    """The system that the coordinates are in, and the projected one that was asked for."""
    source = own_crs(table, axes)
    if given is not None and given.is_geographic:
        if source is not None and source.is_projected and share_within_degrees(axes) < 0.5:
            raise refusal("crs.projected_as_degrees", stated=source.name, given=given.name)
        return given, None
    if source is None:
        return parse_crs(WGS84) if are_degrees(axes, given) else given, given
    if source.is_projected:
        require_planar(axes, source)
    elif given is not None and share_within_degrees(axes) < 0.5:
        return given, given
    return source, given


def own_crs(table: Table, axes: Axes) -> CRS | None:
    """The table's CRS, unless the chosen columns are not the coordinates that it describes."""
    source = parse_crs(table.crs)
    if source is None or not axes.columns:
        return source
    if table.points is not None:
        same = np.allclose(table.points, (axes.x, axes.y), rtol=1e-6, equal_nan=True)
        return source if same else None
    return None if source.is_projected and axes.named_degrees else source


def _require_degrees(table: Table, axes: Axes) -> None:
    wrong = ~within_degrees(axes.x, axes.y) & ~np.isnan(axes.x) & ~np.isnan(axes.y)
    if wrong.any():
        at = int(wrong.argmax())
        raise refusal(
            "crs.not_degrees", title=axes.title, x=axes.x[at], y=axes.y[at], row=table.row(at)
        )


def warn_of_far_sites(axes: Axes, campaign: xr.Dataset) -> None:
    """Warn about the few sites that lie far from all the others, such as a (0, 0) GPS fix."""
    x, y, labels = (campaign[name].to_numpy() for name in ("x", "y", "site"))
    distance = np.hypot(x - np.nanmedian(x), y - np.nanmedian(y))
    far = np.isnan(distance) & ~np.isnan(axes.x) & ~np.isnan(axes.y)
    if np.isfinite(distance).sum() >= 5:
        usual = np.nanquantile(distance, 0.8, method="lower")
        far |= (distance > _FAR * usual) & (usual > 0)
    if far.any():
        at = int(far.argmax())
        site, *others = map(str, labels[far])
        warn(
            notices.warning(
                "coordinates.far_site", site=site, x=axes.x[at], y=axes.y[at], others=others or None
            )
        )


def follow(axes: Axes, crs: Any, campaign: xr.Dataset, what: str) -> tuple[Floats, Floats]:
    """Other points, such as a boundary's, in the coordinates of a campaign."""
    source, target = parse_crs(crs), stated_crs(campaign)
    degrees = share_within_degrees(axes) == 1
    if source is not None and source.is_geographic and not degrees:
        # GeoJSON claims degrees whatever it holds.
        source = None
    if target is None:
        claimed = axes.named_degrees or (source is not None and source.is_geographic)
        x, y = campaign["x"].to_numpy(), campaign["y"].to_numpy()
        extent = np.hypot(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y))
        span = np.ptp(Axes(unbroken(axes.x), axes.y).located, axis=0).max()
        tiny = 0 < span < min(UNNAMED_DEGREES, extent / 1000)
        if claimed and degrees and (_gap(axes.x, axes.y, campaign) > extent / 10 or tiny):
            raise refusal("crs.none_to_follow", what=what)
        return axes.x, axes.y
    stated = axes.x, axes.y
    if source is not None and source != target:
        stated = transform(axes.x, axes.y, source, target)
    if degrees and (source is None or source.is_projected):
        origin = campaign["longitude"].attrs if "longitude" in campaign.coords else {}
        moved = transform(axes.x, axes.y, origin.get("geographic_crs", WGS84), target)
        if axes.named_degrees or _gap(*moved, campaign) < _gap(*stated, campaign):
            if source is not None:
                warn(notices.warning("crs.followed_as_degrees", what=what, crs=source.name))
            return moved
    return stated


def _gap(x: Floats, y: Floats, campaign: xr.Dataset) -> float:
    """The distance between the box around some points and the box around most of the sites."""
    if np.isnan(x).all():
        return np.inf
    gaps = []
    for values, name in [(x, "x"), (y, "y")]:
        low, high = np.nanquantile(campaign[name].to_numpy(), [0.05, 0.95], method="nearest")
        gaps.append(max(0, np.nanmin(values) - high, low - np.nanmax(values)))
    return float(np.linalg.norm(gaps))
