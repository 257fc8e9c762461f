"""The campaign: measurements on the dimension `site`, located by planar `x` and `y`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments
from geoxr.errors import refusal
from geoxr.intake.assembly import assemble
from geoxr.intake.cells.codes import Use
from geoxr.intake.cells.declared import declares, with_decoded
from geoxr.intake.cells.limit_cells import DetectionLimit, GivenLimits
from geoxr.intake.cells.limits import set_marked, without_marks
from geoxr.intake.cells.parsing import read_again
from geoxr.intake.cells.spellings import warn_of_spellings
from geoxr.intake.cells.table import Column, Table
from geoxr.intake.columns import is_measurement
from geoxr.intake.coordinates.axes import read_site_axes
from geoxr.intake.coordinates.crs import grid_mappings, is_local
from geoxr.intake.coordinates.field_sheet import with_stated_crs
from geoxr.intake.coordinates.mixed_crs import in_one_crs, require_one_crs
from geoxr.intake.coordinates.placement import place, warn_of_far_sites
from geoxr.intake.long_table import WhereFound, assemble_long, read_dimensions
from geoxr.intake.sources import site_dimension, to_table
from geoxr.intake.storage.conventions import with_conventions
from geoxr.intake.storage.format_version import check_format, version_attrs, with_version
from geoxr.intake.storage.loading import loaded
from geoxr.intake.storage.origins import inherit


@arguments.refusing_unknown
def campaign(
    table: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    site: str | None = None,
    by: str | Sequence[str] | None = None,
    detection_limit: DetectionLimit = None,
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
    by
        One column or several, such as the year, that tell a site's rows apart. They become
        dimensions, so that each measurement is on ``(year, site)``.
    detection_limit
        The limit of cells such as ``ND`` and ``<LD``, which state none: a number, or one for each
        column, as in ``{"Cd": 0.1}`` or ``"Cd=0.1"``. Cells such as ``<0.1`` need no option.

    Examples
    --------
    >>> ds = campaign({"east": [0, 10, 20], "north": [5, 5, 15], "Prod (t/ha)": [2.5, 2.8, 2.4]})
    >>> ds.x.values, ds.site.values
    (array([ 0., 10., 20.]), array([1, 2, 3]))
    >>> ds["Prod (t_ha)"].attrs
    {'long_name': 'Prod', 'source_name': 'Prod (t/ha)', 'units': 't/ha'}
    """
    limits = GivenLimits.of(detection_limit)
    if not isinstance(table, xr.Dataset):
        return from_table(_limited(table, limits), x=x, y=y, crs=crs, site=site, by=by)
    check_format(table)
    if all(option is None for option in (x, y, crs, site, by)) and _is_campaign(table):
        return with_conventions(in_one_crs(_completed(_with_limits(table, limits))))
    table = table if is_local(crs) else in_one_crs(table)
    ds = from_table(_limited(table, limits), x=x, y=y, crs=crs, site=site, by=by)
    return _completed(_with_other_variables(ds, table, long=len(ds.sizes) > 1))


def _limited(source: Any, limits: GivenLimits) -> Table:
    table = to_table(source)
    for column in table.columns if limits else []:
        read_again(column, limits)
    return table


def _with_limits(ds: xr.Dataset, limits: GivenLimits) -> xr.Dataset:
    return with_columns_changed(ds, lambda c: read_again(c, limits)) if limits else ds.copy()


def with_columns_changed(ds: xr.Dataset, change: Callable[[Column], None]) -> xr.Dataset:
    """A copy of a campaign, after a function has changed each of its measurements in place."""
    new = ds.copy()
    for name, array in ds.data_vars.items():
        if "site" in array.dims and is_measurement(array):
            attrs, sides = without_marks(ds, str(name))
            change(column := Column(str(name), array.to_numpy(), attrs, sides=sides))
            new[name] = variable = xr.Variable(array.dims, column.values, column.attrs)
            if column.sides is not None:
                set_marked(new, column.header, variable, column.sides)
    return with_version(new)


