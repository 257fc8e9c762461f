"""What a map says of the covariates that it holds at one value."""

from typing import Any

import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.results.prediction import held_units
from geoxr.results.sample import Sample


def held_phrases(ds: xr.Dataset, sample: Sample, held: dict[str, Any]) -> list[Notice]:
    """Such as "N held at 120 kg/ha"."""
    units = {k: None if isinstance(v, str) else held_units(ds, sample, k) for k, v in held.items()}
    return [notices.phrase("kriging.held", name=k, value=(v, units[k])) for k, v in held.items()]
