"""What a summary and a report show of the choice of a model."""

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices import Notice
from geoxr.notices.names import candidate, heading
from geoxr.report.overviews import (
    Overview,
    Parts,
    Row,
    label_table,
)
from geoxr.report.parts import Section, Table, as_cell, columns, wide
from geoxr.results import record
from geoxr.text import decimals

_MOST_CANDIDATES = 40


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return wide(ds["select_score"]).join(columns(ds, "select_", "rank approximate reason"))


def section(ds: xr.Dataset) -> Section:
    stored, rows = record.require(ds, "select"), frame(ds)
    criterion = stored["options"]["criterion"]
    failed, rows = rows[rows["rank"] == 0], rows[rows["rank"] > 0].sort_values("rank")
    by = notices.phrase("estimates.criterion", name=criterion)
    best = notices.finding(
        "estimates.best", count=len(rows), name=candidate(rows.index[0]), criterion=by
    )
    shown = rows.drop(columns=["rank", "reason"]).head(_MOST_CANDIDATES)
    if not rows["approximate"].any():
        shown = shown.drop(columns="approximate")
    caption = notices.phrase(
        "estimates.candidates", count=len(shown), all_shown=len(shown) == len(rows)
    )
    table = Table.of(caption, shown, dict.fromkeys(["loglik", "aic", "bic"], decimals(2)))
    # An older archive has the reasons' English text alone.
    reasons = {name: Notice.restored(each) for name, each in stored.get("reasons", {}).items()}
    notes = [
        notices.note("estimates.failed", name=candidate(name), reason=reasons.get(name, text))
        for name, text in failed["reason"].items()
    ]
    return Section(notices.phrase("estimates.selection"), [best], [table], notes)


def overview(parts: Parts, *, few: bool) -> Overview:
    criterion = record.require(parts[0][1], "select")["options"]["criterion"]
    rows, second = (
        list[Row](),
        notices.phrase("overview.second_score", criterion=heading(criterion)),
    )
    for _, ds in parts:
        ranked = frame(ds).query("rank > 0").sort_values("rank")[criterion]
        rows.append(
            {
                notices.phrase("overview.best"): as_cell(candidate(ranked.index[0])),
                criterion: ranked.iloc[0],
            }
        )
        if len(ranked) > 1:
            rows[-1] |= {
                notices.phrase("overview.second"): as_cell(candidate(ranked.index[1])),
                second: ranked.iloc[1],
            }
    scores = [criterion, second] if criterion in ("loglik", "aic", "bic") else []
    yield label_table(
        notices.phrase("overview.best_candidates"), parts, rows, dict.fromkeys(scores, decimals(2))
    )
