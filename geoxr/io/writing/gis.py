"""Writing a GeoTIFF or a layer of polygons through GDAL."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoxr import notices
from geoxr.core.runtime.arrays import Floats
from geoxr.intake.coordinates.crs import unit_metres
from geoxr.io.extras import optional

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON", ".shp": "ESRI Shapefile"}
# The columns that GeoPackage, GeoJSON, ArcGIS or GeoPandas keep for a feature's key and geometry.
RESERVED = ("fid", "id", "geom", "geometry", "shape")
# A layer is named after its file, where a GeoPackage allows that.
_LAYER = re.compile(r"(?!gpkg|sqlite_|rtree_)\w", re.IGNORECASE)


def write_geotiff(
    path: Path, values: Floats, affine: Sequence[float], crs: Any, bands: Sequence[tuple[Any, str]]
) -> None:
    """`values` are on (band, row, column) from the north-west. A band has a name and units."""
    rasterio = optional("rasterio", notices.phrase("export.writing_geotiff"))
    layout = dict(zip(("count", "height", "width"), values.shape, strict=True)) | {
        "driver": "GTiff",
        "dtype": "float64",
        "nodata": np.nan,
        "crs": crs and crs.to_wkt(),
        "transform": rasterio.Affine(*affine),
        "compress": "deflate",
    }
    # GDAL can report a full disk in its log alone, so Python writes the bytes.
    with rasterio.MemoryFile() as memory:
        with memory.open(**layout) as raster:
            raster.write(values)
            raster.descriptions, raster.units = map(list, zip(*bands, strict=True))
        path.write_bytes(memory.read())


def write_layer(
    path: Path, name: str, polygons: Any, fields: pd.DataFrame, crs: Any, kind: str
) -> None:
    """A feature of this `kind`, "Polygon" or "MultiPolygon", for each row of `fields`."""
    import shapely

    errors, raw = (
        optional(module, notices.phrase("export.writing_polygons"))
        for module in ("pyogrio.errors", "pyogrio.raw")
    )
    columns = [
        own.to_numpy() if own.dtype.kind in "iuf" else own.astype(str).to_numpy(object)
        for _, own in fields.items()
    ]
    shapes = shapely.to_wkb(shapely.orient_polygons(polygons))
    layer = {"driver": DRIVERS[path.suffix.lower()], "crs": crs and _wkt(crs)}
    layer |= {"geometry_type": kind, "promote_to_multi": kind == "MultiPolygon"}
    if path.suffix != ".shp":
        layer["layer"] = name if _LAYER.match(name) and name.isprintable() else "zones"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            # A shapefile's names are cut to ten letters.
            warnings.filterwarnings("ignore", "Normalized/laundered field name")
            raw.write(str(path), shapes, columns, list(fields), **layer)
        # GDAL can report a full disk in its log alone, so read the file back.
        written = raw.read(str(path))[2]
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise OSError(str(error)) from error
    if len(written) != len(polygons) or any(shape is None for shape in written):
        raise OSError(notices.phrase("export.incomplete"))


def _wkt(crs: Any) -> str:
    """GDAL gives a UTM zone that has no code the EPSG's, which is in metres whatever its unit."""
    if not crs.is_projected or unit_metres(crs) == 1 or "id" in (spec := crs.to_json_dict()):
        return str(crs.to_wkt())
    return str(crs.from_json_dict(spec | {"id": {"authority": "NONE", "code": 100_000}}).to_wkt())
