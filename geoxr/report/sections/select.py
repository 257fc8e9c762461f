"""What a summary and a report show of the choice of a model."""

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.report.overviews import (
    Overview,
    Parts,
    Row,
    label_table,
)
from geoxr.report.parts import Section, Table, columns, wide
from geoxr.results import record
from geoxr.text import decimals

_MOST_CANDIDATES = 40


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return wide(ds["select_score"]).join(columns(ds, "select_", "rank approximate reason"))


def section(ds: xr.Dataset) -> Section:
    criterion = record.require(ds, "select")["options"]["criterion"]
    rows = frame(ds)
    failed, rows = rows[rows["rank"] == 0], rows[rows["rank"] > 0].sort_values("rank")
    by = notices.phrase("estimates.criterion", name=criterion)
    best = notices.finding("estimates.best", count=len(rows), name=rows.index[0], criterion=by)
    shown = rows.drop(columns=["rank", "reason"]).head(_MOST_CANDIDATES)
    if not rows["approximate"].any():
        shown = shown.drop(columns="approximate")
    caption = notices.phrase(
        "estimates.candidates", count=len(shown), all_shown=len(shown) == len(rows)
    )
    table = Table.of(caption, shown, dict.fromkeys(["loglik", "aic", "bic"], decimals(2)))
    notes = [
        notices.note("estimates.failed", name=name, reason=reason)
        for name, reason in failed["reason"].items()
    ]
    return Section(notices.phrase("estimates.selection"), [best], [table], notes)


def overview(parts: Parts, *, few: bool) -> Overview:
    criterion = record.require(parts[0][1], "select")["options"]["criterion"]
    rows, second = list[Row](), notices.phrase("overview.second_score", criterion=criterion)
    for _, ds in parts:
        ranked = frame(ds).query("rank > 0").sort_values("rank")[criterion]
        rows.append({notices.phrase("overview.best"): ranked.index[0], criterion: ranked.iloc[0]})
        if len(ranked) > 1:
            rows[-1] |= {notices.phrase("overview.second"): ranked.index[1], second: ranked.iloc[1]}
    scores = [criterion, second] if criterion in ("loglik", "aic", "bic") else []
    yield label_table(
        notices.phrase("overview.best_candidates"), parts, rows, dict.fromkeys(scores, decimals(2))
    )
