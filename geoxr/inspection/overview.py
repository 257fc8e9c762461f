"""What was read: the sites, and a row for each column."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr.formula.parser import quoted
from geoxr.intake.cells.headers import split_units, tidy
from geoxr.intake.cells.table import absent
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.report.parts import Table
from geoxr.results import record
from geoxr.text import counted, joined, number, unit

# The characters of a column's levels that leave its row within a line.
_LEVELS_WIDTH = 36


def columns(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """The measurements, each under the shortest name by which a formula finds it."""
    found = {
        str(key): ds.variables[key]
        for key, each in ds.data_vars.items()
        if "site" in each.dims and "geoxr_step" not in each.attrs
    }
    headers = [str(each.attrs.get("source_name", key)) for key, each in found.items()]
    short = [split_units(header)[0] for header in headers]
    taken = pd.Index([*short, *map(str, ds.coords)]).duplicated(keep=False)
    return {
        key if clash or (name != key and name in ds.variables) else name: each
        for (key, each), name, clash in zip(found.items(), short, taken, strict=False)
    }


def present(values: NDArray[Any]) -> NDArray[Any]:
    """The values that are not missing, in one dimension."""
    return np.asarray(values[~absent(values)])


def facts(ds: xr.Dataset) -> Iterator[tuple[str, str]]:
    """A title and a line for the sites, their places, each other dimension and any results."""
    site, crs = ds["site"], stated_crs(ds)
    source = site.attrs.get("source_name")
    labels = f"labelled {_range(site.to_numpy())}" + (f" by {source!r}" if source else "")
    yield "Sites", f"{site.size:,}, {labels}"
    if crs is None:
        yield "CRS", "none, so the coordinates are taken as planar; --crs names their system"
    else:
        code = ":".join(crs.to_authority() or ())
        origin = ds["longitude"].attrs.get("geographic_crs") if "longitude" in ds.coords else None
        projected = ", projected from longitude and latitude" if origin else ""
        yield "CRS", crs.name + (f" ({code})" if code else "") + projected
    sides = (number(np.ptp(present(ds[axis].to_numpy())), 3) for axis in "xy")
    yield "Extent", f"{' by '.join(sides)} {unit(ds['x'].attrs.get('units'))}".strip()
    for axis in ("x", "y", "longitude", "latitude"):
        if axis in ds.coords:
            source, digits = ds[axis].attrs.get("source_name"), 7 if axis in "xy" else 8
            yield axis, _range(ds[axis].to_numpy(), digits) + (f", from {source!r}" * bool(source))
    for dim in dict.fromkeys(dim for each in columns(ds).values() for dim in each.dims):
        if dim != "site":
            yield str(dim), f"{counted(ds.sizes[dim], 'label')}: {joined(ds[dim].values, 8)}"
    if steps := record.present(ds):
        yield "Results", joined(steps, len(steps))


def column_table(named: dict[str, xr.Variable]) -> Table:
    """Each column's name as a formula takes it, its units, its missing count and its values."""
    rows = []
    for name, column in named.items():
        values = column.to_numpy()
        along = [str(dim) for dim in column.dims if dim != "site"]
        rows.append(
            [
                quoted(name),
                tidy(unit(column.attrs.get("units"))),
                f"{int(absent(values).sum()):,}",
                _described(present(values)) + (f", by {joined(along)}" if along else ""),
            ]
        )
    header = ["name", "units", "missing", "values"]
    return Table("Columns, as a formula names them", header, rows, [True, True, False, True])


def _described(values: NDArray[Any]) -> str:
    if not values.size:
        return "none"
    if values.dtype.kind in "iuf" and values.min() < values.max():
        return f"{_range(values)}, median {_figure(np.quantile(values, 0.5, method='lower'))}"
    if values.dtype.kind in "iufMm":
        return _range(values)
    levels = pd.unique(values)
    shown = [tidy(level)[:_LEVELS_WIDTH] for level in levels[:_LEVELS_WIDTH]]
    fitting = np.cumsum([len(level) + 2 for level in shown]) <= _LEVELS_WIDTH + 2
    shown = shown[: fitting.sum()]
    return (
        f"{counted(len(levels), 'level')}: {', '.join(shown)}{', ...' * (len(shown) < len(levels))}"
    )


def _range(values: NDArray[Any], digits: int = 5) -> str:
    values = present(values)
    if values.dtype.kind in "iuf":
        ends = [_figure(end, digits) for end in (values.min(), values.max())]
    elif values.dtype.kind == "M":
        ends = np.datetime_as_string([values.min(), values.max()], unit="auto").tolist()
    elif values.dtype.kind == "m":
        ends = [str(pd.Timedelta(end)) for end in (values.min(), values.max())]
    else:
        ends = [tidy(end) for end in values[[0, -1]]]
    return " to ".join(ends) if ends[0] != ends[1] else "all " * (values.size > 1) + str(ends[0])


def _figure(value: Any, digits: int = 5) -> str:
    """A number much as the file has it, with all the digits before its point."""
    return f"{value:.0f}" if 10**digits <= abs(float(value)) + 0.5 < 1e15 else f"{value:.{digits}g}"
