"""Whether coordinates are longitude and latitude, where nothing says so or the label is wrong."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.intake.coordinates.axes import Axes
from geoxr.intake.coordinates.crs import Floats, unbroken, within_degrees
from geoxr.intake.coordinates.distortion import degrees_outside, to_degrees

if TYPE_CHECKING:
    from pyproj import CRS

# A field spans hundredths of a degree, and plot coordinates span many units.
_FIELD_DEGREES = 2.0
UNNAMED_DEGREES = 0.5
_REGION_DEGREES = 15.0


def share_within_degrees(axes: Axes) -> float:
    """The share of the located points that could be a longitude and a latitude."""
    located = ~(np.isnan(axes.x) | np.isnan(axes.y))
    return float(within_degrees(axes.x, axes.y)[located].mean())


def are_degrees(axes: Axes, given: CRS | None) -> bool:
    """Whether coordinates without a CRS of their own are degrees. `given` is a projected one."""
    if axes.named_degrees:
        return _named_rightly(axes, given)
    if any(column.units for column in axes.columns) or any(axes.lengths):
        return False
    if _like_a_field(axes) or (given is not None and _fit_only_as_degrees(axes, given)):
        warn(notices.warning("crs.taken_as_degrees", title=axes.title))
        return True
    if _like_a_region(axes):
        warn(notices.warning("crs.may_be_degrees", title=axes.title))
    elif _like_a_region(Axes(axes.y, axes.x)):
        warn(notices.warning("crs.may_be_swapped_degrees", title=axes.title))
    return False


def require_planar(axes: Axes, label: CRS) -> None:
    """Refuse degrees in a file that states a projected CRS for them."""
    if not any(axes.lengths) and (_like_a_field(axes) or _fit_only_as_degrees(axes, label)):
        x, y = axes.located[0]
        raise refusal("crs.degrees_under_projection", title=axes.title, crs=label.name, x=x, y=y)


def _box(axes: Axes) -> tuple[Floats, Floats, Floats]:
    """The lower corner, middle and upper corner of most of the points, less (0, 0) fixes."""
    points = axes.located
    fixed = points.any(axis=1)
    fixes = points[fixed] if fixed.any() and not fixed.all() else points
    low, middle, high = np.quantile(fixes, [0.1, 0.5, 0.9], axis=0, method="nearest")
    return low, middle, high


def _span_and_offset(axes: Axes) -> tuple[float, float]:
    """The size of the points' box, and its distance from the origin, if they could be degrees."""
    if share_within_degrees(axes) < 0.5:
        return np.inf, 0
    low, middle, high = _box(Axes(unbroken(axes.x), axes.y))
    return (high - low).max(), np.abs(middle).max()


def _like_a_field(axes: Axes) -> bool:
    span, offset = _span_and_offset(axes)
    return 0 < span < UNNAMED_DEGREES and offset > max(2, 50 * span)


def _like_a_region(axes: Axes) -> bool:
    """Plot coordinates start near their origin, or are round numbers."""
    span, offset = _span_and_offset(axes)
    if not 0 < span < min(_REGION_DEGREES, offset / 3):
        return False
    tenths = axes.located * 10
    return bool(np.abs(tenths - tenths.round()).max() > 1e-3)


def _fit_only_as_degrees(axes: Axes, crs: CRS) -> bool:
    """Whether the points lie where a projected CRS is used as degrees, and not as lengths."""
    if share_within_degrees(axes) < 0.5:
        return False
    x, y = _box(axes)[1][:, None]
    return degrees_outside(x, y, crs) == 0 < degrees_outside(*to_degrees(x, y, crs), crs)


def _named_rightly(axes: Axes, given: CRS | None) -> bool:
    if given is not None:
        return share_within_degrees(axes) >= 0.5
    span, offset = _span_and_offset(axes)
    if span <= _FIELD_DEGREES < offset or _like_a_region(axes):
        return True
    low, middle, high = _box(axes)
    # Only a UTM easting and northing are beyond doubt under these names.
    if 1e5 < middle[0] < 9e5 and 0 < middle[1] < 1e7:
        return False
    raise refusal(
        "crs.unlike_degrees",
        title=axes.title,
        west=low[0],
        south=low[1],
        east=high[0],
        north=high[1],
    )
