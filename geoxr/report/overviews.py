"""Tables with a row for each label of the extra dimensions, and what they come to in a sentence.

A step's section module may have `overview(parts, *, few)`, which gives its tables and findings.
With `few` labels it gives none where the step's own tables say more in as little room. A step that
has no such function gets an overview from its table, where that is small.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels.slices import RESPONSE, Label, named
from geoxr.notices import Notice
from geoxr.notices.names import parameter
from geoxr.report import sections
from geoxr.report.parts import Cell, Table, as_cell
from geoxr.text import Numeral, pvalue, told_apart

Parts: TypeAlias = Sequence[tuple[Label, xr.Dataset]]
Overview: TypeAlias = Iterator[Table | Notice]
Row: TypeAlias = dict[Any, Any]
# More columns of results than this do not fit a page.
MOST_COLUMNS = 8


def overviews(step: str, parts: Parts, *, few: bool) -> tuple[list[Table], list[Notice]]:
    """A step's tables with a row for each label, and its findings."""
    shown = sections.of(step)
    if hasattr(shown, "overview"):
        found = list(shown.overview(parts, few=few))
    else:
        found = [] if few else list(_from_frames(parts, [shown.frame(ds) for _, ds in parts]))
    tables = [each for each in found if isinstance(each, Table)]
    return tables, [each for each in found if isinstance(each, Notice)]


def label_table(
    caption: Notice,
    parts: Parts,
    rows: Sequence[Row],
    formats: Mapping[Any, Callable[[Any], Cell]] | None = None,
    *,
    given: Collection[Any] = (),
) -> Table:
    """A row for each label, less the columns that are empty. The user named those `given`."""
    index = pd.MultiIndex.from_tuples(
        [tuple(label.texts) for label, _ in parts], names=list(parts[0][0].values)
    )
    frame = pd.DataFrame(rows, index)
    frame = frame.loc[:, (frame.notna() & frame.ne("")).any()]
    dims = set(index.names) - {RESPONSE}
    return Table.of(caption, frame, formats, given={*given, *dims})


def pvalue_table(parts: Parts, pvalues: Sequence[pd.Series]) -> Iterator[Table]:
    """A column for each term, if they fit."""
    rows = [own.rename(str).to_dict() for own in pvalues]
    formats = {name: pvalue for row in rows for name in row}
    if 0 < len(formats) <= MOST_COLUMNS:
        yield label_table(notices.phrase("overview.pvalues"), parts, rows, formats, given=formats)


def label_evidence(
    parts: Parts, pvalues: Sequence[pd.Series], *, wald: bool = False
) -> Iterator[Notice]:
    """The finding that says for which labels each term matters, if the terms are few."""
    frame = pd.DataFrame(list(pvalues)).reset_index(drop=True)
    if not 0 < len(frame.columns) <= MOST_COLUMNS:
        return
    clauses = []
    for term, column in frame.items():
        clear = [parts[at][0] for at in np.flatnonzero(column < 0.05).tolist()]
        if 0 < len(clear) < len(parts):
            clauses.append(notices.phrase("overview.for_some", term=term, labels=named(clear)))
        else:
            code = "overview.for_all" if clear else "overview.for_none"
            clauses.append(notices.phrase(code, term=term))
    terms = reduce(lambda a, b: notices.phrase("overview.clauses", first=a, rest=b), clauses)
    yield notices.finding("overview.evidence", terms=terms, wald=wald)


def interval_row(frame: pd.DataFrame) -> Row:
    """Each interval of a table as one cell."""
    row: Row = {}
    for name, limits in frame[["lower", "upper"]].dropna().iterrows():
        low, high = (Numeral(end.replace("inf", "∞")) for end in told_apart(limits))
        span = notices.phrase("common.span", low=low, high=high)
        key = parameter(name) if frame.index.name == "parameter" else str(name)
        row[as_cell(key)] = as_cell(low) if low == high else span
    return row


def _from_frames(parts: Parts, frames: list[pd.DataFrame]) -> Overview:
    """Each label's short table as one row: its p-values, its intervals, or all of it."""
    names = list(dict.fromkeys(name for frame in frames for name in frame.index))
    if not 0 < len(names) <= MOST_COLUMNS or frames[0].index.nlevels > 1:
        return
    columns = set(frames[0].columns)
    if "pvalue" in columns:
        pvalues = [frame["pvalue"].rename(str) for frame in frames]
        yield from pvalue_table(parts, pvalues)
        yield from label_evidence(parts, pvalues)
    elif {"lower", "upper"} <= columns and len(names) > 1:
        rows = list(map(interval_row, frames))
        yield label_table(notices.phrase("overview.intervals"), parts, rows)
    elif len(names) == 1:
        name = Numeral(names[0]) if isinstance(names[0], float) else str(names[0]).capitalize()
        caption = notices.phrase(
            "overview.whole_map" if name == "All" else "overview.name", name=name
        )
        yield label_table(caption, parts, [frame.iloc[0].to_dict() for frame in frames])
