"""Rows of different occasions, such as years or depths, which one summary must not pool."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import warn
from geoxr.intake.cells.table import Column, absent, take
from geoxr.intake.long_table import Dimensions, Rows, by_option, group_numbers, label_order
from geoxr.intake.summaries import name_words, word_set

_YEAR = word_set("year yr ano anio annee jahr season safra campana zafra temporada")
_DEPTH = word_set("""
    depth prof profundidade profundidad profondeur tiefe layer camada capa horizon horizonte
""")
# These also change within one survey, as the date does where a harvest stops for the night.
_VISIT = word_set("""
    date data fecha datum day dia month mes time timestamp datetime survey visit flight voo cut
    corte harvest colheita cosecha epoca stage
""")
_CROP = word_set("crop cultura cultivo")
# Rows that differ only by these are meant to be averaged.
_REPLICATE = word_set("""
    rep reps replicate replica replication repeticao repeticion duplicate dup subsample subamostra
    submuestra core reading leitura lectura
""")
# A penetrometer has about this many depths, and a measurement differs between any two rows.
_MOST_LABELS = 100
# More dates or times than this are those of single readings, of which only the year counts.
_MOST_VISITS = 12
# A core is cut into at most this many layers, and a measured depth has more values.
_FEW_DEPTHS = 5
_CALENDAR = re.compile(r"(?<![\d:])(19|20)\d\d(?=[-/. T]|$)")
# Labels that part fewer than this share of the places mark duplicates, not a second survey.
_FEW_PARTED = 0.1

Pairs = Callable[[], tuple[Rows, Rows]]


def is_occasion(name: str) -> bool:
    """Whether a column's name is that of a year, a depth, a visit or its crop."""
    return bool((_YEAR | _DEPTH | _VISIT | _CROP) & {*name_words(name)})


def is_time(name: str) -> bool:
    """Whether a column's name is that of a year or a visit."""
    return bool((_YEAR | _VISIT) & {*name_words(name)})


def _is_year_or_depth(column: Column) -> bool:
    return bool((_YEAR | _DEPTH) & {*name_words(column.name)})


def pooled_occasions(
    columns: Sequence[Column], codes: Rows, rows: Rows, pairs: Pairs
) -> list[Column]:
    """The columns that name occasions, and differ among the rows that serve one place.

    `codes` number the groups of `rows` that are kept apart already. `pairs` gives each pair's
    place, and its row as a position in `rows`.
    """
    found, pairs = [], cache(pairs)
    named = [_coarse(column) for column in columns if is_occasion(column.name)]
    for column in sorted(named, key=lambda c: not _is_year_or_depth(c)):
        if (labels := _labels(column, rows)) is None:
            continue
        near, at = pairs()
        mixed = np.unique(near[_mixed(group_numbers([near, codes[at]]), labels[at])]).size
        if mixed > (0 if _is_certain(column, rows) else max(1, np.unique(near).size / 2)):
            found.append(column)
            codes = group_numbers([codes, labels])
    return found


def warn_of_pooling(
    found: Sequence[Column], dimensions: Dimensions, rows: Rows, *, polygons: bool = False
) -> None:
    """Name the columns that tell apart the rows that were averaged, or stacked polygons."""
    named, by = [], by_option(dimensions, found)
    for column in found:
        values = column.values[rows]
        labels = pd.unique(values[~absent(values)])
        ordered = map(str, labels[label_order(labels)])
        named.append(notices.phrase("campaign.occasions", column=column.name, labels=ordered))
    if any("coarsened" in column.attrs for column in found):
        remedy = notices.remedy("campaign.add_year")
    elif gaps := [column.name for column in found if absent(column.values[rows]).any()]:
        remedy = notices.remedy("campaign.fill_and_keep_apart", columns=gaps, by=by)
    else:
        remedy = notices.remedy("campaign.keep_apart", by=by)
    code = "campaign.polygons_pooled" if polygons else "campaign.rows_pooled"
    warn(notices.warning(code, columns=named).with_remedy(remedy))


