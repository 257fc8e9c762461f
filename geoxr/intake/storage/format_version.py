"""The version of the layout of a campaign and its results."""

import xarray as xr

from geoxr._version import __version__
from geoxr.errors import refusal
from geoxr.intake.cells.limits import is_censoring

# The newest that is read. A Dataset states the oldest that can hold its results.
FORMAT_VERSION = 3


def version_attrs(version: int = 1) -> dict[str, int | str]:
    """The attributes with which a Dataset states what wrote it."""
    return {"geoxr_format_version": version, "geoxr_version": __version__}


def measurements_version(ds: xr.Dataset) -> int:
    """2 if measurements have a dimension beside `site`, and 3 if some of their values are limits.

    An earlier release knows nothing of these, and would take the limits for measured values.
    """
    if any(map(is_censoring, ds.variables.values())):
        return 3
    own = (
        v.dims
        for k, v in ds.variables.items()
        if k not in ds.coords and "geoxr_step" not in v.attrs
    )
    return 2 if any("site" in dims and len(dims) > 1 for dims in own) else 1


def with_version(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset, stating a version that can hold its measurements."""
    needed = measurements_version(ds)
    stated = float(ds.attrs.get("geoxr_format_version", 1))
    return ds if stated >= needed else ds.assign_attrs(version_attrs(needed))


def check_format(ds: xr.Dataset) -> None:
    """Refuse a Dataset whose layout is newer than this geoxr knows."""
    stated = ds.attrs.get("geoxr_format_version", FORMAT_VERSION)
    try:
        version = float(stated)
    except (TypeError, ValueError):
        version = 0.0
    if not (version >= 1 and version.is_integer()):
        raise refusal("campaign.bad_version", stated=repr(stated))
    if version > FORMAT_VERSION:
        raise refusal(
            "campaign.newer_version",
            version=version,
            writer=ds.attrs.get("geoxr_version"),
            newest=FORMAT_VERSION,
            reader=__version__,
        )
