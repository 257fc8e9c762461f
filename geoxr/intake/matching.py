"""A table's rows matched to a campaign's sites by their labels."""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoxr.errors import GeoxrError, warn
from geoxr.intake.assembly import is_degrees
from geoxr.intake.axes import read_axes
from geoxr.intake.columns import find_column, measurements
from geoxr.intake.headers import fold, is_label_name, split_units, tidy
from geoxr.intake.labels import counts_rows, label_columns, row_counters
from geoxr.intake.long_table import (
    Rows,
    group_numbers,
    named_columns,
    read_dimensions,
    require_distinct,
)
from geoxr.intake.table import Column, Table, absent, cell_text, parse_columns
from geoxr.text import counted, listing

# Zeros after a decimal mark, and a space between two numbers, do change a label.
_IDLE = re.compile(r"(?<!\d)(?<!\d[.,])0+(?=\d)|(?<!\d) | (?!\d)|(?<=\d)\.0+$")
_DECIMAL_COMMA = re.compile(r"^(\d+),(\d+)$")
_LAST_ZEROS = re.compile(r"^(\d+\.\d*[1-9])0+$")


def plain_label(label: object) -> str:
    """A label without letter case, padding or leading zeros.

    >>> [plain_label(each) for each in (" P 007", "p7", 7.0, "1.05", "1 02")]
    ['p7', 'p7', '7', '1.05', '1 2']
    """
    return _IDLE.sub("", tidy(cell_text(label)).casefold())


def shared_numbers(ours: NDArray[Any], theirs: NDArray[Any]) -> tuple[Rows, Rows]:
    """A number for each label on two sides, the same where they match, and -1 where it is absent.

    Where two of `ours` differ only as "a" and "A" do, those must match exactly. Beside a column
    of numbers, which cannot tell them apart, 4.10 matches 4.1 unless its own side has both.
    """
    sides = [pd.factorize(values) for values in (ours, theirs)]
    texts = [[_text(label) for label in distinct] for _, distinct in sides]
    texts = [[_DECIMAL_COMMA.sub(r"\1.\2", text) for text in side] for side in texts]
    if "f" in (ours.dtype.kind, theirs.dtype.kind):
        texts = list(map(_as_numbers, texts))
    alike = Counter(map(plain_label, texts[0]))
    numbers: dict[tuple[str, str], int] = {}
    found = []
    for (codes, _), labels in zip(sides, texts, strict=True):
        keys = [(plain := plain_label(text), text * (alike[plain] > 1)) for text in labels]
        own = [numbers.setdefault(key, len(numbers)) if key[0] else -1 for key in keys]
        found.append(np.array([*own, -1], dtype=np.intp)[codes])
    return found[0], found[1]


def _as_numbers(labels: list[str]) -> list[str]:
    short = [_LAST_ZEROS.sub(r"\1", label) for label in labels]
    counts = Counter(short)
    return [new if counts[new] == 1 else old for old, new in zip(labels, short, strict=True)]


def _text(label: object) -> str:
    return tidy(cell_text(pd.Timestamp(label) if isinstance(label, np.datetime64) else label))


class Renamed(NamedTuple):
    """A column's new name in `columns=`, with attributes to add."""

    name: str
    attrs: dict[str, Any]


def chosen_columns(table: Table, columns: Any, used: Sequence[Column]) -> list[Column]:
    """The columns that the user asked for, perhaps renamed; by default all that are not `used`."""
    if columns is None:
        found = [column for column in table.columns if column not in used]
    elif isinstance(columns, Mapping):
        given = named_columns(table, list(columns), "columns").values()
        found = [_renamed(*pair) for pair in zip(given, columns.values(), strict=True)]
    else:
        found = list(named_columns(table, columns, "columns").values())
    if not found:
        raise GeoxrError("There is no column to join. Give a source that holds measurements.")
    return found


