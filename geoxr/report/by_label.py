"""One section for a step that ran over extra dimensions."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.common import is_common
from geoxr.broadcast.labels.slices import Label
from geoxr.notices import Notice
from geoxr.notices.names import dimension
from geoxr.report import sections
from geoxr.report.overviews import Parts, overviews
from geoxr.report.parts import Cell, Section, Table

# Up to this many labels each get their own sentences and tables. More get a row each.
FEW = 3
# A step's own tables are put one below the other while they stay this short.
_MOST_ROWS = 150

_Said = list[tuple[Label, Notice]]


def section(ds: xr.Dataset, step: str, own: Callable[[xr.Dataset, str], Section]) -> Section:
    """The step's section for all labels, from the section that `own` gives for each."""
    parts = slices.required(ds, step)
    found = _of_labels(ds, step, parts, own)
    if add := getattr(sections.of(step), "add_across", None):
        add(found, parts)
    return found


def _of_labels(
    ds: xr.Dataset, step: str, parts: Parts, own: Callable[[xr.Dataset, str], Section]
) -> Section:
    if not parts[0][0].values:
        return own(parts[0][1], step)
    if is_common(parts[0][1], step):
        whole: Section = sections.of(step).common_section(parts)
        said = own(parts[0][1], step)
        whole.warnings, whole.notes = said.warnings, said.notes
        return whole
    found = [(label, own(part, step)) for label, part in parts]
    first, few = found[0][1], len(found) <= FEW
    tables, finding = overviews(step, parts, few=few)
    whole = Section(first.title, tables=tables)
    whole.findings, rest = _split(
        [(label, n) for label, each in found for n in each.findings], parts
    )
    if few:
        whole.findings += _paragraphs(rest)
    else:
        whole.findings += finding
        whole.notes += [] if tables else _paragraphs(rest)
    if not tables or (few and getattr(sections.of(step), "KEEPS_TABLES", False)):
        whole.tables += _stacked_tables(step, found, whole.notes)
    tabled = () if few else getattr(sections.of(step), "IN_OVERVIEW", ())
    notes = [(label, n) for label, each in found for n in each.notes if n.code not in tabled]
    common, rest = _split(notes, parts)
    whole.notes += common + (_paragraphs(rest) if few else slices.by_code(rest))
    warnings = ((label, notice) for label, each in found for notice in each.warnings)
    whole.warnings = failures(ds, step) + slices.by_code(warnings)
    return whole


def _split(pairs: _Said, parts: Parts) -> tuple[list[Notice], _Said]:
    """The notices that read the same for all of several labels, and the rest."""
    counts = Counter(str(notice) for _, notice in pairs)
    common = {str(n): n for _, n in pairs if counts[str(n)] >= max(len(parts), 2)}
    return list(common.values()), [pair for pair in pairs if str(pair[1]) not in common]


def _paragraphs(pairs: _Said) -> list[Notice]:
    """A paragraph for each label."""
    said: dict[Notice, list[Notice]] = {}
    for label, notice in pairs:
        said.setdefault(label.phrase, []).append(notice)
    return [notices.phrase("labels.paragraph", label=at, sentences=own) for at, own in said.items()]


def failures(ds: xr.Dataset, step: str) -> list[Notice]:
    """The warnings for labels that failed at this step, and not at one before it."""
    return slices.by_code(slices.new_failures(ds, step), partial(slices.failed, step))


def _stacked_tables(
    step: str, found: list[tuple[Label, Section]], notes: list[Notice]
) -> Iterator[Table]:
    """Tables with the same columns as one, with the labels in front. A caption may be a label's."""
    dims, groups = list(found[0][0].values), dict[tuple[object, ...], list[tuple[Label, Table]]]()
    for label, each in found:
        for at, table in enumerate(each.tables):
            groups.setdefault((at, *table.header), []).append((label, table))
    count = sum(len(table.rows) for group in groups.values() for _, table in group)
    if count > _MOST_ROWS and len(found) > FEW:
        notes.append(notices.note("summary.rows_in_table", count=count, step=step))
        return
    for group in groups.values():
        first = group[0][1]
        if len({str(table.caption) for _, table in group}) > 1 or len(group) == 1:
            for label, table in group:
                caption = notices.phrase(
                    "labels.caption", caption=table.caption, label=label.phrase
                )
                yield replace(table, caption=caption)
            continue
        rows: list[list[Cell]] = [
            [*label.texts, *row] for label, table in group for row in table.rows
        ]
        yield Table(
            first.caption,
            [*map(dimension, dims), *first.header],
            rows,
            [True] * len(dims) + first.words,
        )
