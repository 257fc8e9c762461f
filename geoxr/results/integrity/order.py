"""The order of a result's labels and dimensions: what a record keeps of it, and its restoring."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# The dimensions of predicted places, in the order that results have them.
PLACES = ("grid_y", "grid_x", "location")


def order_of(dim: str, labels: xr.Variable) -> str | list[str] | None:
    """The direction in which labels run, or else the labels. Places are too many to list."""
    index = pd.Index(labels.to_numpy())
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return "ascending"
    if index.dtype.kind in "iuf" and index.is_monotonic_decreasing:
        return "descending"
    return None if dim in PLACES else list(map(str, index))


def with_labels_ordered(ds: xr.Dataset, orders: Mapping[str, Any]) -> xr.Dataset:
    """The Dataset with each of these dimensions in an order that `order_of` gave."""
    moves = {}
    for dim, order in orders.items():
        if dim not in ds.variables or ds.variables[dim].dims != (dim,):
            continue
        labels = ds.variables[dim].to_numpy()
        if isinstance(order, list):
            known = {str(label): at for at, label in enumerate(order)}
            keys = np.array([known.get(str(label), len(known)) for label in pd.Index(labels)])
        elif order in ("ascending", "descending") and labels.dtype.kind in "iuf":
            keys = labels if order == "ascending" else -labels.astype(float)
        else:
            continue
        if (keys[1:] < keys[:-1]).any():
            moves[dim] = np.argsort(keys, kind="stable")
    return ds.isel(moves) if moves else ds


def with_dims_ordered(ds: xr.Dataset, layouts: Mapping[str, Any]) -> xr.Dataset:
    """The Dataset with each of these variables transposed as its layout has it."""
    turned = {}
    for name, layout in layouts.items():
        variable = ds.variables.get(name)
        if variable is None or variable.ndim < 2 or not isinstance(layout, list):
            continue
        listed = [part[0] for part in layout if isinstance(part, list) and part]
        known = [dim for dim in (*listed, *PLACES) if dim in variable.dims]
        dims = (*(dim for dim in variable.dims if dim not in known), *dict.fromkeys(known))
        if dims != variable.dims:
            turned[name] = variable.transpose(*dims)
    if not turned:
        return ds
    coords = {name: turned.pop(name) for name in list(turned) if name in ds.coords}
    return ds.assign_coords(coords).assign(turned)
