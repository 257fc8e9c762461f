"""What a summary and a report show of the choice of a model."""

import pandas as pd
import xarray as xr

from geoxr import notices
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