def _renamed(column: Column, wanted: object) -> Column:
    name, more = wanted if isinstance(wanted, Renamed) else (tidy(wanted), {})
    attrs = {key: v for key, v in column.attrs.items() if key not in ("source_name", "long_name")}
    units = {"units": column.units} if column.units else {}
    # By this name, predict finds the covariate in the same source.
    attrs |= {"joined_from": column.name} if column.name != name else {}
    return replace(column, header=name, name=name, attrs=attrs | units | more)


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
    ds: xr.Dataset, table: Table, on: Any, by: Any, columns: Any, title: str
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
        raise GeoxrError("The table has no rows. Check the selection that made it.")
    if not matched.any():
        raise GeoxrError(
            f"No label in column {listing(c.name for c in used)} is a site's: the table has "
            f"{_examples([c.values for c in used])}, and the campaign has "
            f"{_examples([values for values, _ in keys])}. Name the right column with on=, or "
            "open the campaign with site=."
        )
    kept = np.flatnonzero(matched)
    dimensions = read_dimensions(table, by, kept)
    if twice := [column.name for column in dimensions.columns if column in used]:
        raise GeoxrError(f"{listing(twice)} labels the sites. Give by= a column such as the year.")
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
    new, problems = dimensions.variables(wanted, rows), []
    if len(kept) < count:
        strays = _examples([column.values[~matched] for _, column in keys])
        problems.append(f"no site matches {counted(count - len(kept), 'row')} ({strays})")
    if (lost := _still_empty(ds, new, rows)).any():
        names = _examples([ds["site"].to_numpy()[lost]])
        problems.append(f"no row matches {counted(lost.sum(), 'site')} of {len(ours):,} ({names})")
    if problems:
        warn(f"In {title}, {', and '.join(problems)}. Check the labels if that is a surprise.")
    return new


def _still_empty(ds: xr.Dataset, new: xr.Dataset, rows: Rows) -> NDArray[np.bool_]:
    """The sites without a row, less those that an earlier batch of the same columns has served."""
    lost = np.asarray((rows < 0).all(axis=0))
    earlier = [name for name in measurements(ds) if name in new and new[name].dims == ("site",)]
    if len(earlier) < len(new.data_vars):
        return lost
    served = ~np.logical_and.reduce([absent(ds[name].to_numpy()) for name in earlier])
    return lost if served[~lost].all() else lost & ~served


def _read_again(column: Column, matched: NDArray[np.bool_], table: Table) -> Column:
    """The column from the matched rows alone, since a blank's "ND" must not make it text."""
    if matched.all() or not column.is_text or column.attrs.get("categorical"):
        return column
    cells = [
        cell_text(cell) for cell in np.where(matched & ~absent(column.values), column.values, "")
    ]
    try:
        (new,) = parse_columns([(column.header, cells)], rows=table.rows, usual=None)
    except GeoxrError:
        # What the file's other columns said of its decimal mark is no longer known.
        return column
    attrs = {key: value for key, value in column.attrs.items() if not key.startswith("stray_")}
    return replace(
        column, values=new.values if any(cells) else column.values, attrs=attrs | new.attrs
    )


def _keys(ds: xr.Dataset, table: Table, on: Any) -> list[tuple[NDArray[Any], Column]]:
    """The campaign's values and the table's column, for each of the names in `on`."""
    found = named_columns(table, on, "on")
    if not found:
        column = usual_key(ds, table)
        if column is None:
            raise GeoxrError(
                f"Found neither coordinates nor site labels among the columns "
                f'{listing(c.name for c in table.columns)}. Name the labels with on="...", '
                "or the coordinates with x= and y=."
            )
        found = {column.name: column}
    sides = [own_values(ds, name) for name in found]
    if sum(side is None for side in sides) > 1:
        raise GeoxrError(
            f"on= names {listing(found)}, but only one of them can be the sites' labels. The "
            "others must be columns of the campaign too."
        )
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
        raise GeoxrError(
            f"Several sites have the {name} {_examples([labels[twice]])}, so the table cannot be "
            "matched to them. Correct the labels in the file of positions. If those sites do share "
            f"a result, call the table's column {name!r} too."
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


def _examples(keys: list[NDArray[Any]]) -> str:
    first = np.unique(group_numbers(keys), return_index=True)[1]
    parts = [
        ["" if absent(key[at : at + 1])[0] else _text(key[at]) for key in keys] for at in first[:5]
    ]
    more = f" and {len(first) - 5:,} more" if len(first) > 5 else ""
    return listing(" ".join(each) for each in parts) + more
