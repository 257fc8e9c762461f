"""A table's rows matched to a campaign's sites by their labels."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import GeoxrError, refusal, warn
from geoxr.intake.assembly import is_degrees
from geoxr.intake.cells.headers import fold, is_label_name, split_units
from geoxr.intake.cells.parsing import parse_columns
from geoxr.intake.cells.table import Column, Table, absent
from geoxr.intake.columns import find_column, is_measurement, measurements
from geoxr.intake.coordinates.axes import read_axes
from geoxr.intake.labels import counts_rows, label_columns, row_counters
from geoxr.intake.long_table import (
    Rows,
    group_numbers,
    named_columns,
    read_dimensions,
    require_distinct,
)
from geoxr.intake.same_labels import label_text, shared_numbers
from geoxr.intake.selection import chosen_columns
from geoxr.notices import Notice


def usual_key(ds: xr.Dataset, table: Table) -> Column | None:
    """The column that is named as the campaign's labels were, or else as labels usually are.

    One that only counts the rows gives way to labels that both sides have.
    """
    named = table.matching(ds["site"].attrs.get("source_name", "site"))
    found = next(iter([*named, *label_columns(table, [])]), None)
    return (shared_labels(ds, table) or found) if found and counts_rows(found) else found


def shared_labels(ds: xr.Dataset, table: Table) -> Column | None:
    """A column of names that the campaign has too, with a different one for each site."""
    for column in table.columns:
        named = column.is_text or is_label_name(column.header)
        ours = own_values(ds, column.name) if named else None
        unique = ours is not None and ours.ndim == 1 and pd.Index(ours).is_unique
        if ours is not None and unique and mostly_match(ours, column.values):
            return column
    return None


def mostly_match(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    """Whether most of either side's labels are on the other."""
    sides = shared_numbers(ours, theirs)
    return any(np.mean(np.isin(a, b) & (a >= 0)) > 0.5 for a, b in (sides, sides[::-1]) if len(a))


def by_label(
    ds: xr.Dataset, table: Table, on: Any, by: Any, columns: Any, title: str | Notice
) -> xr.Dataset:
    """The table's columns at the campaign's sites. Warns of what either side leaves unmatched."""
    keys = _keys(ds, table, on)
    count = len(keys[0][1].values)
    numbered = [shared_numbers(ours, column.values) for ours, column in keys]
    both = [np.concatenate(pair) for pair in numbered]
    labels = np.where(np.min(both, axis=0) < 0, -1, group_numbers(both))
    ours, theirs = labels[: ds.sizes["site"]], labels[ds.sizes["site"] :]
    matched = np.isin(theirs, ours) & (theirs >= 0)
    used = [column for _, column in keys]
    if not count:
        raise refusal("join.no_rows")
    if not matched.any():
        raise refusal(
            "join.no_label_matches",
            columns=[column.name for column in used],
            theirs=_distinct_labels([column.values for column in used]),
            ours=_distinct_labels([values for values, _ in keys]),
        )
    kept = np.flatnonzero(matched)
    dimensions = read_dimensions(table, by, kept)
    if twice := [column.name for column in dimensions.columns if column in used]:
        raise refusal("join.labels_as_dimension", columns=twice)
    require_distinct(table, used, dimensions, theirs[kept], kept)
    used += [*dimensions.columns, *row_counters(table)]
    used += [column for column in label_columns(table, []) if counts_rows(column)]
    with contextlib.suppress(GeoxrError):
        used += read_axes(table).columns
    used += [c for c in table.columns if is_degrees(c.attrs)]
    wanted = [_read_again(c, matched, table) for c in chosen_columns(table, columns, used)]
    # The last place, which stays empty, serves the sites without a label.
    rows = dimensions.blank(max(ours.max() + 2, len(ours)), len(wanted))
    rows[dimensions.codes, theirs[kept]] = kept
    rows = rows[:, np.where(ours < 0, ours.max() + 1, ours)]
    new = dimensions.variables(wanted, rows)
    lost = ds["site"].to_numpy()[_still_empty(ds, new, rows)]
    if len(kept) < count or lost.size:
        warn(
            notices.warning(
                "join.unmatched",
                source=title,
                rows=count - len(kept) or None,
                labels=_distinct_labels([column.values[~matched] for _, column in keys])
                if len(kept) < count
                else [],
                sites=_distinct_labels([lost]) if lost.size else None,
                total=len(ours),
            )
        )
    return new


