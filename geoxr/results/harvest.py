"""What a Dataset says of its cleaned log."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.results import record

YIELD, PASS = "clean_yield", "clean_pass"


def cleaned_yield(ds: xr.Dataset) -> str | None:
    """The variable of cleaned yields, which in an exported table has its units in its name."""
    return next((str(n) for n in ds.data_vars if str(n).partition(" (")[0] == YIELD), None)


def harvested_outline(ds: xr.Dataset) -> Any:
    """The ground that was harvested, or None unless the Dataset is a whole cleaned log."""
    if record.read(ds, "clean") is None or not record.holds_alone(ds, "clean"):
        return None
    import shapely

    return shapely.from_wkt(record.require(ds, "clean")["outline"])


def first_reasons(ds: xr.Dataset) -> Any:
    """For each reading, the place of its first reason in `clean_filter`, or -1 if it is kept."""
    reasons = ds["clean_reason"].to_numpy().astype(np.int64)
    return np.frexp(reasons & -reasons)[1] - 1
