"""One section for a step that ran over extra dimensions."""

from collections.abc import Callable, Iterator

import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.common import is_common
from geoxr.broadcast.labels.slices import Label
from geoxr.report import sections
from geoxr.report.overviews import overviews
from geoxr.report.parts import Section, Table
from geoxr.text import counted

# Up to this many labels each get their own sentences and tables. More get a row each.
FEW = 3
# A step's own tables are put one below the other while they stay this short.
_MOST_ROWS = 150


def section(ds: xr.Dataset, step: str, own: Callable[[xr.Dataset, str], Section]) -> Section:
    """The step's section for all labels, from the section that `own` gives for each."""
    parts = slices.required(ds, step)
    if not parts[0][0].values:
        return own(parts[0][1], step)
    if is_common(parts[0][1], step):
        whole: Section = sections.of(step).common_section(parts)
        whole.warnings = own(parts[0][1], step).warnings
        return whole
    found = [(label, own(part, step)) for label, part in parts]
    first, few = found[0][1], len(found) <= FEW
    tables, finding = overviews(step, parts, few=few)
    whole = Section(first.title, tables=tables)
    findings = [(label, text) for label, each in found for text in each.findings]
    whole.findings = list(_said_of_all(findings, len(found)))
    rest = _sentences([pair for pair in findings if pair[1] not in whole.findings])
    if few:
        whole.findings += rest
    else:
        whole.findings += finding
        whole.notes += [] if tables else rest
    if not tables or (few and step == "fit"):
        whole.tables += _stacked_tables(step, found, whole.notes)
    notes = [(label, text) for label, each in found for text in each.notes]
    # The overview has the scores.
    notes = [pair for pair in notes if few or ", AIC " not in pair[1]]
    common = list(_said_of_all(notes, len(found)))
    notes = [pair for pair in notes if pair[1] not in common]
    whole.notes += common + (_sentences(notes) if few else _kinds("For ", notes))
    warnings = [(label, text) for label, each in found for text in each.warnings]
    whole.warnings = failures(ds, step)
    whole.warnings += _kinds("For ", warnings)
    return whole


def _said_of_all(pairs: list[tuple[Label, str]], count: int) -> Iterator[str]:
    texts = [text for _, text in pairs]
    return (text for text in dict.fromkeys(texts) if count > 1 and texts.count(text) >= count)


def _sentences(pairs: list[tuple[Label, str]]) -> list[str]:
    """A paragraph for each label."""
    texts: dict[str, list[str]] = {}
    for label, text in pairs:
        texts.setdefault(str(label), []).append(text)
    return [f"For {label}: {' '.join(own)}" for label, own in texts.items()]


def _kinds(opening: str, pairs: list[tuple[Label, str]]) -> list[str]:
    return [f"{opening}{which}{text}" for which, text in slices.by_kind(pairs)]


def failures(ds: xr.Dataset, step: str) -> list[str]:
    """The warnings for labels that failed at this step, and not at one before it."""
    found = []
    for label, reason in slices.failures(ds, step):
        part = slices.at(ds, label)
        if slices.first_failure(part, reason) == step:
            found.append((label, reason))
    if found and not found[0][0].values:
        return [f"{step}() failed for this label: {found[0][1]}"]
    return _kinds(f"{step}() failed for ", found)


def _stacked_tables(
    step: str, found: list[tuple[Label, Section]], notes: list[str]
) -> Iterator[Table]:
    """Tables with the same columns as one, with the labels in front. A caption may be a label's."""
    dims, groups = list(found[0][0].values), dict[tuple[object, ...], list[tuple[Label, Table]]]()
    for label, each in found:
        for at, table in enumerate(each.tables):
            groups.setdefault((at, *table.header), []).append((label, table))
    count = sum(len(table.rows) for group in groups.values() for _, table in group)
    if count > _MOST_ROWS and len(found) > FEW:
        notes.append(f'The {counted(count, "row")} of results are in ds.spatlm.table("{step}").')
        return
    for group in groups.values():
        first = group[0][1]
        if len({table.caption for _, table in group}) > 1 or len(group) == 1:
            for label, table in group:
                yield Table(f"{table.caption}, for {label}", table.header, table.rows, table.words)
            continue
        rows = [[*label.texts, *row] for label, table in group for row in table.rows]
        yield Table(first.caption, dims + first.header, rows, [True] * len(dims) + first.words)
