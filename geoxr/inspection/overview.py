"""What was read: the sites, and a row for each column."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.formula.parser import quoted
from geoxr.intake.cells.headers import split_units, tidy
from geoxr.intake.cells.limits import Sides, counted, known_censoring
from geoxr.intake.cells.table import absent
from geoxr.intake.columns import is_measurement
from geoxr.intake.coordinates.crs import stated_crs
from geoxr.notices import Notice
from geoxr.report.parts import Cell, Table
from geoxr.results import record
from geoxr.text import unit

# The characters of a column's levels that leave its row within a line.
_LEVELS_WIDTH = 36
_HEADINGS = ("name", "units", "missing", "values")


def columns(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """The measurements, each under the shortest name by which a formula finds it."""
    found = {
        str(key): ds.variables[key]
        for key, each in ds.data_vars.items()
        if "site" in each.dims and is_measurement(each)
    }
    headers = [str(each.attrs.get("source_name", key)) for key, each in found.items()]
    short = [split_units(header)[0] for header in headers]
    taken = pd.Index([*short, *map(str, ds.coords)]).duplicated(keep=False)
    return {
        key if clash or (name != key and name in ds.variables) else name: each
        for (key, each), name, clash in zip(found.items(), short, taken, strict=False)
    }


def limited(ds: xr.Dataset) -> dict[str, Sides]:
    """The sides of each measurement that has limits among its values, named as in `columns`."""
    keys = {id(each): str(key) for key, each in ds.variables.items()}
    found = {name: known_censoring(ds, keys[id(each)]) for name, each in columns(ds).items()}
    return {name: sides for name, sides in found.items() if sides is not None}


def limit_notes(ds: xr.Dataset) -> list[Notice]:
    """How many of each measurement's values are limits."""
    named = columns(ds)
    return [n for name, s in limited(ds).items() for n in counted(name, named[name].to_numpy(), s)]


def present(values: NDArray[Any]) -> NDArray[Any]:
    """The values that are not missing, in one dimension."""
    return np.asarray(values[~absent(values)])


def facts(ds: xr.Dataset) -> Iterator[tuple[Notice | str, Notice]]:
    """A title and a line for the sites, their places, each other dimension and any results."""
    site, crs = ds["site"], stated_crs(ds)
    source = site.attrs.get("source_name")
    yield (
        notices.phrase("inspect.sites_title"),
        notices.phrase(
            "inspect.sites",
            count=site.size,
            labels=_range(site.to_numpy()),
            source=repr(source) if source else None,
        ),
    )
    if crs is None:
        system = notices.phrase("inspect.no_crs")
    else:
        code = ":".join(crs.to_authority() or ())
        projected = "longitude" in ds.coords and "geographic_crs" in ds["longitude"].attrs
        name = f"{crs.name} ({code})" if code else crs.name
        system = notices.phrase("inspect.crs", name=name, projected=projected)
    yield notices.phrase("inspect.crs_title"), system
    width, height = (np.ptp(present(ds[axis].to_numpy())) for axis in "xy")
    yield (
        notices.phrase("inspect.extent_title"),
        notices.phrase("inspect.extent", width=width, height=(height, ds["x"].attrs.get("units"))),
    )
    for axis in ("x", "y", "longitude", "latitude"):
        if axis in ds.coords:
            span = _range(ds[axis].to_numpy(), 7 if axis in "xy" else 8)
            if source := ds[axis].attrs.get("source_name"):
                span = notices.phrase("inspect.from_column", values=span, source=source)
            yield axis, span
    for dim in dict.fromkeys(dim for each in columns(ds).values() for dim in each.dims):
        if dim != "site":
            yield str(dim), notices.phrase("inspect.labels", labels=map(str, ds[dim].values))
    if steps := record.present(ds):
        yield (
            notices.phrase("inspect.results_title"),
            notices.phrase("inspect.results", steps=steps),
        )


def column_table(named: dict[str, xr.Variable]) -> Table:
    """Each column's name as a formula takes it, its units, its missing count and its values."""
    rows = list[list[Cell]]()
    for name, column in named.items():
        values = column.to_numpy()
        described = _described(present(values))
        if along := [dim for dim in column.dims if dim != "site"]:
            described = notices.phrase("inspect.along", values=described, dims=along)
        units, missing = tidy(unit(column.attrs.get("units"))), f"{absent(values).sum():,}"
        rows.append([quoted(name), units, missing, described])
    header: list[Cell] = [notices.phrase("inspect.heading", of=each) for each in _HEADINGS]
    return Table(notices.phrase("inspect.columns"), header, rows, [True, True, False, True])


def _described(values: NDArray[Any]) -> Notice:
    if not values.size:
        return notices.phrase("inspect.no_values")
    if values.dtype.kind in "iuf" and values.min() < values.max():
        median = _figure(np.quantile(values, 0.5, method="lower"))
        return notices.phrase("inspect.numbers", span=_range(values), median=median)
    if values.dtype.kind in "iufMm":
        return _range(values)
    levels = pd.unique(values)
    shown = [tidy(level)[:_LEVELS_WIDTH] for level in levels[:_LEVELS_WIDTH]]
    fitting = np.cumsum([len(level) + 2 for level in shown]) <= _LEVELS_WIDTH + 2
    shown = shown[: fitting.sum()] + (["..."] if fitting.sum() < len(levels) else [])
    return notices.phrase("inspect.levels", count=len(levels), levels=shown)


def _range(values: NDArray[Any], digits: int = 5) -> Notice:
    values = present(values)
    if values.dtype.kind in "iuf":
        low, high = (_figure(end, digits) for end in (values.min(), values.max()))
    elif values.dtype.kind == "M":
        low, high = np.datetime_as_string([values.min(), values.max()], unit="auto").tolist()
    elif values.dtype.kind == "m":
        low, high = (str(pd.Timedelta(end)) for end in (values.min(), values.max()))
    else:
        low, high = map(tidy, values[[0, -1]])
    if low == high:
        return notices.phrase("inspect.constant", value=low, count=values.size)
    return notices.phrase("common.span", low=low, high=high)


def _figure(value: Any, digits: int = 5) -> str:
    """A number much as the file has it, with all the digits before its point."""
    return f"{value:.0f}" if 10**digits <= abs(float(value)) + 0.5 < 1e15 else f"{value:.{digits}g}"
