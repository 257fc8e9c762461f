"""A long table, with a row for each site and season or depth, as variables on (year, site)."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr import arguments, limits, notices
from geoxr.errors import refusal
from geoxr.intake.assembly import assemble, column_attrs, is_degrees, measured
from geoxr.intake.cells.headers import legal_name, split_units, tidy
from geoxr.intake.cells.table import Column, Table, absent
from geoxr.intake.coordinates.axes import Axes
from geoxr.intake.coordinates.placement import Placement
from geoxr.intake.labels import label_columns, require_filled, row_counters

Rows = NDArray[np.intp]
_RESERVED = ("site", "x", "y", "crs", "longitude", "latitude")


class WhereFound(tuple[str, ...]):
    """Names that serve several files, each of which takes those that it has."""


@dataclass
class Dimensions:
    """The labels along each dimension, their columns, and each row's place among them all."""

    coords: dict[str, xr.Variable]
    columns: list[Column]
    codes: Rows

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(labels.size for labels in self.coords.values())

    def blank(self, sites: int, columns: int) -> Rows:
        """For each set of labels and each site, -1: no row as yet."""
        if (cells := math.prod(self.shape) * sites * max(columns, 1)) > limits.LONG_CELLS:
            sizes = [
                notices.phrase("campaign.dimension_size", count=v.size, name=name)
                for name, v in self.coords.items()
            ]
            raise refusal(
                "campaign.too_many_cells",
                sizes=sizes or None,
                sites=sites,
                cells=cells,
                limit=limits.LONG_CELLS,
            )
        return np.full((math.prod(self.shape), sites), -1)

    def variables(self, columns: Sequence[Column], rows: Rows) -> xr.Dataset:
        """The columns' values in `rows`, which is shaped as `blank` is."""
        rows = rows.reshape(*self.shape, -1)
        taken = [column.take(rows) for column in columns]
        return xr.Dataset(measured(taken, [*self.coords, "site"], self.coords), self.coords)


def named_columns(table: Table, names: Any, option: str) -> dict[str, Column]:
    """The columns that an option names, under the names that the user gave."""
    listed = [] if names is None else [tidy(name) for name in arguments.as_list(names)]
    if isinstance(names, WhereFound):
        listed = [name for name in listed if table.matching(name)]
    found = {name: table.column(name, option) for name in listed}
    if len(set(found.values())) < len(listed):
        raise refusal("column.named_twice", option=option)
    return found


def dimension_name(column: str) -> str:
    """The name that the user gave, less any units, so that it serves as a keyword."""
    return legal_name(split_units(tidy(column))[0])


def read_dimensions(table: Table, by: Any, rows: Rows) -> Dimensions:
    """The dimensions that the columns `by` give to these rows of a table."""
    found = named_columns(table, by, "by")
    coords, codes = {}, np.zeros(len(rows), dtype=np.intp)
    for given, column in found.items():
        name = dimension_name(given)
        if name in _RESERVED or name in coords:
            raise refusal("campaign.reserved_column", name=name)
        require_filled(table, column, "campaign.no_dimension_label", rows)
        own, labels = pd.factorize(column.values[rows])
        order = label_order(labels)
        if labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and not (labels % 1).any():
            labels = labels.astype(np.int64)
        attrs = column_attrs(name, column)
        attrs = {key: value for key, value in attrs.items() if not key.startswith("stray_")}
        coords[name] = xr.Variable(name, labels[order], attrs)
        codes = codes * len(labels) + np.argsort(order)[own]
    return Dimensions(coords, list(found.values()), codes)


def label_order(labels: NDArray[Any]) -> Rows:
    """The order that people expect, in which H9 comes before H10."""
    if labels.dtype.kind not in "OU":
        return np.argsort(labels)
    parts = [re.split(r"(\d{1,18})", str(label).casefold()) for label in labels]
    keys = [[int(part) if at % 2 else part for at, part in enumerate(each)] for each in parts]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def group_numbers(keys: Iterable[NDArray[Any]]) -> Rows:
    """A number for each distinct combination of keys, in the order of first appearance."""
    numbers: Any = 0
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return np.asarray(numbers, dtype=np.intp)


def require_distinct(
    table: Table, keys: Sequence[Column], dimensions: Dimensions, sites: Rows, rows: Rows
) -> None:
    """Refuse two of `rows` that have the same of `sites`, and the same labels."""
    cells = group_numbers([sites, dimensions.codes])
    repeated = pd.Index(cells).duplicated()
    if not repeated.any():
        return
    first, second = rows[cells == cells[repeated.argmax()]][:2]
    used = [*keys, *dimensions.columns]
    labels = [
        notices.phrase("campaign.label", column=c.name, label=str(c.values[first])) for c in used
    ]
    free = [column for column in table.columns if column not in used]
    apart = _telling_apart(free, rows, cells)
    raise refusal(
        "campaign.repeated_row",
        first=table.row(first),
        second=table.row(second),
        labels=labels,
        by=by_option(dimensions, apart) if apart else None,
    )


