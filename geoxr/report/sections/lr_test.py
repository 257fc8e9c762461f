"""What a summary and a report show of the likelihood-ratio tests."""

import pandas as pd
import xarray as xr

from geoxr.report.parts import Section, Table, columns, evidence
from geoxr.results import record
from geoxr.text import decimals, pvalue


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "lr_", "statistic df pvalue")


def section(ds: xr.Dataset) -> Section:
    rows, section = frame(ds), Section("Likelihood-ratio tests")
    if len(rows):
        # The F tests hold their level better, so they have the word where there are any.
        tested = rows["pvalue"].drop("all", errors="ignore").dropna()
        if len(tested) and "anova" not in record.present(ds):
            section.findings = [evidence(tested, "likelihood-ratio")]
        if section.findings and record.require(ds, "lr_test").get("crowded"):
            section.findings = [
                "With so many coefficients, the likelihood-ratio tests cannot tell which terms "
                "matter; anova() can."
            ]
        rows = rows.rename(columns={"pvalue": "p-value"}).rename_axis(index="term")
        formats = {"p-value": pvalue, "statistic": decimals(2)}
        section.tables = [Table.of("Dropping each term, and all", rows, formats)]
    return section
