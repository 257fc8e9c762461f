"""What a summary and a report show of the F tests."""

import pandas as pd
import xarray as xr

from geoxr.report.parts import Section, Table, columns, degrees, evidence
from geoxr.results.state import stored_options
from geoxr.text import decimals, pvalue


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "anova_", "f df denominator_df pvalue")


def section(ds: xr.Dataset) -> Section:
    rows, section = frame(ds), Section("Tests of the terms")
    if len(rows):
        about = "approximate " * (stored_options(ds).mixing == "site")
        if len(tested := rows["pvalue"].dropna()):
            section.findings = [evidence(tested, f"{about}F")]
        names = {"f": "F", "denominator_df": "denominator df", "pvalue": "p-value"}
        rows = rows.rename(columns=names).rename_axis(index="term")
        formats = {"F": decimals(2), "denominator df": degrees, "p-value": pvalue}
        section.tables = [Table.of("Each term given the others, on REML", rows, formats)]
    return section
