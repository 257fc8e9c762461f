"""Reading NetCDF files."""

import contextlib
import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.storage.format_version import check_format
from geoxr.io.files import damaged, require_size
from geoxr.io.literal import literal

_FAULTS = (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, struct.error)


def read_netcdf(path: Path) -> xr.Dataset:
    """A NetCDF file's contents in memory, with the file closed so that it may be replaced."""
    with open_netcdf(path, whole=True) as ds:
        require_size(ds.nbytes)
        ds.load()
    ds.set_close(None)
    ds.encoding["source"] = str(path.absolute())
    return ds


def read_groups(path: Path, names: Sequence[str]) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """A file's root and these groups of it, in memory."""
    import netCDF4

    found, size = [], 0
    try:
        with literal(path) as plain, netCDF4.Dataset(plain) as file:
            for name in (None, *names):
                store = xr.backends.NetCDF4DataStore(file, name)  # type: ignore[no-untyped-call]
                require_size(size := size + _bytes_in(store, whole=True))
                check_format(ds := xr.open_dataset(store).load())
                ds.set_close(None)
                ds.encoding["source"] = str(path.absolute())
                found.append(ds)
    except GeoxrError:
        raise
    except _FAULTS as error:
        raise damaged("netcdf", getattr(error, "strerror", None) or error) from error
    return found[0], found[1:]


@contextlib.contextmanager
def open_netcdf(path: Path, *, whole: bool = False) -> Iterator[xr.Dataset]:
    """A file whose values are read as needed. Unless all will be, only its indexes must fit."""
    with path.open("rb") as file:
        signature = file.read(4)
    # The netCDF library reads zeros past the end of a classic file; scipy notices the end.
    classic = signature in (b"CDF\x01", b"CDF\x02")
    engine: Literal["scipy", "netcdf4"] = "scipy" if classic else "netcdf4"
    settings = {"mmap": False} if classic else {}
    try:
        with literal(path) as plain:
            require_size(_declared_bytes(plain, whole=whole or classic))
            with xr.open_dataset(plain, engine=engine, backend_kwargs=settings) as ds:
                check_format(ds)
                yield ds
    except GeoxrError:
        raise
    except _FAULTS as error:
        raise damaged("netcdf", getattr(error, "strerror", None) or error) from error


def _declared_bytes(path: Path, *, whole: bool) -> int:
    """The size that the header claims. xarray loads each index on opening, whatever its size."""
    with xr.backends.NetCDF4DataStore.open(str(path)) as store:  # type: ignore[no-untyped-call]
        return _bytes_in(store, whole=whole)


def _bytes_in(store: Any, *, whole: bool) -> int:
    return sum(
        math.prod(variable.shape) * max(np.dtype(variable.dtype).itemsize, 1)
        for name, variable in store.get_variables().items()
        if whole or variable.dims[:1] == (name,)
    )
