"""The campaign: measurements on the dimension `site`, located by planar `x` and `y`."""

from typing import Any

import numpy as np
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.intake.assembly import assemble
from geoxr.intake.axes import read_axes
from geoxr.intake.crs import grid_mappings
from geoxr.intake.format_version import check_format, version_attrs, with_text_as_characters
from geoxr.intake.placement import place, warn_of_far_sites
from geoxr.intake.sources import site_dimension, to_table
from geoxr.intake.table import Table


def campaign(
    table: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    site: str | None = None,
) -> xr.Dataset:
    """Make a campaign from a DataFrame, GeoDataFrame, mapping of columns or Dataset.

    Parameters
    ----------
    table
        One row for each site. It is not changed.
    x, y
        The coordinate columns, if their names are not usual ones. Longitude and latitude are
        projected to the local UTM zone, and kept as `longitude` and `latitude`.
    crs
        The system of the coordinates, such as ``"EPSG:31982"``, or ``"local"`` for plot
        coordinates. Degrees, and points that state their own system, are converted to it.
    site
        The column of unique site labels. By default a column such as `id` or `amostra`, or the
        index, or else 1 to n.

    Examples
    --------
    >>> ds = campaign({"east": [0, 10, 20], "north": [5, 5, 15], "Prod (t/ha)": [2.5, 2.8, 2.4]})
    >>> ds.x.values, ds.site.values
    (array([ 0., 10., 20.]), array([1, 2, 3]))
    >>> ds["Prod (t_ha)"].attrs
    {'long_name': 'Prod', 'source_name': 'Prod (t/ha)', 'units': 't/ha'}
    """
    if not isinstance(table, xr.Dataset):
        return from_table(to_table(table), x=x, y=y, crs=crs, site=site)
    check_format(table)
    if all(option is None for option in (x, y, crs, site)) and _is_campaign(table):
        return _mended(table.copy())
    ds = from_table(to_table(table), x=x, y=y, crs=crs, site=site)
    return _mended(_with_other_variables(ds, table))


def as_campaign(ds: xr.Dataset) -> xr.Dataset:
    """A campaign as it is, with anything missing mended; a plain Dataset converted."""
    check_format(ds)
    return _mended(ds) if _is_campaign(ds) else campaign(ds)


def from_table(
    table: Table,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    site: str | None = None,
) -> xr.Dataset:
    """The campaign that a table describes."""
    axes = read_axes(table, x, y)
    placed = place(table, axes, crs)
    ds = assemble(table, axes, placed, site)
    warn_of_far_sites(axes, placed, ds["site"].to_numpy())
    return with_text_as_characters(ds)


def _is_campaign(ds: xr.Dataset) -> bool:
    variables = ds.variables
    for name in "xy":
        if name not in variables or variables[name].dims != ("site",):
            return False
        if variables[name].dtype.kind not in "iuf":
            return False
    # Some xarray operations drop a Dataset's attributes, but results still mark it as ours.
    return "geoxr_format_version" in ds.attrs or any(
        "geoxr_step" in variable.attrs for variable in variables.values()
    )


def _mended(ds: xr.Dataset) -> xr.Dataset:
    coords: dict[str, Any] = {}
    if "site" not in ds.variables:
        coords["site"] = np.arange(1, ds.sizes["site"] + 1)
    elif "site" in ds.xindexes and not (index := ds.get_index("site")).is_unique:
        raise GeoxrError(
            f"The site label {str(index[index.duplicated()][0])!r} occurs more than once. Give "
            'each site its own, or number them afresh with ds.drop_vars("site").'
        )
    for name in "xy":
        variable = ds.variables[name]
        if name not in ds.coords or variable.dtype != np.float64:
            coords[name] = variable.astype(np.float64)
    if coords:
        ds = ds.assign_coords(coords)
    for name in "xy":
        infinite = np.isinf(ds.variables[name].values)
        if infinite.any():
            raise GeoxrError(
                f"Coordinate {name!r} is infinite at site {ds['site'].values[infinite][0]}. "
                "Correct the value or make it NaN."
            )
    unnamed = [name for name, variable in ds.variables.items() if "long_name" not in variable.attrs]
    if unnamed or not version_attrs().keys() <= ds.attrs.keys():
        ds = ds.copy()
        ds.attrs = version_attrs() | ds.attrs
        for key in unnamed:
            ds.variables[key].attrs["long_name"] = str(key)
    return ds


def _with_other_variables(ds: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Carry over the variables of `source` that are not columns: results, scalars, spectra."""
    dim = site_dimension(source)
    mappings = grid_mappings(source)
    for name, variable in source.variables.items():
        if name in mappings or (variable.dims == (dim,) and "geoxr_step" not in variable.attrs):
            continue
        if name in ds.variables:
            raise GeoxrError(f"A campaign needs the name {name!r} for itself. Rename the variable.")
        dims = ["site" if each == dim else each for each in variable.dims]
        holder = ds.coords if name in source.coords else ds
        holder[name] = xr.Variable(dims, variable.data, variable.attrs)
    ds.attrs.pop("crs", None)
    if "source" in source.encoding:
        ds.encoding["source"] = source.encoding["source"]
    return ds
