"""The version of the layout of a campaign and its results."""

import pandas as pd
import xarray as xr

from geoxr._version import __version__
from geoxr.errors import GeoxrError

FORMAT_VERSION = 1


def version_attrs() -> dict[str, int | str]:
    """The attributes with which a Dataset states what wrote it."""
    return {"geoxr_format_version": FORMAT_VERSION, "geoxr_version": __version__}


def with_text_as_characters(ds: xr.Dataset) -> xr.Dataset:
    """Set a new Dataset's text to be stored as character arrays.

    With NetCDF's own strings, opening a file that is already open can crash the netCDF library.
    """
    for variable in ds.variables.values():
        if variable.dtype.kind in "OU" and variable.chunks is None:
            kind = pd.api.types.infer_dtype(variable.to_numpy().ravel())
            if kind in ("string", "empty"):
                variable.encoding = {"dtype": "S1"}
    return ds


def check_format(ds: xr.Dataset) -> None:
    """Refuse a Dataset whose layout is newer than this geoxr knows."""
    stated = ds.attrs.get("geoxr_format_version", FORMAT_VERSION)
    try:
        version = float(stated)
    except (TypeError, ValueError):
        version = 0.0
    if not (version >= 1 and version.is_integer()):
        raise GeoxrError(
            f"The attribute geoxr_format_version is {stated!r}, which is no format version. "
            "The archive is damaged or was edited; use another copy."
        )
    if version > FORMAT_VERSION:
        raise GeoxrError(
            f"This archive has format version {version:.0f}, from geoxr "
            f"{ds.attrs.get('geoxr_version', 'of unknown version')}, which is newer than the "
            f"version {FORMAT_VERSION} that geoxr {__version__} reads. Upgrade geoxr."
        )