def by_option(dimensions: Dimensions, more: Iterable[Column]) -> list[str]:
    """The value of by= that adds these columns to the dimensions."""
    return [*dimensions.coords, *(column.name for column in more)]


def _telling_apart(columns: list[Column], rows: Rows, cells: Rows) -> list[Column]:
    """Columns of few labels that together leave no two rows alike, if there are any."""
    counts = {
        column: len(pd.unique(column.values[rows]))
        for column in columns
        if column.values.dtype.kind != "f" and not absent(column.values).any()
    }
    found = []
    most = 2 * np.bincount(cells).max()
    while cells.max() + 1 < len(cells):
        finer = {c: group_numbers([cells, c.values[rows]]) for c in counts if counts[c] <= most}
        best = max(finer, key=lambda column: finer[column].max(), default=None)
        if best is None or finer[best].max() == cells.max():
            return []
        found.append(best)
        cells = finer[best]
    return [column for column in columns if column in found]


def assemble_long(
    table: Table, axes: Axes, placed: Placement, site: object, dimensions: Dimensions
) -> tuple[xr.Dataset, Axes]:
    """The campaign, and the coordinates of its sites as the table gives them."""
    if clash := [column.name for column in dimensions.columns if column in axes.columns]:
        raise refusal("campaign.coordinate_as_dimension", columns=clash)
    label, sites = _sites(table, axes, site, dimensions)
    first = _positions(axes, sites)
    # Degrees that came beside planar coordinates say where a site is, too.
    own = [c for c in table.columns if is_degrees(c.attrs)]
    short = {c: c.take(first) for c in [*axes.columns, *own, *([label] if label else [])]}
    axes = replace(
        axes, x=axes.x[first], y=axes.y[first], columns=tuple(map(short.__getitem__, axes.columns))
    )
    placed = replace(placed, x=placed.x[first], y=placed.y[first])
    positions = Table(list(short.values()), attrs=table.attrs)
    ds = assemble(positions, axes, placed, None if label is None else short[label].name)
    used = [*short, *dimensions.columns, *row_counters(table)]
    columns = [column for column in table.columns if column not in used]
    rows = dimensions.blank(len(first), len(columns))
    rows[dimensions.codes, sites] = np.arange(len(sites))
    taken = [column.take(rows.reshape(*dimensions.shape, -1)) for column in columns]
    dims = [*dimensions.coords, "site"]
    variables = measured(taken, dims, {*dims, *map(str, ds.coords)}, mapped=placed.crs is not None)
    return ds.assign_coords(dimensions.coords).assign(variables), axes


def _sites(
    table: Table, axes: Axes, site: object, dimensions: Dimensions
) -> tuple[Column | None, Rows]:
    """The column that labels the sites, if any does, and each row's site."""
    located = ~np.isnan(axes.x + axes.y)
    if site is not None:
        column = table.column(site, "site")
        require_filled(table, column, "campaign.no_site_label")
        sites = group_numbers([column.values])
        require_distinct(table, [column], dimensions, sites, np.arange(len(sites)))
        if (moved := _moved(axes, sites)).any():
            at = int(moved.argmax())
            raise refusal(
                "campaign.moved_site",
                site=str(column.values[at]),
                first=table.row(_positions(axes, sites)[sites[at]]),
                second=table.row(at),
            )
        return column, sites
    # Rows that share a place and all their labels, as a monitor's may, stay sites of their own.
    places = group_numbers([axes.x, axes.y, np.cumsum(~located) * ~located])
    repeat = pd.Series(places).groupby([places, dimensions.codes]).cumcount().to_numpy()
    places = group_numbers([places, repeat])
    for column in label_columns(table, [*axes.columns, *dimensions.columns]):
        sites = group_numbers([column.values])
        distinct = group_numbers([sites, dimensions.codes]).max() + 1 == len(sites)
        # A laboratory's number for each sample would part the depths of one site.
        joins = len(np.unique(sites[located])) <= len(np.unique(places[located]))
        if distinct and joins and not absent(column.values).any() and not _moved(axes, sites).any():
            return column, sites
    return None, places


def _positions(axes: Axes, sites: Rows) -> Rows:
    """Each site's first row that has coordinates, or else its first row."""
    order = np.argsort(np.isnan(axes.x + axes.y), kind="stable")
    return order[np.unique(sites[order], return_index=True)[1]]


def _moved(axes: Axes, sites: Rows) -> NDArray[np.bool_]:
    first = _positions(axes, sites)[sites]
    return np.asarray(np.hypot(axes.x - axes.x[first], axes.y - axes.y[first]) > 0)
