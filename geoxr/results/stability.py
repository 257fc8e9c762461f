"""What a Dataset says of its stability classes."""

import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.results import record

# Low, medium and high lie on one scale that colour-blind readers can follow. Unstable is off it.
COLORS = ("#bf812d", "#f0ead6", "#01786b", "#8e6bb8")


def has_stability(ds: xr.Dataset) -> bool:
    """Whether one season's zones are stability classes."""
    return bool(record.require(ds, "zones")["options"].get("method") == "stability")


def class_names(ds: xr.Dataset) -> list[Notice]:
    return [notices.phrase("seasons.name", name=str(name)) for name in ds["zone_name"].to_numpy()]
