"""What a summary and a report show of the tests of the terms."""

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.report.parts import Section, Table, columns, degrees, evidence
from geoxr.results.state import State
from geoxr.text import decimals, pvalue


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "anova_", "f df denominator_df pvalue")


def section(ds: xr.Dataset) -> Section:
    rows, section = frame(ds), Section(notices.phrase("comparison.anova"))
    if len(rows):
        test = "approximate F" if State.of(ds).fitted.is_approximate else "F"
        if len(tested := rows["pvalue"].dropna()):
            section.findings = [evidence(tested, test)]
        df = notices.phrase("comparison.denominator_df")
        names = {"f": "F", "denominator_df": df, "pvalue": "p-value"}
        rows = rows.rename(columns=names).rename_axis(index="term")
        formats = {"F": decimals(2), df: degrees, "p-value": pvalue}
        section.tables = [Table.of(notices.phrase("comparison.anova_table"), rows, formats)]
    if "anova_random_pvalue" in ds:
        rows = columns(ds, "anova_random_", "statistic pvalue").rename_axis(index="term")
        rows = rows.rename(columns={"pvalue": "p-value"})
        formats = {"statistic": decimals(2), "p-value": pvalue}
        caption = notices.phrase("comparison.random_table")
        section.tables = [*section.tables, Table.of(caption, rows, formats)]
    return section