def _still_empty(ds: xr.Dataset, new: xr.Dataset, rows: Rows) -> NDArray[np.bool_]:
    """The sites without a row, less those that an earlier batch of the same columns has served."""
    lost = np.asarray((rows < 0).all(axis=0))
    earlier = [name for name in measurements(ds) if name in new and new[name].dims == ("site",)]
    if len(earlier) < sum(map(is_measurement, new.data_vars.values())):
        return lost
    served = ~np.logical_and.reduce([absent(ds[name].to_numpy()) for name in earlier])
    return lost if served[~lost].all() else lost & ~served


def _read_again(column: Column, matched: NDArray[np.bool_], table: Table) -> Column:
    """The column from the matched rows alone, since a blank's "ND" must not make it text."""
    if matched.all() or not column.is_text or column.attrs.get("categorical"):
        return column
    cells = [cell if kept else "" for cell, kept in zip(column.cells, matched, strict=True)]
    try:
        (new,) = parse_columns([(column.header, cells)], rows=table.rows, usual=None)
    except GeoxrError:
        # What the file's other columns said of its decimal mark is no longer known.
        return column
    attrs = {key: value for key, value in column.attrs.items() if not key.startswith("stray_")}
    values = new.values if any(cells) else column.values
    return replace(column, values=values, attrs=attrs | new.attrs, sides=new.sides)


def _keys(ds: xr.Dataset, table: Table, on: Any) -> list[tuple[NDArray[Any], Column]]:
    """The campaign's values and the table's column, for each of the names in `on`."""
    found = named_columns(table, on, "on")
    if not found:
        column = usual_key(ds, table)
        if column is None:
            raise refusal("join.no_labels_or_coordinates", columns=(c.name for c in table.columns))
        found = {column.name: column}
    sides = [own_values(ds, name) for name in found]
    if sum(side is None for side in sides) > 1:
        raise refusal("join.several_label_columns", columns=found)
    return [
        (_site_labels(ds) if side is None else side, column)
        for side, column in zip(sides, found.values(), strict=True)
    ]


def _site_labels(ds: xr.Dataset) -> NDArray[Any]:
    """The labels that another file knows the sites by, which are not numbers that geoxr gave."""
    name = ds["site"].attrs.get("in_place_of")
    if name is None or (labels := own_values(ds, name)) is None:
        return ds["site"].to_numpy()
    if (twice := pd.Index(labels).duplicated() & ~absent(labels)).any():
        raise refusal(
            "join.repeated_site_labels", column=name, labels=_distinct_labels([labels[twice]])
        )
    return labels


def own_values(ds: xr.Dataset, name: str) -> NDArray[Any] | None:
    """The campaign's column of this name, in any letter case, unless it is the sites' labels."""
    wanted = fold(split_units(name)[0])
    alike = (str(key) for key in ds.variables if fold(split_units(str(key))[0]) == wanted)
    for each in (name, *alike):
        with contextlib.suppress(GeoxrError):
            key = find_column(ds, each)
            return None if key == "site" else ds[key].to_numpy()
    return None


def _distinct_labels(keys: list[NDArray[Any]]) -> list[str]:
    """Each label as text, which has a word from each of the key columns."""
    first = np.unique(group_numbers(keys), return_index=True)[1]
    words = (
        [
            "" if gap else label_text(each)
            for each, gap in zip(key[first], absent(key[first]), strict=True)
        ]
        for key in keys
    )
    return [" ".join(each) for each in zip(*words, strict=True)]
