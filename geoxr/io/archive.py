"""Reading NetCDF files whole."""

import struct
from pathlib import Path
from typing import Literal

import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.format_version import check_format
from geoxr.io.files import damaged, require_size

_FAULTS = (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, struct.error)


def read_netcdf(path: Path) -> xr.Dataset:
    """A NetCDF file's contents in memory, with the file closed so that it may be replaced."""
    with path.open("rb") as file:
        signature = file.read(4)
    # The netCDF library reads zeros past the end of a classic file; scipy notices the end.
    classic = signature in (b"CDF\x01", b"CDF\x02")
    engine: Literal["scipy", "netcdf4"] = "scipy" if classic else "netcdf4"
    settings = {"mmap": False} if classic else {}
    try:
        with xr.open_dataset(path, engine=engine, backend_kwargs=settings) as ds:
            check_format(ds)
            require_size(ds.nbytes)
            ds.load()
    except GeoxrError:
        raise
    except _FAULTS as error:
        raise damaged("NetCDF file", getattr(error, "strerror", None) or error) from error
    ds.set_close(None)
    return ds
