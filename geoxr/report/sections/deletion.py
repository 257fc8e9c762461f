"""What a summary and a report show of deletion."""

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.report.overviews import (
    Overview,
    Parts,
    label_table,
)
from geoxr.report.parts import MOST_ROWS, Section, columns, site_table, wide


def frame(ds: xr.Dataset) -> pd.DataFrame:
    parts = [columns(ds, "deletion_", "displacement cook"), wide(ds["deletion_estimate"])]
    return pd.concat(parts, axis=1)


def section(ds: xr.Dataset) -> Section:
    rows = frame(ds).iloc[:, :2].dropna().nlargest(MOST_ROWS // 2, "displacement")
    return Section(
        notices.phrase("validation.deletion"),
        [notices.finding("validation.largest_displacement", site=site) for site in rows.index[:1]],
        [site_table(ds, notices.phrase("validation.deletion_table"), rows)],
    )


def overview(parts: Parts, *, few: bool) -> Overview:
    if few:
        return
    largest = (ds["deletion_displacement"].to_series().nlargest(1) for _, ds in parts)
    site, size = notices.phrase("overview.site"), notices.phrase("overview.displacement")
    rows = [{site: str(own.index[0]), size: own.iloc[0]} for own in largest]
    yield label_table(notices.phrase("overview.largest_deletion"), parts, rows)
