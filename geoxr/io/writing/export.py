"""Writing results for a GIS or a spreadsheet."""

import itertools
import math
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import arguments, catalog, limits, notices
from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS, in_stages
from geoxr.errors import refusal, warn
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.limits import as_written, is_censoring
from geoxr.intake.coordinates.crs import WGS84, parse_crs, stated_crs
from geoxr.intake.storage.conventions import as_archive
from geoxr.intake.storage.origins import inputs_of
from geoxr.io.extras import optional
from geoxr.io.writing.atomic import replacing, write_archive
from geoxr.io.writing.bands import bands, place_frame
from geoxr.io.writing.gis import DRIVERS, write_geotiff, write_layer
from geoxr.io.writing.shapes import free_name
from geoxr.io.writing.waypoints import write_gpx, write_kml
from geoxr.io.writing.zone_polygons import in_degrees
from geoxr.results import record
from geoxr.results.maps import cell_edges, gridded
from geoxr.results.state import WORKING

_MOST_BANDS = 65_535
# A spreadsheet may also start a cell after a semicolon, a tab or a line break.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")
# A number that stands beside limits is text, and no formula.
_NEGATIVE = re.compile(r"-\d+(\.\d+)?(e[-+]\d+)?")


def export(ds: xr.Dataset, path: str | os.PathLike[str], results: Any = None) -> Path:
    """Write results in the format that the suffix names. The file appears whole or not at all."""
    ds, path = as_campaign(ds), Path(path)
    suffix, inputs = path.suffix.lower(), inputs_of(ds)
    writers: dict[str, Any] = {".tif": _raster, ".tiff": _raster, ".csv": _table}
    writers |= dict.fromkeys(DRIVERS, partial(_polygons, name=path.stem))
    writers[".zip"] = _no_task
    results = "prescribe" if suffix == ".zip" and results is None else results
    if (step := _sole_step(arguments.as_list(results))) and step.writer:
        write = catalog.function(step.writer)
        own = [each for each in writers if each != ".csv"]
        writers |= dict.fromkeys(own, lambda ds, temporary, _: write(ds, temporary, path.stem))
    writers |= {".gpx": write_gpx, ".kml": write_kml}
    if suffix == ".nc":
        if results is not None:
            raise refusal("export.results_of_archive")
        write_archive(as_archive(ds), path, protect=inputs)
    elif suffix in writers:
        maps = math.prod(ds.sizes[dim] for dim in slices.dims_of(ds, "predict"))
        with limits.for_labels(maps), replacing(path, protect=inputs) as temporary:
            writers[suffix](ds, temporary, None if results is None else arguments.as_list(results))
    else:
        raise refusal("export.unknown_format", name=path.name, suffixes=[*writers, ".nc"])
    return path


def site_frame(ds: xr.Dataset, *, written: bool = False) -> pd.DataFrame:
    """The data of each site, with every result that it has; a row for each label too.

    With `written`, limits are cells such as "<0.1", and need no column of marks.
    """
    dims = slices.merged(slices.dims_of(ds, *record.present(ds)), slices.measured_dims(ds))
    parts = ((label, slices.at(ds, label)) for label in slices.labels(ds, dims))
    return slices.concatenated(parts, partial(_site_frame, written=written))


def _site_frame(ds: xr.Dataset, written: bool) -> pd.DataFrame:
    steps = record.present(ds)
    for step in steps:
        # A cropped map leaves its zones stale, but they give the sites nothing.
        if step not in in_stages("map", "decision"):
            record.require(ds, step)
    names = [name for name, each in ds.variables.items() if each.dims == ("site",)]
    columns: dict[Any, Any] = {
        name: as_written(ds, str(name)) if written else ds[name].to_numpy()
        for name in ("x", "y", *names)
        if name not in ("site", *WORKING) and not (written and is_censoring(ds[name]))
    }
    for more in filter(None, (STEPS[step].site_columns for step in steps)):
        columns |= catalog.function(more)(ds)
    return pd.DataFrame(columns, ds.get_index("site"))


def influence_columns(ds: xr.Dataset) -> dict[str, Any]:
    """A column for each measure of local influence, and whether any of them flags the site."""
    dims = ["scheme", "objective", "measure"]
    values = ds["influence_value"].transpose(*dims, "site").to_numpy()
    keys = itertools.product(*(ds[dim].to_numpy() for dim in dims))
    rows = zip(keys, values.reshape(-1, ds.sizes["site"]), strict=True)
    columns = {"_".join(["influence", *key]): row for key, row in rows}
    return columns | {"influence_flag": ds["influence_flag"].any(dims).to_numpy()}


def _sole_step(results: list[Any]) -> catalog.Step | None:
    """The entry of the step that is named alone, if one is."""
    return STEPS.get(str(results[0])) if len(results) == 1 else None


