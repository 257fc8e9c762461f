"""A raster file as a Dataset on `y` and `x`, whose cells are read when they are asked for."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.headers import tidy
from geoxr.intake.coordinates.crs import grid_mapping, parse_crs
from geoxr.io import gdal
from geoxr.io.coverage.cells import ROTATION
from geoxr.io.extras import optional
from geoxr.io.files import damaged, require_size

# What a band keeps of its CF attributes when GDAL converts a NetCDF file.
_TAGS = ("missing_value", "flag_values", "flag_masks", "flag_meanings", "standard_name", "units")


@contextlib.contextmanager
def open_raster(path: Path, name: str, layer: str | None = None) -> Iterator[xr.Dataset]:
    """The stored numbers, with attributes for `decoded`. `layer` is a table of a GeoPackage.

    One band is called `name`. Several go by their descriptions, or as `name_1` and so on.
    """
    rasterio = optional("rasterio", notices.phrase("raster.reading"))
    try:
        with gdal.opened(path, **({"TABLE": layer} if layer else {})) as file:
            if layer and file.driver != "GPKG":
                raise refusal("raster.layer_does_not_apply")
            yield _dataset(file, layer or name)
    except rasterio.errors.RasterioError as error:
        if layer and "Cannot find table" in str(error):
            raise refusal("raster.no_such_layer", layer=layer) from error
        if "not recognized as" in str(error):
            raise refusal("raster.not_recognized") from error
        raise damaged("raster", error.__cause__ or error) from error


def _dataset(file: Any, name: str) -> xr.Dataset:
    if not file.count:
        layers = [each.rpartition(":")[2] for each in file.subdatasets]
        raise refusal("raster.several", layers=layers, selectable=file.driver == "GPKG")
    place = file.transform
    if place.is_identity or place.is_degenerate:
        raise refusal("raster.not_georeferenced")
    if any("complex" in dtype for dtype in file.dtypes):
        raise refusal("raster.complex_numbers")
    require_size(8 * (file.width + file.height))
    rotation = {ROTATION: tuple(place)[:6]} if place.b or place.d else {}
    place = place.identity() if rotation else place
    coords = {
        axis: xr.Variable(axis, start + step * (np.arange(count) + 0.5), {"cell_size": step})
        for axis, start, step, count in [
            ("x", place.c, place.a, file.width),
            ("y", place.f, place.e, file.height),
        ]
    }
    if crs := parse_crs(file.crs.to_wkt() if file.crs else None):
        coords["crs"] = grid_mapping(crs)
    alphas = [at for at in range(1, file.count) if _is_alpha(file, at)]
    bands = [at for at in range(file.count) if at not in alphas]
    texts = [tidy(file.descriptions[at] or "") for at in bands]
    named = len(set(texts) - {"", *coords}) == len(bands)
    variables = {}
    for at, text in zip(bands, texts, strict=True):
        key = name if len(bands) == 1 else text if named else f"{name}_{at + 1}"
        attrs = _attrs(file, at) | ({"long_name": text} if text not in ("", key) else {})
        variables[key + "_" * (key in coords)] = xr.Variable(
            ("y", "x"), indexing.LazilyIndexedArray(_Band(file, at, alphas)), attrs
        )
    return xr.Dataset(variables, coords, rotation)


def _is_alpha(file: Any, at: int) -> bool:
    """GDAL marks any fourth band of bytes as alpha, so a description such as "NIR" overrules it."""
    text = (file.descriptions[at] or "").strip().lower()
    if file.colorinterp[at].name == "alpha":
        return not any(word in text for word in ("nir", "infra", "edge", "ndvi", "therm"))
    return text == "alpha" and at == file.count - 1


def _attrs(file: Any, at: int) -> dict[str, Any]:
    tags = file.tags(at + 1)
    attrs: dict[str, Any] = {key: tags[key] for key in _TAGS if key in tags}
    if file.units[at]:
        attrs["units"] = file.units[at]
    if file.nodatavals[at] is not None:
        attrs["nodata"] = file.nodatavals[at]
    if (file.scales[at], file.offsets[at]) != (1, 0):
        attrs |= {"scale_factor": file.scales[at], "add_offset": file.offsets[at]}
    elif file.colorinterp[at].name == "palette" or tags.get("LAYER_TYPE") == "thematic":
        attrs["categorical"] = 1
    return attrs


class _Band(BackendArray):
    """A band's stored numbers, with NaN under its mask and where an alpha band is clear.

    GDAL gives only the first that a band has of a stored mask, a no-data value and alpha.
    """

    def __init__(self, file: Any, position: int, alphas: list[int]) -> None:
        self._file, self._at, self._alphas = file, position, alphas
        self.shape, self.dtype = file.shape, np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        spans = [np.arange(size)[part] for part, size in zip(key, self.shape, strict=True)]
        window = tuple((int(np.min(span)), int(np.max(span)) + 1) for span in spans)
        file, band = self._file, self._at + 1
        values = file.read(band, window=window).astype(np.float64)
        if not {"all_valid", "alpha"} & {flag.name for flag in file.mask_flag_enums[self._at]}:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*shadowing the alpha band")
                values[file.read_masks(band, window=window) == 0] = np.nan
        for alpha in self._alphas:
            values[~(file.read(alpha + 1, window=window) > 0)] = np.nan
        steps = tuple(slice(None, None, p.step) if isinstance(p, slice) else 0 for p in key)
        return values[steps]
