"""What a summary and a report show of a random term's BLUPs."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.plot import blups
from geoxr.report.cases import MOST_RESPONSES, Case
from geoxr.report.overviews import Overview, Parts, label_table
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results import record
from geoxr.results.blup_table import ranked
from geoxr.results.own_units import OwnUnits
from geoxr.results.ratios import kind_of, ratio_name, ratios, subject
from geoxr.results.state import State, stored_options
from geoxr.text import decimals

# Of more levels than the first number, a table shows the second number at each end.
_MOST_LEVELS, _ENDS = 60, 20
# So many levels are spoken of by name.
_LEADERS = 3
IN_OVERVIEW = ("blups.clear",)


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return ranked(ds)


def section(ds: xr.Dataset) -> Section:
    options, rows, state = record.require(ds, "blups")["options"], ranked(ds), State.of(ds)
    term, level, own = options["term"], 100 * options["level"], OwnUnits.of(ds, state)
    section = Section(notices.phrase("blups.title", term=term), [_finding(ds, own.name)])
    if not _varies(ds):
        return section
    above, below = (rows["lower"] > 0).sum(), (rows["upper"] < 0).sum()
    if own.transform.sign < 0:
        above, below = below, above
    section.notes.append(notices.note("blups.clear", above=above, below=below, level=level))
    section.notes.append(notices.note("blups.heritability"))
    if kind := kind_of(state.options):
        name = subject(state.options, own.name)
        section.notes.append(notices.note("ratios.blups", kind=kind, subject=name))
    elif own.transform:
        modelled = state.response(ds).name
        section.notes.append(notices.note("blups.medians", name=own.name, modelled=modelled))
    if len(rows) > _MOST_LEVELS:
        section.notes.append(notices.note("blups.middle_left_out", count=len(rows) - 2 * _ENDS))
        rows = pd.concat([rows.head(_ENDS), rows.tail(_ENDS)])
    rank = notices.phrase("blups.rank")
    names = {
        "rank": rank,
        "response": notices.phrase("blups.typical", transformed=bool(own.transform)),
        "estimate": notices.phrase("blups.effect"),
        "stderr": notices.phrase("comparison.standard_error"),
        "lower": notices.phrase("comparison.level_from", level=level),
        "upper": notices.phrase("blups.to"),
    }
    if kind:
        del names["stderr"]
        names |= {
            "response": notices.phrase("ratios.mean", kind=kind),
            "estimate": ratio_name(kind),
        }
        rows = rows.assign(
            **{k: ratios(rows[k].to_numpy()) for k in ("estimate", "lower", "upper")}
        )
    rows = rows[list(names)].rename(columns=names).rename_axis(index=term)
    section.tables = [
        Table.of(notices.phrase("blups.table"), rows, {rank: decimals(0)}, given=[term])
    ]
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    if _varies(ds):
        yield partial(blups.blups, ds), notices.phrase("blups.plot")


def headline(cases: list[Case]) -> list[Notice]:
    """Each label's leaders. Of many labels, the overview has them."""
    if len(cases) > MOST_RESPONSES:
        return []
    if len(cases) == 1:
        return [_finding(cases[0].ds, cases[0].own.name)]
    return [
        notices.finding(
            "blups.for_label", label=case.label.phrase, said=_finding(case.ds, case.own.name)
        )
        for case in cases
    ]


def overview(parts: Parts, *, few: bool) -> Overview:
    if few:
        return
    heritability, highest = notices.phrase("blups.heritability_column"), "blups.highest_column"
    rows = [
        {
            heritability: float(ds["blup_heritability"]),
            notices.phrase(highest): ", ".join(ranked(ds).index[: _LEADERS * _varies(ds)]),
        }
        for _, ds in parts
    ]
    formats = {heritability: decimals(2), notices.phrase(highest): str}
    yield label_table(notices.phrase("blups.overview"), parts, rows, formats)


def _varies(ds: xr.Dataset) -> bool:
    return bool(ds["blup_stderr"].any())


def _finding(ds: xr.Dataset, name: str) -> Notice:
    term, rows = record.require(ds, "blups")["options"]["term"], ranked(ds)
    if not _varies(ds):
        return notices.finding("blups.no_ranking", term=term, name=name)
    return notices.finding(
        "blups.ranking",
        count=len(rows),
        term=term,
        name=subject(stored_options(ds), name),
        best=rows.index[0],
        mean=(rows["response"].iloc[0], ds["blup_response"].attrs.get("units")),
        following=list(rows.index[1:_LEADERS]),
        heritability=float(ds["blup_heritability"]),
    )
