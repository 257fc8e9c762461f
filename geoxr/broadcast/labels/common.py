"""Results that all labels have in common, as k-means zones are."""

import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.slices import Label
from geoxr.results import record


def is_common(part: xr.Dataset, step: str) -> bool:
    """Whether one label's Dataset holds such results of a step."""
    return "clustered" in (record.read(part, step) or {})


def distinct(ds: xr.Dataset, step: str) -> list[tuple[Label, xr.Dataset]]:
    """`slices.required`, but one pair with an empty label where all have the same picture."""
    parts = slices.required(ds, step)
    return [(Label({}, {}), parts[0][1])] if is_common(parts[0][1], step) else parts
