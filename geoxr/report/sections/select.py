"""What a summary and a report show of the choice of a model."""

import pandas as pd
import xarray as xr

from geoxr.report.parts import Section, Table, columns, wide
from geoxr.results import record
from geoxr.text import counted, decimals

_MOST_CANDIDATES = 40
_CRITERIA = {
    "loglik": "log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "crv": "CrV",
    "trace": "the trace criterion",
    "rmse": "cross-validation RMSE",
    "trimmed_rmse": "trimmed cross-validation RMSE",
}


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return wide(ds["select_score"]).join(columns(ds, "select_", "rank approximate reason"))


def section(ds: xr.Dataset) -> Section:
    criterion = record.require(ds, "select")["options"]["criterion"]
    rows = frame(ds)
    failed, rows = rows[rows["rank"] == 0], rows[rows["rank"] > 0].sort_values("rank")
    section = Section("Model selection")
    section.findings = [
        f'Of {counted(len(rows), "candidate model")}, "{rows.index[0]}" is the best by '
        f"{_CRITERIA.get(criterion, criterion)}."
    ]
    shown = rows.drop(
        columns=["rank", "reason"] + ["approximate"] * (not rows["approximate"].any())
    )
    formats = dict.fromkeys(["loglik", "aic", "bic"], decimals(2))
    caption = "Candidates" if len(rows) <= _MOST_CANDIDATES else f"The best {_MOST_CANDIDATES}"
    section.tables = [Table.of(f"{caption}, best first", shown.head(_MOST_CANDIDATES), formats)]
    section.notes = [f"{name} failed: {reason}" for name, reason in failed["reason"].items()]
    return section
