"""A cleaned log's readings, for a spreadsheet or a GIS."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.errors import refusal, warn
from geoxr.intake.columns import measurements
from geoxr.intake.coordinates.crs import WGS84, parse_crs, stated_crs, transform
from geoxr.io.writing.gis import DRIVERS, write_layer
from geoxr.results import record
from geoxr.results.harvest import PASS, YIELD

_YIELDS = (YIELD, "clean_raw_yield")


def reading_table(ds: xr.Dataset) -> pd.DataFrame:
    """Each reading's place, results and own columns, with its reasons in words."""
    return slices.concatenated(slices.required(ds, "clean"), _readings)


def write_readings(ds: xr.Dataset, path: Path, name: str) -> None:
    """A point for each reading that has a position, with its results."""
    import shapely

    if path.suffix.lower() not in DRIVERS:
        raise refusal("harvest.no_such_format", suffixes=[".csv", *DRIVERS])
    parts = slices.required(ds, "clean")
    frame = slices.concatenated(parts, _results).dropna(subset=["x", "y"]).reset_index()
    x, y, crs = frame.pop("x").to_numpy(), frame.pop("y").to_numpy(), stated_crs(ds)
    if DRIVERS[path.suffix.lower()] == "GeoJSON" and crs is None:
        warn(notices.warning("export.geojson_without_crs"))
    elif DRIVERS[path.suffix.lower()] == "GeoJSON":
        degrees: Any = parse_crs(WGS84)
        (x, y), crs = transform(x, y, crs, degrees), degrees
    if path.suffix.lower() == ".shp":
        # A shapefile's names have ten letters.
        frame = frame.rename(columns=lambda column: column.removeprefix("clean_"))
    write_layer(path, name, shapely.points(x, y), frame, crs, "Point")


def _results(ds: xr.Dataset) -> pd.DataFrame:
    record.require(ds, "clean")
    masks, at = np.unique(ds["clean_reason"].to_numpy().astype(np.int64), return_inverse=True)
    names = ds["clean_filter"].to_numpy().tolist()
    words = [" ".join(name for bit, name in enumerate(names) if mask >> bit & 1) for mask in masks]
    columns = {name: ds[name].to_numpy() for name in ("x", "y", *_YIELDS, PASS)}
    columns["clean_reason"] = np.array(words, dtype=object)[at]
    return pd.DataFrame(columns, ds.get_index("site"))


def _readings(ds: xr.Dataset) -> pd.DataFrame:
    frame, units = _results(ds), ds[YIELD].attrs.get("units")
    frame = frame.rename(columns={name: f"{name} ({units})" for name in _YIELDS if units})
    for name in (*(each for each in ("longitude", "latitude") if each in ds), *measurements(ds)):
        header = str(ds[name].attrs.get("source_name", name))
        frame[name if header in frame else header] = ds[name].to_numpy()
    return frame
