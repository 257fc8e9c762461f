"""The samples to re-check, each with the coordinates by which to find it again."""

import numpy as np

from geoxr import notices
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.report.cases import Case
from geoxr.report.explorer.content import Content
from geoxr.report.explorer.frame import Frame, in_degrees
from geoxr.report.explorer.layers import View, with_units
from geoxr.report.parts import Cell, SiteLabel, Table
from geoxr.text import Numeral

# Rows for all the labels together. Each takes about 200 bytes of the page.
_MOST_ROWS = 1000


def recheck_tables(cases: list[Case], content: Content) -> list[tuple[Table, Notice | None] | None]:
    """Each label's table, if it has such samples, with a note if the table cannot hold them all."""
    most = _MOST_ROWS // max(sum(bool(case.suspects) for case in cases), 1)
    return [
        _table(case, view, content.frame, most) if case.suspects else None
        for case, view in zip(cases, content.views, strict=True)
    ]


def _table(case: Case, view: View, frame: Frame, most: int) -> tuple[Table, Notice | None]:
    ds, suspects = case.ds, case.suspects or []
    sites = suspects[:most]
    rows = ds.get_index("site").get_indexer(sites)
    points = np.column_stack([ds["x"], ds["y"]])[rows]
    measured = view.samples["measured"]
    name = with_units(notices.phrase("explorer.measured", name=view.name), view.units)
    columns: list[tuple[Cell, Floats, int]] = [
        (name, measured.array[rows], view.decimals_of(measured))
    ]
    if (degrees := in_degrees(ds, points)) is not None:
        columns += [
            (notices.phrase("first_page.latitude"), degrees[:, 1], frame.degree_decimals),
            (notices.phrase("first_page.longitude"), degrees[:, 0], frame.degree_decimals),
        ]
    columns += [(axis, points[:, at], frame.decimals) for at, axis in enumerate("xy")]
    header: list[Cell] = [notices.phrase("first_page.sample")]
    cells: list[list[Cell]] = [[SiteLabel(site)] for site in sites]
    for heading, values, decimals in columns:
        header.append(heading)
        for row, value in zip(cells, values, strict=True):
            row.append(Numeral(f"{value:.{decimals}f}") if np.isfinite(value) else "")
    words = [True] + [False] * (len(header) - 1)
    caption = notices.phrase("first_page.recheck")
    if case.label.values:
        caption = notices.phrase("labels.caption", caption=caption, label=case.label.phrase)
    table = Table(caption, header, cells, words)
    total = len(suspects)
    rest = notices.note("first_page.recheck_rest", count=len(sites), total=total)
    return table, rest if total > len(sites) else None