def stacked(
    columns: Sequence[Column], dimensions: Dimensions, rows: Rows, places: Rows
) -> list[Column]:
    """The columns, of any name, whose labels are taken in turn by the rows that share a place.

    A design has few labels, and repeats none at a place before it has used them all.
    """
    pooled, found = group_numbers([places, dimensions.codes]), []
    least = max(2, _FEW_PARTED * (pooled.max(initial=0) + 1))
    if len(pooled) - pooled.max(initial=0) - 1 < least:
        columns = list(filter(_is_year_or_depth, columns))
    codes = {column: group_numbers([column.values[rows]]) for column in columns}
    for column in sorted(codes, key=lambda c: (not is_occasion(c.name), codes[c].max())):
        sizes, count = np.bincount(pooled), codes[column].max() + 1
        if count > np.bincount(places).max() + 1 or absent(column.values[rows]).any():
            continue
        finer = group_numbers([pooled, codes[column]])
        added = finer.max() + 1 - len(sizes)
        in_turn = added >= max(least, 0.9 * (np.minimum(sizes, count) - 1).sum())
        if in_turn or (added and _is_year_or_depth(column)):
            pooled = finer
            found += [] if _REPLICATE & {*name_words(column.name)} else [column]
    return found


def _mixed(groups: Rows, labels: Rows) -> NDArray[np.bool_]:
    """The members whose label is not that of the first in their group."""
    return np.asarray(labels != labels[np.unique(groups, return_index=True)[1]][groups])


def _labels(column: Column, rows: Rows) -> Rows | None:
    """A number for each row's occasion, unless the column is a measurement, such as a depth."""
    values = column.values[rows]
    # An empty cell says nothing, so it goes with the row above.
    codes = pd.Series(pd.factorize(values)[0]).mask(absent(values)).ffill().bfill()
    labels = group_numbers([codes.to_numpy()])
    count = labels.max(initial=0) + 1
    if not 1 < count <= _MOST_LABELS:
        return None
    if values.dtype.kind in "OUM" or _is_certain(column, rows):
        return labels
    if count > len(labels) / 2:
        return None
    if count <= _FEW_DEPTHS and _DEPTH & {*name_words(column.name)}:
        return labels
    # Occasions come one after another in a file, or in the same order at each place.
    steps = labels[:-1] * count + labels[1:]
    changes = steps[labels[:-1] != labels[1:]]
    in_turn = np.sort(np.bincount(changes))[-count:].sum() >= 0.8 * len(steps)
    return labels if len(changes) < count or in_turn else None


def _coarse(column: Column) -> Column:
    """The column, or the year of each row if it holds many dates or times."""
    if column.values.dtype.kind not in "OUM" or _is_year_or_depth(column):
        return column
    codes, times = pd.factorize(column.values)
    if len(times) <= _MOST_VISITS:
        return column
    if times.dtype.kind == "M":
        years = np.datetime_as_string(times, "Y").tolist()
    else:
        years = [found[0] if (found := _CALENDAR.search(time)) else "" for time in times]
    return replace(column, values=take(np.array(years, object), codes), attrs={"coarsened": 1})


def _is_certain(column: Column, rows: Rows) -> bool:
    """Whether two of its labels at one place are too many, as two calendar years are."""
    words, values = {*name_words(column.name)}, column.values[rows]
    if column.is_text:
        # Without figures, a depth may be a class of soil, such as "shallow".
        figures = any(map(str.isdigit, "".join(pd.unique(values))))
        return bool(words & _YEAR or (words & _DEPTH and figures))
    numbers = values[~absent(values)] if values.dtype.kind in "iuf" else np.zeros(1)
    return bool(words & _YEAR and ((numbers > 1900) & (numbers < 2200) & (numbers % 1 == 0)).all())
