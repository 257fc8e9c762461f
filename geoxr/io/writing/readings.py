"""A cleaned log's readings, for a spreadsheet or a GIS."""

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.intake.columns import measurements
from geoxr.results import record
from geoxr.results.harvest import PASS, YIELD


def reading_table(ds: xr.Dataset) -> pd.DataFrame:
    """Each reading's place, results and own columns, with its reasons in words."""
    return slices.concatenated(slices.required(ds, "clean"), _readings)


def _readings(ds: xr.Dataset) -> pd.DataFrame:
    record.require(ds, "clean")
    masks, at = np.unique(ds["clean_reason"].to_numpy().astype(np.int64), return_inverse=True)
    names = ds["clean_filter"].to_numpy().tolist()
    words = [" ".join(name for bit, name in enumerate(names) if mask >> bit & 1) for mask in masks]
    places = [name for name in ("x", "y", "longitude", "latitude") if name in ds.coords]
    columns = {name: ds[name].to_numpy() for name in places}
    for name in (YIELD, "clean_raw_yield"):
        units = ds[name].attrs.get("units")
        columns[f"{name} ({units})" if units else name] = ds[name].to_numpy()
    columns |= {PASS: ds[PASS].to_numpy(), "clean_reason": np.array(words, dtype=object)[at]}
    for name in measurements(ds):
        columns[str(ds[name].attrs.get("source_name", name))] = ds[name].to_numpy()
    return pd.DataFrame(columns, ds.get_index("site"))
