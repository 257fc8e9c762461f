"""All that geoxr says of a Dataset, as a table."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.common import is_common
from geoxr.broadcast.labels.slices import Label
from geoxr.catalog import STEPS
from geoxr.notices import Notice, Wording
from geoxr.report import by_label
from geoxr.report.findings import findings
from geoxr.report.summary import label_section
from geoxr.results import record
from geoxr.results.memory import remembering

_COLUMNS = ["step", "code", "severity", "text"]
_FINDINGS = "findings"
_NO_LABEL = Label({}, {})


def notice_table(ds: xr.Dataset, wording: Wording) -> pd.DataFrame:
    """A row for each notice of each step and label, and then for each of the overall findings.

    The index has the labels first. A row that is not of one label has no value there.
    """
    with remembering():
        said = [(label, step, each) for step in STEPS for label, each in _of_step(ds, step)]
        # The findings' warnings are those of the steps over again.
        topics = findings(ds).topics.values()
        said += [(_NO_LABEL, _FINDINGS, each) for topic in topics for each in topic]
    rows = [(label, step, each) for label, step, first in said for each in _with_remedies(first)]
    plain = replace(wording, register="plain")
    cells = [
        (step, each.code, each.severity, (plain if step == _FINDINGS else wording).text(each))
        for _, step, each in rows
    ]
    frame = pd.DataFrame(cells, columns=_COLUMNS)
    if dims := slices.dims_of(ds, *STEPS):
        levels = [
            pd.Index([label.values.get(dim) for label, _, _ in rows], dtype=object) for dim in dims
        ]
        frame.index = pd.MultiIndex.from_arrays([*levels, frame.index], names=[*dims, None])
    return frame


def _of_step(ds: xr.Dataset, step: str) -> Iterator[tuple[Label, Notice]]:
    for label, reason in slices.new_failures(ds, step):
        yield label, slices.failed(step, slices.named([label]), reason)
    parts = slices.required(ds, step) if step in record.present(ds) else []
    if parts and is_common(parts[0][1], step):
        found = [(_NO_LABEL, by_label.section(ds, step, label_section))]
    else:
        found = [(label, label_section(part, step)) for label, part in parts]
    for label, section in found:
        for notice in (*section.warnings, *section.findings, *section.notes):
            yield label, notice


def _with_remedies(notice: Notice | None) -> Iterator[Notice]:
    while notice is not None:
        yield notice
        notice = notice.remedy
