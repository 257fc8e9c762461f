"""A GeoTIFF as a Dataset on `y` and `x`, whose cells are read when they are asked for."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from geoxr.errors import GeoxrError
from geoxr.intake.crs import grid_mapping, parse_crs
from geoxr.intake.headers import tidy
from geoxr.io.files import damaged, require_size
from geoxr.io.literal import literal


@contextlib.contextmanager
def open_geotiff(path: Path, name: str) -> Iterator[xr.Dataset]:
    """One band is called `name`. Several go by their descriptions, or as `name_1` and so on."""
    try:
        import rasterio
    except ImportError as error:
        raise GeoxrError(
            'Reading a GeoTIFF needs the gis extra. Run pip install ".[gis]" in a clone of geoxr.'
        ) from error
    try:
        with literal(path) as plain:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                file = rasterio.open(plain, driver="GTiff")
            with file:
                yield _dataset(file, name)
    except rasterio.errors.RasterioError as error:
        raise damaged("GeoTIFF", error.__cause__ or error) from error


def _dataset(file: Any, name: str) -> xr.Dataset:
    place = file.transform
    if place.is_identity or place.b or place.d:
        state = "does not say where it lies" if place.is_identity else "is rotated"
        raise GeoxrError(f"The TIFF {state}. Export it from a GIS as a GeoTIFF with north up.")
    if "complex" in file.dtypes[0]:
        raise GeoxrError("The GeoTIFF holds complex numbers. Export their real part or their size.")
    require_size(8 * (file.width + file.height))
    coords = {
        axis: xr.Variable(axis, start + step * (np.arange(count) + 0.5), {"cell_size": step})
        for axis, start, step, count in [
            ("x", place.c, place.a, file.width),
            ("y", place.f, place.e, file.height),
        ]
    }
    if crs := parse_crs(file.crs.to_wkt() if file.crs else None):
        coords["crs"] = grid_mapping(crs)
    bands = [at for at in range(file.count) if file.colorinterp[at].name != "alpha"]
    texts = [tidy(file.descriptions[at] or "") for at in bands]
    named = len(set(texts) - {"", *coords}) == len(bands)
    variables = {}
    for at, text in zip(bands, texts, strict=True):
        key = name if len(bands) == 1 else text if named else f"{name}_{at + 1}"
        stated = {"long_name": text * (text != key), "units": file.units[at]}
        attrs = {attr: value for attr, value in stated.items() if value}
        variables[key + "_" * (key in coords)] = xr.Variable(
            ("y", "x"), indexing.LazilyIndexedArray(_Band(file, at)), attrs
        )
    return xr.Dataset(variables, coords)


class _Band(BackendArray):
    """A band's true values, with NaN where its no-data code or its mask says so."""

    def __init__(self, file: Any, position: int) -> None:
        self._file, self._at = file, position
        self.shape, self.dtype = file.shape, np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        spans = [np.arange(size)[part] for part, size in zip(key, self.shape, strict=True)]
        window = tuple((int(np.min(span)), int(np.max(span)) + 1) for span in spans)
        stored = self._file.read(self._at + 1, window=window, masked=True)
        steps = tuple(slice(None, None, p.step) if isinstance(p, slice) else 0 for p in key)
        values = stored[steps].astype(np.float64).filled(np.nan)
        return values * self._file.scales[self._at] + self._file.offsets[self._at]
