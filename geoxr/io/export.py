"""Writing results for a GIS or a spreadsheet."""

import importlib
import itertools
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.errors import GeoxrError, warn
from geoxr.intake.campaign import as_campaign
from geoxr.intake.crs import WGS84, parse_crs, stated_crs, transform
from geoxr.intake.headers import listing
from geoxr.io.atomic import replacing, write_archive
from geoxr.results import record
from geoxr.results.maps import cell_edges, gridded

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON", ".shp": "ESRI Shapefile"}
# A spreadsheet may also start a cell after a semicolon, a tab or a line break.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def export(ds: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write results in the format that the suffix names. The file appears whole or not at all.

    - ``.tif``: the prediction, then its standard deviation.
    - ``.gpkg``, ``.geojson``, ``.shp``: one dissolved polygon for each zone. GeoJSON is in
      longitude and latitude, as its standard demands.
    - ``.csv``: the data and results of each site.
    - ``.nc``: the whole archive.

    The GIS formats need the `gis` extra. Returns the path.
    """
    ds, path = as_campaign(ds), Path(path)
    suffix, inputs = path.suffix.lower(), [ds.encoding.get("source")]
    writers = {".tif": _raster, ".tiff": _raster, ".csv": _sites} | dict.fromkeys(_DRIVERS, _zones)
    if suffix == ".nc":
        write_archive(ds, path, protect=inputs)
    elif suffix in writers:
        with replacing(path, protect=inputs) as temporary:
            writers[suffix](ds, temporary)
    else:
        raise GeoxrError(
            f"Cannot export {path.name!r}. End the name in {listing([*writers, '.nc'])}."
        )
    return path


def site_frame(ds: xr.Dataset) -> pd.DataFrame:
    """The data of each site, with every result that it has."""
    steps = record.present(ds)
    for step in steps:
        record.require(ds, step)
    names = [name for name, each in ds.variables.items() if each.dims == ("site",)]
    columns: dict[Any, Any] = {
        name: ds[name].to_numpy() for name in ("x", "y", *names) if name != "site"
    }
    if "influence" in steps:
        dims = ["scheme", "objective", "measure"]
        values = ds["influence_value"].transpose(*dims, "site").to_numpy()
        keys = itertools.product(*(ds[dim].to_numpy() for dim in dims))
        for key, row in zip(keys, values.reshape(-1, ds.sizes["site"]), strict=True):
            columns["_".join(["influence", *key])] = row
        columns["influence_flag"] = ds["influence_flag"].any(dims).to_numpy()
    return pd.DataFrame(columns, ds.get_index("site"))


def _gis(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise GeoxrError(
            f'This format needs {module.split(".")[0]}. Install it with: pip install "geoxr[gis]"'
        ) from error


def _raster(ds: xr.Dataset, path: Path) -> None:
    rasterio, crs = _gis("rasterio"), stated_crs(ds)
    bands = [
        gridded(ds, name).sortby("grid_x").sortby("grid_y", False)
        for name in ("pred_mean", "pred_sd")
    ]
    x, y = (np.sort(cell_edges(ds, axis)) for axis in "xy")
    width, height = np.diff(x), np.diff(y)
    if max(np.ptp(width) / width.mean(), np.ptp(height) / height.mean()) > 1e-3:
        raise GeoxrError("A GeoTIFF needs evenly spaced cells. Predict on a regular grid.")
    layout = {
        "driver": "GTiff",
        "width": len(width),
        "height": len(height),
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": crs and crs.to_wkt(),
        "transform": rasterio.Affine(width.mean(), 0, x[0], 0, -height.mean(), y[-1]),
        "compress": "deflate",
    }
    # GDAL can report a full disk in its log alone, so Python writes the bytes.
    with rasterio.MemoryFile() as memory:
        with memory.open(**layout) as raster:
            raster.write(np.array(bands))
            raster.descriptions = [band.attrs.get("long_name") for band in bands]
            raster.units = [band.attrs.get("units", "") for band in bands]
        path.write_bytes(memory.read())


def _zones(ds: xr.Dataset, path: Path) -> None:
    import shapely

    raw, errors = _gis("pyogrio.raw"), _gis("pyogrio.errors")
    driver, crs = _DRIVERS[path.suffix.lower()], stated_crs(ds)
    polygons = _dissolved(ds)
    if driver == "GeoJSON" and crs is None:
        warn("The campaign has no CRS, but a GIS takes GeoJSON for degrees. Prefer .gpkg or .shp.")
    elif driver == "GeoJSON":
        source, crs = crs, parse_crs(WGS84)
        assert crs is not None
        degrees = crs
        # Long edges get more vertices, so that neighbours still meet once the edges have bent.
        step = min(np.abs(np.diff(cell_edges(ds, axis))).min() for axis in "xy")
        for zone, polygon in polygons.items():
            dense = shapely.segmentize(polygon, 1.0001 * step)
            polygons[zone] = shapely.transform(
                dense, lambda x, y: transform(x, y, source, degrees), interleaved=False
            )
    area = "area_ha" if ds["zone_area"].attrs.get("units") == "ha" else "area"
    fields = {
        "zone": "number",
        "lower": "lower",
        "upper": "upper",
        area: "area",
        "percent": "percent",
    }
    columns = [
        ds[f"zone_{name}"].sel(zone_number=list(polygons)).to_numpy() for name in fields.values()
    ]
    shapes = shapely.to_wkb(shapely.orient_polygons(list(polygons.values())))
    layer = {"geometry_type": "MultiPolygon", "promote_to_multi": True, "crs": crs and crs.to_wkt()}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            raw.write(str(path), shapes, columns, list(fields), driver=driver, **layer)
        # GDAL can report a full disk in its log alone, so read the file back.
        written = raw.read(str(path))[2]
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise OSError(str(error)) from error
    if len(written) != len(polygons) or any(shape is None for shape in written):
        raise OSError("the file came out incomplete")


def _dissolved(ds: xr.Dataset) -> dict[int, Any]:
    """Each zone that has cells, as one geometry."""
    import shapely

    classes = gridded(ds, "zone_class").fillna(0).to_numpy().astype(np.int32)
    x, y = (cell_edges(ds, axis) for axis in "xy")
    parts: dict[int, list[Any]] = {}
    for shape, zone in _gis("rasterio.features").shapes(classes, mask=classes > 0):
        parts.setdefault(int(zone), []).append(shapely.geometry.shape(shape))

    def placed(column: Any, row: Any) -> tuple[Any, Any]:
        return x[column.astype(int)], y[row.astype(int)]

    return {
        zone: shapely.transform(
            shapely.union_all(shapely.make_valid(parts[zone])), placed, interleaved=False
        )
        for zone in sorted(parts)
    }


def _sites(ds: xr.Dataset, path: Path) -> None:
    def inert(value: Any) -> Any:
        return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value

    frame = site_frame(ds).reset_index()
    for name in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
        frame[name] = frame[name].map(inert)
    headers = [inert(header_of(ds, name)) for name in frame]
    text = frame.to_csv(index=False, header=headers, lineterminator="\n")
    # Excel takes UTF-8 for what it is only after a byte-order mark.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace"))


def header_of(ds: xr.Dataset, name: str) -> str:
    """A column's name, or the header that NetCDF could not hold, such as "Prod (t/ha)"."""
    own = str(ds[name].attrs.get("source_name", name)) if name in ds.data_vars else name
    return own if name in (safe := own.replace("/", "_"), f"_{safe}") else name
