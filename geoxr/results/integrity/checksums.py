"""Checksums of results, which show later whether they were cut or edited."""

import zlib
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.results.integrity.order import PLACES
from geoxr.results.memory import once_for_array

_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean")


def checksum(ds: xr.Dataset, name: str) -> list[int]:
    """How many values a variable has that are not missing, and the CRC-32 of them all."""
    variable = ds.variables[name]
    # `to_numpy` takes longer than the checksum of a small array does.
    values = data if type(data := variable.data) is np.ndarray else variable.to_numpy()
    return once_for_array(values, partial(_checksum, ds, variable.dims, values))


def _checksum(ds: xr.Dataset, dims: tuple[Any, ...], values: Any) -> list[int]:
    # Places may come in any order, since they are too many for a record to list.
    for axis, dim in enumerate(dims):
        if dim in PLACES and not (labels := ds.get_index(dim)).is_monotonic_increasing:
            order = np.argsort(labels.to_numpy(str if labels.dtype.kind == "O" else None))
            values = values.take(order, axis)
    if values.dtype.kind in "iufb" or pd.api.types.infer_dtype(values.ravel()) in _NUMBERS:
        # Single precision misses edits in the eighth digit, and survives a file that stores it.
        with np.errstate(over="ignore"):
            numbers = values.astype("<f4", order="C").ravel()
        missing = np.isnan(numbers)
        # A file may store NaN with other bits, and 0 with another sign.
        numbers += 0
        numbers[missing] = np.nan
        return [int(missing.size - np.count_nonzero(missing)), zlib.crc32(numbers.data)]
    if values.dtype.kind == "M":
        values = values.astype("datetime64[us]")
    items = np.where(pd.isna(values), "", values.astype(object)).ravel().tolist()
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in items]
    return [len(texts) - texts.count(""), zlib.crc32("\0".join(texts).encode(errors="replace"))]
