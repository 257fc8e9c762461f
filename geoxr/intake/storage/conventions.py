"""How a Dataset is described and stored, so that its NetCDF file follows CF.

Every step's results pass through here, so a step need not state its CRS or its axes.
"""

import re

import pandas as pd
import xarray as xr

from geoxr.intake.coordinates.crs import grid_mappings
from geoxr.intake.storage.loading import is_chunked

CF = "CF-1.11"
TITLE = "Spatial analysis of a field"
_PLACES = ({"site"}, {"location"}, {"grid_x", "grid_y"})


def with_conventions(ds: xr.Dataset) -> xr.Dataset:
    """A copy of a campaign, with the attributes and encodings that CF readers need."""
    ds, mapping = ds.copy(), next(iter(grid_mappings(ds)), None)
    others = re.split(r"[,\s]+", str(ds.attrs.get("Conventions", "")))
    ds.attrs["Conventions"] = " ".join([CF, *(c for c in others if c and not c.startswith("CF-"))])
    for name, variable in ds.variables.items():
        # decode_coords="all" moves this to the encoding, which most operations drop.
        if stated := variable.encoding.pop("grid_mapping", None):
            variable.attrs["grid_mapping"] = stated
        placed = name in ds.data_vars and any(dims <= set(variable.dims) for dims in _PLACES)
        if placed and mapping is not None:
            variable.attrs.setdefault("grid_mapping", mapping)
        if _is_text(variable):
            # With NetCDF's own strings, opening a file that is open can crash the netCDF library.
            variable.encoding = {"dtype": "S1"}
        elif variable.dims == (name,) and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None
    for axis in "xy":
        _describe_axis(ds, axis, projected=mapping is not None)
    return ds


def as_archive(ds: xr.Dataset) -> xr.Dataset:
    """`with_conventions`, and the title and history that CF asks of a file."""
    ds = with_conventions(ds)
    ds.attrs = {"title": TITLE, "history": "Written by geoxr"} | ds.attrs
    return ds


def _is_text(variable: xr.Variable) -> bool:
    if variable.dtype.kind not in "OU":
        return False
    if is_chunked(variable):
        return "_Encoding" in variable.encoding
    return pd.api.types.infer_dtype(variable.to_numpy().ravel()) in ("string", "empty")


def _describe_axis(ds: xr.Dataset, axis: str, *, projected: bool) -> None:
    """One variable is the projection's coordinate: the map's if there is one, else the sites'."""
    standard, sites = f"projection_{axis}_coordinate", ds.variables[axis].attrs
    grid = ds.variables.get(f"grid_{axis}")
    if grid is None or "geoxr_step" not in grid.attrs:
        if projected:
            sites["standard_name"] = standard
        return
    if sites.get("standard_name") == standard:
        del sites["standard_name"]
    grid.attrs["standard_name"] = standard
    # GDAL takes an X axis in any other unit for longitude, and moves values over 180 west by 360.
    if grid.attrs.get("units") == "m":
        grid.attrs["axis"] = axis.upper()
    else:
        grid.attrs.pop("axis", None)
