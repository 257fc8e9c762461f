"""Tables from what users hold in memory: DataFrames, mappings and Datasets."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal
from geoxr.intake.cells.declared import decoded, labelled
from geoxr.intake.cells.headers import coordinate_axis, legal_name, tidy
from geoxr.intake.cells.limits import is_censoring, without_marks
from geoxr.intake.cells.parsing import parse_columns, text_column
from geoxr.intake.cells.table import Column, Table, cell_text
from geoxr.intake.cells.values import NO_NUMBER
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.intake.coordinates.geometries import areas_of, site_coordinates

_UNNAMED = re.compile(r"Unnamed: \d+")


def to_table(source: object) -> Table:
    """The columns of a DataFrame, GeoDataFrame, mapping, record array or Dataset, copied."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        return _from_dataset(source)
    if isinstance(source, pd.Series) and hasattr(source, "geom_type"):
        source = source.to_frame("geometry")
    elif isinstance(source, Mapping):
        return _from_mapping(source)
    elif isinstance(source, np.ndarray) and source.dtype.names:
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    raise refusal("campaign.not_a_table", kind=type(source).__name__)


def plain_column(header: str, values: Any, decimal: str | None = None) -> Column:
    """A column as numbers, booleans, times or text, in a numpy type that NetCDF holds."""
    series = pd.Series(values)
    kind = series.dtype.kind
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = np.array([*map(tidy, series.cat.categories), ""], dtype=object)
        return Column(header, labels[series.cat.codes.to_numpy()], {"categorical": 1})
    if kind == "c":
        raise refusal("column.complex", column=header)
    if kind == "M":
        naive = series if series.dt.tz is None else series.dt.tz_convert(None)
        return Column(header, naive.to_numpy(copy=True))
    if kind == "f" or (kind in "iub" and series.hasnans):
        return Column(header, series.to_numpy(np.float64, na_value=np.nan, copy=True))
    if kind in "iubm":
        return Column(header, series.to_numpy(getattr(series.dtype, "numpy_dtype", None), True))
    items = series.astype(object).where(series.notna(), None).tolist()
    cells = [cell_text(item) for item in items]
    # Whole numbers that someone made into strings are labels, such as blocks.
    if not any(isinstance(item, numbers.Number) for item in items):
        filled = [cell for cell in cells if cell not in NO_NUMBER]
        if filled and all(map(str.isdigit, filled)):
            return text_column(header, cells, None)
    return parse_columns([(header, cells)], decimal=decimal, typed=True)[0]


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes in the types that NetCDF holds."""
    kept = {}
    for key, value in attrs.items():
        if isinstance(value, bool | np.bool_):
            value = int(value)
        elif isinstance(value, list | tuple | np.ndarray):
            flat = getattr(value, "ndim", 1) == 1 and (
                all(isinstance(item, str) for item in value)
                or all(np.isscalar(item) and np.asarray(item).dtype.kind in "iuf" for item in value)
            )
            value = value if flat else str(value)
        elif not isinstance(value, str | int | float | np.number | None):
            value = str(value)
        if value is not None:
            kept[legal_name(tidy(key))] = value
    return kept


def site_dimension(ds: xr.Dataset) -> str:
    """The dimension along which a Dataset lists its sites."""
    if "site" in ds.dims:
        return "site"
    located = {
        v.dims[0] for k, v in ds.variables.items() if v.ndim == 1 and coordinate_axis(str(k))
    }
    for dims in (set(ds.dims), located):
        if len(dims) == 1:
            return str(dims.pop())
    raise refusal("campaign.no_site_dimension", dims=list(ds.dims) or None)


def _from_mapping(mapping: Mapping[Any, Any]) -> Table:
    table = _from_frame(_frame_of(mapping))
    arrays = {tidy(k): v for k, v in mapping.items() if isinstance(v, xr.DataArray)}
    for column in table.columns:
        if column.header in arrays and (units := arrays[column.header].attrs.get("units")):
            column.attrs["units"] = str(units)
        if column.header in arrays and column.sides is None:
            # An array that was taken from a campaign has left its marks behind, and must say so.
            attrs = without_marks(xr.Dataset({"a": arrays[column.header].variable}), "a")[0]
            column.attrs |= {key: attrs[key] for key in attrs.keys() & {"ancillary_variables"}}
    return table


def _frame_of(mapping: Mapping[Any, Any]) -> pd.DataFrame:
    try:
        shapes = {name: np.shape(values) for name, values in mapping.items()}
        if len(set(shapes.values()) - {()}) > 1 or any(len(s) > 1 for s in shapes.values()):
            sizes = [
                notices.phrase("campaign.shape", name=repr(name), shape=str(shape))
                for name, shape in shapes.items()
            ]
            raise refusal("campaign.unequal_columns", shapes=sizes)
        columns = {
            name: decoded(values.variable, name).to_numpy()
            if isinstance(values, xr.DataArray)
            else values
            for name, values in mapping.items()
        }
        return pd.DataFrame(columns if any(shapes.values()) else [columns])
    except (TypeError, ValueError) as error:
        raise refusal("campaign.not_flat", reason=str(error)) from error


def _from_frame(frame: pd.DataFrame) -> Table:
    columns, points, areas, crs, index = [], None, None, None, None
    active = getattr(frame, "active_geometry_name", None)
    for label, series in frame.items():
        if series.dtype.name != "geometry":
            header = tidy(" ".join(map(str, label)) if isinstance(label, tuple) else label)
            columns.append(plain_column("" if _UNNAMED.fullmatch(header) else header, series))
        elif active in (None, label):
            points, areas, crs = site_coordinates(series), areas_of(series), series.array.crs
    for level, name in enumerate(frame.index.names):
        column = plain_column(tidy(name or ""), frame.index.get_level_values(level))
        if name is not None and name not in frame.columns:
            columns.append(column)
        if frame.index.nlevels == 1 and not coordinate_axis(column.header):
            index = column
    return Table(
        columns, index=index, points=points, areas=areas, crs=crs, attrs=storable(frame.attrs)
    )


def _from_dataset(ds: xr.Dataset) -> Table:
    dim = site_dimension(ds)
    if isinstance(ds.indexes.get(dim), pd.MultiIndex):
        ds = ds.reset_index(dim)
    columns, index = [], None
    for name, variable in ds.variables.items():
        if variable.dims != (dim,) or "geoxr_step" in variable.attrs or is_censoring(variable):
            continue
        variable = labelled(variable, name)
        data = variable.data if hasattr(variable.dtype, "categories") else variable.to_numpy()
        if variable.attrs.get("categorical") and variable.dtype.kind in "OU":
            data = pd.Categorical(data)
        column = plain_column(tidy(name), data)
        column.attrs |= storable(variable.attrs)
        column.attrs.pop("grid_mapping", None)
        if isinstance(name, str) and column.sides is None:
            attrs, column.sides = without_marks(ds, name)
            if "ancillary_variables" not in attrs:
                column.attrs.pop("ancillary_variables", None)
        if name == dim and not coordinate_axis(column.header):
            index = column
            if name == "index":
                column.header = ""
                continue
        columns.append(column)
    return Table(columns, index=index, crs=stated_crs(ds), attrs=storable(ds.attrs))