def as_campaign(ds: xr.Dataset) -> xr.Dataset:
    """A campaign with any missing labels and attributes added; a plain Dataset converted."""
    check_format(ds)
    if not _is_campaign(ds):
        return campaign(ds)
    ds = _completed(ds)
    require_one_crs(ds)
    return ds


def from_table(
    table: Table,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    site: str | None = None,
    by: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """The campaign that a table describes, without the other sheets of its workbook."""
    table, given = with_stated_crs(table), table
    axes = read_site_axes(table, x, y)
    placed = place(table, axes, crs)
    names = [] if by is None else arguments.as_list(by)
    for each in (table, *table.sheets.values()):
        each.keep_codes([site], Use.KEY)
        each.keep_codes(names, Use.DIMENSION)
    # A dimension may come from any of a workbook's sheets.
    elsewhere = [n for n in names if any(sheet.matching(n) for sheet in table.sheets.values())]
    here = [name for name in names if name not in elsewhere or table.matching(name)]
    dimensions = read_dimensions(
        table, by if isinstance(by, WhereFound) else here, np.arange(len(axes.x))
    )
    if dimensions.coords:
        ds, axes = assemble_long(table, axes, placed, site, dimensions)
    else:
        ds = assemble(table, axes, placed, site)
    if table is not given:
        # A field sheet's degrees are for finding the places, and are no measurements.
        ds = ds.set_coords([name for name in ("longitude", "latitude") if name in ds])
    ds = in_one_crs(ds)
    warn_of_far_sites(axes, ds)
    warn_of_spellings(ds)
    return with_conventions(with_version(ds))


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


def _completed(ds: xr.Dataset) -> xr.Dataset:
    ds = loaded(ds)
    # A column that was sampled from a raster brings the raster's attributes with it.
    columns = {k: v for k, v in ds.variables.items() if "site" in v.dims and k != "site"}
    ds = with_decoded(
        ds, [k for k, v in columns.items() if declares(v) and "geoxr_step" not in v.attrs]
    )
    coords: dict[str, Any] = {}
    if "site" not in ds.variables:
        coords["site"] = np.arange(1, ds.sizes["site"] + 1)
    elif "site" in ds.xindexes and not (index := ds.get_index("site")).is_unique:
        raise refusal("campaign.repeated_site", label=str(index[index.duplicated()][0]))
    for name in "xy":
        variable = ds.variables[name]
        if name not in ds.coords or variable.dtype != np.float64:
            coords[name] = variable.astype(np.float64)
    if coords:
        ds = ds.assign_coords(coords)
    for name in "xy":
        infinite = np.isinf(ds.variables[name].values)
        if infinite.any():
            raise refusal(
                "coordinates.infinite_at_site", axis=name, site=str(ds["site"].values[infinite][0])
            )
    unnamed = [name for name, variable in ds.variables.items() if "long_name" not in variable.attrs]
    if unnamed or not version_attrs().keys() <= ds.attrs.keys():
        ds = ds.copy()
        ds.attrs = version_attrs() | ds.attrs
        for key in unnamed:
            ds.variables[key].attrs["long_name"] = str(key)
    return with_version(ds)


def _with_other_variables(ds: xr.Dataset, source: xr.Dataset, *, long: bool) -> xr.Dataset:
    """Carry over the variables of `source` that are not columns: results, scalars, spectra."""
    dim = site_dimension(source)
    mappings = grid_mappings(source)
    for name, variable in source.variables.items():
        if name in mappings or (variable.dims == (dim,) and "geoxr_step" not in variable.attrs):
            continue
        if long and (dim in variable.dims or "geoxr_step" in variable.attrs):
            raise refusal("campaign.not_a_column", name=name)
        if name in ds.variables:
            raise refusal("campaign.reserved_variable", name=name)
        dims = ["site" if each == dim else each for each in variable.dims]
        holder = ds.coords if name in source.coords else ds
        holder[name] = xr.Variable(dims, variable.data, variable.attrs)
    ds.attrs.pop("crs", None)
    inherit(ds, source)
    return ds