def _no_task(*_: object) -> None:
    raise refusal("prescription.zip_is_a_task")


def _raster(ds: xr.Dataset, path: Path, results: list[Any] | None) -> None:
    optional("rasterio", notices.phrase("export.writing_geotiff"))
    crs = stated_crs(ds)
    layers = [
        band.transpose("grid_y", "grid_x").sortby("grid_x").sortby("grid_y", False)
        for band in _named_bands(ds, ["pred_mean", "pred_sd"] if results is None else results)
    ]
    ds = slices.required(ds, "predict")[0][1]
    if len(layers) > _MOST_BANDS:
        raise refusal("export.too_many_bands", most=_MOST_BANDS)
    x, y = (np.sort(cell_edges(ds, axis)) for axis in "xy")
    width, height = np.diff(x), np.diff(y)
    if max(np.ptp(width) / width.mean(), np.ptp(height) / height.mean()) > 1e-3:
        raise refusal("export.uneven_cells")
    affine = width.mean(), 0, x[0], 0, -height.mean(), y[-1]
    names = [(band.attrs.get("long_name"), band.attrs.get("units", "")) for band in layers]
    write_geotiff(path, np.array(layers), affine, crs, names)


def _named_bands(ds: xr.Dataset, results: list[Any]) -> list[xr.DataArray]:
    """Each result for one label after another, with the label in its long name."""
    found: dict[str, list[xr.DataArray]] = {}
    for label, part in slices.required(ds, "predict"):
        gridded(part, "pred_mean")
        for name, band in bands(part, results).items():
            if name in ds and label.index.keys().isdisjoint(ds[name].dims):
                found[name] = [band]
                continue
            title = ": ".join(filter(None, [str(label), band.attrs.get("long_name")]))
            found.setdefault(name, []).append(band.assign_attrs(long_name=title))
    return list(itertools.chain(*found.values()))


def _polygons(ds: xr.Dataset, path: Path, results: list[Any] | None, name: str) -> None:
    for module in ("pyogrio", "rasterio"):
        optional(module, notices.phrase("export.writing_polygons"))
    driver, crs = DRIVERS[path.suffix.lower()], stated_crs(ds)
    step = _sole_step(["zones"] if results is None else results)
    if not (step and step.polygons):
        known = [f'"{key}"' for key, each in STEPS.items() if each.polygons or each.writer]
        raise refusal("export.no_polygons", steps=known)
    fields = catalog.function(step.polygons)(ds)
    polygons, ds = list(fields.pop("polygon")), slices.required(ds, "predict")[0][1]
    if driver == "GeoJSON" and crs is None:
        warn(notices.warning("export.geojson_without_crs"))
    elif driver == "GeoJSON":
        polygons = [in_degrees(ds, polygon, crs) for polygon in polygons]
        crs = parse_crs(WGS84)
    if path.suffix == ".shp" and len({name[:10].lower() for name in fields}) < fields.shape[1]:
        warn(notices.warning("export.names_cut", names=fields))
    write_layer(path, name, polygons, fields, crs, "MultiPolygon")


def _table(ds: xr.Dataset, path: Path, results: list[Any] | None) -> None:
    if results is None:
        frame = site_frame(ds, written=True)
    elif (step := _sole_step(results)) and step.table:
        frame = catalog.function(step.table)(ds)
    else:
        places = partial(place_frame, results=results)
        frame = slices.concatenated(slices.required(ds, "predict"), places)
    for at, name in enumerate(frame.index.names):
        others = [*frame, *frame.index.names[at + 1 :]]
        if name in others:
            frame.index = frame.index.set_names(free_name(str(name), others), level=at)
    frame = frame.reset_index()
    write_table(frame, path, [name if results else header_of(ds, name) for name in frame])


def write_table(frame: pd.DataFrame, path: Path, headers: list[Any] | None = None) -> None:
    """Write the columns as CSV, with no cell that a spreadsheet would take for a formula."""

    def inert(value: Any) -> Any:
        is_text = isinstance(value, str) and not _NEGATIVE.fullmatch(value)
        return _FORMULA.sub(r"\1'", value) if is_text else value

    for name in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
        frame[name] = frame[name].map(inert)
    headers = list(map(inert, headers or frame))
    text = frame.to_csv(index=False, header=headers, lineterminator="\n")
    # Excel takes UTF-8 for what it is only after a byte-order mark.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace"))


def header_of(ds: xr.Dataset, name: str) -> str:
    """A column's name, or the header that NetCDF could not hold, such as "Prod (t/ha)"."""
    own = str(ds[name].attrs.get("source_name", name)) if name in ds.data_vars else name
    return own if name in (safe := own.replace("/", "_"), f"_{safe}") else name
