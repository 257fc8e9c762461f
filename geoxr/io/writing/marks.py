"""Telling geoxr's files by their content, where no list names them.

The first two releases kept no list. What they wrote is known by marks that a user's own file of the
same name is unlikely to have. Marks cannot prove that a file was never edited.
"""

import csv
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.io.literal import literal
from geoxr.io.writing.export import export
from geoxr.results import record

_COLUMNS = ({"x", "y", "fit_used"}, {"x", "y", "pred_mean"}, {"x", "y", "pred_response_mean"})
_FIELDS = ({"zone", "percent"}, {"area", "mean", "sd", "lower", "upper", "size"})
_PICTURE_DPI = 150


def is_run_archive(path: Path) -> bool:
    """Whether the command wrote this archive."""
    history = str(_attributes(path).get("history", ""))
    return any(line.startswith(("geoxr analyze", "geoxr demo")) for line in history.splitlines())


def has_marks(path: Path) -> bool:
    """Whether the file looks like one that geoxr writes under such a suffix."""
    if not path.is_file():
        return False
    test = _TESTS.get(path.suffix.lower(), _polygons)
    try:
        with warnings.catch_warnings(), literal(path) as plain:
            warnings.simplefilter("ignore")
            return test(plain)
    except Exception:
        # Each library has its own errors for a file that is not of its format.
        return False


def was_edited(table: Path, archive: Path, steps: Sequence[str]) -> bool:
    """Whether a table was saved after the archive, and holds something that the archive lacks.

    It is the table of those of `steps` that ran, or else of the sites.
    """
    if table.stat().st_mtime < archive.stat().st_mtime:
        return False
    with tempfile.TemporaryDirectory() as folder, literal(archive) as plain:
        try:
            with xr.open_dataset(plain, engine="netcdf4") as ds:
                results = [step for step in steps if step in record.present(ds)] or None
                fresh = pd.read_csv(export(ds, Path(folder, "table.csv"), results))
        except GeoxrError:
            return False
    try:
        found = pd.read_csv(table)
    except ValueError:
        return True
    return not (set(found) <= set(fresh) and found.equals(fresh[list(found)]))


def _attributes(path: Path) -> dict[str, object]:
    import netCDF4

    try:
        with literal(path) as plain, netCDF4.Dataset(plain) as file:
            found = {name: file.getncattr(name) for name in file.ncattrs()}
    except OSError:
        return {}
    return found if "geoxr_format_version" in found else {}


def _archive(path: Path) -> bool:
    return bool(_attributes(path))


def _page(path: Path) -> bool:
    text = path.read_bytes().rstrip()
    return text.endswith(b"</html>") and b"This page is from geoxr " in text


def _picture(path: Path) -> bool:
    import PIL.Image

    with PIL.Image.open(path) as image:
        plain = image.mode == "RGB" and set(image.info) == {"dpi"}
        return plain and round(image.info["dpi"][0]) == _PICTURE_DPI


def _table(path: Path) -> bool:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header = set(next(csv.reader(file)))
    return any(names <= header for names in (*_COLUMNS, *_FIELDS))


def _raster(path: Path) -> bool:
    import rasterio

    with rasterio.open(path) as raster:
        layout = raster.dtypes[0], raster.profile.get("compress")
        named = all(raster.descriptions)
        return layout == ("float64", "deflate") and named and bool(np.isnan(raster.nodata))


def _polygons(path: Path) -> bool:
    import pyogrio

    (_,) = pyogrio.list_layers(path)
    return any(names <= set(pyogrio.read_info(path)["fields"]) for names in _FIELDS)


_TESTS = {
    ".nc": _archive,
    ".html": _page,
    ".htm": _page,
    ".png": _picture,
    ".csv": _table,
    ".tif": _raster,
    ".tiff": _raster,
}
