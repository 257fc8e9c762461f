"""A Dataset from a lazy or foreign store, brought to the form that steps compute on."""

import contextlib
from collections.abc import Hashable

import numpy as np
import xarray as xr

from geoxr.catalog import STEPS


def loaded(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with its columns and results in memory, and its text as text."""
    chunked = [k for k, v in ds.variables.items() if is_chunked(v) and not _stays_lazy(v)]
    if chunked:
        bare = xr.Dataset({k: ds.variables[k] for k in chunked}).compute()
        ds = _with(ds, {k: bare.variables[k] for k in chunked})
    # Text that xarray copies from zarr to NetCDF comes back as bytes.
    texts = {}
    for name, variable in ds.variables.items():
        if variable.dtype.kind == "S" and variable.chunks is None and variable.ndim:
            with contextlib.suppress(UnicodeError):
                values = np.char.decode(variable.to_numpy(), "utf-8").astype(object)
                texts[name] = xr.Variable(variable.dims, values, variable.attrs)
    return _with(ds, texts) if texts else ds


def is_chunked(variable: xr.Variable) -> bool:
    # `chunks` is slow to ask of every variable in every call, and `data` would read a file.
    plain = type(getattr(variable, "_data", None)) is np.ndarray
    return not (plain or isinstance(variable, xr.IndexVariable)) and variable.chunks is not None


def _stays_lazy(variable: xr.Variable) -> bool:
    """Replicates may not fit in memory, nor may a user's spectra or images, which no step reads."""
    step = STEPS.get(str(variable.attrs.get("geoxr_step")))
    return variable.ndim > 1 if step is None else step.lazy


def _with(ds: xr.Dataset, new: dict[Hashable, xr.Variable]) -> xr.Dataset:
    coords = {name: variable for name, variable in new.items() if name in ds.coords}
    return ds.assign_coords(coords).assign({k: v for k, v in new.items() if k not in coords})
