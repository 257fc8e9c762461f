"""What a summary and a report show of deletion."""

import pandas as pd
import xarray as xr

from geoxr.report.parts import MOST_ROWS, Section, columns, site_table, wide


def frame(ds: xr.Dataset) -> pd.DataFrame:
    parts = [columns(ds, "deletion_", "displacement cook"), wide(ds["deletion_estimate"])]
    return pd.concat(parts, axis=1)


def section(ds: xr.Dataset) -> Section:
    rows = frame(ds).iloc[:, :2].dropna().nlargest(MOST_ROWS // 2, "displacement")
    return Section(
        "Deletion",
        [f"Deleting site {site} moves the fit the most." for site in rows.index[:1]],
        [site_table(ds, "The sites whose deletion moves the fit the most", rows)],
    )
