"""What a summary and a report show of the likelihood-ratio tests."""

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.notices.names import heading
from geoxr.report.overviews import (
    Overview,
    Parts,
    label_evidence,
    pvalue_table,
)
from geoxr.report.parts import Section, Table, as_cell, columns, evidence
from geoxr.results import record
from geoxr.text import decimals, pvalue


def frame(ds: xr.Dataset) -> pd.DataFrame:
    return columns(ds, "lr_", "statistic df pvalue")


def section(ds: xr.Dataset) -> Section:
    rows, section = frame(ds), Section(notices.phrase("comparison.lr_test"))
    if len(rows):
        # The F tests hold their level better, so they give the finding if they have run.
        tested = rows["pvalue"].drop("all", errors="ignore").dropna()
        if len(tested) and "anova" not in record.present(ds):
            section.findings = [evidence(tested, "likelihood-ratio")]
        if section.findings and record.require(ds, "lr_test").get("crowded"):
            section.findings = [notices.finding("comparison.too_many_coefficients")]
        rows = rows.rename(columns={"pvalue": "p-value"}).rename_axis(index="term")
        rows = rows.rename(index={"all": as_cell(heading("all"))})
        formats = {"p-value": pvalue, "statistic": decimals(2)}
        section.tables = [Table.of(notices.phrase("comparison.lr_table"), rows, formats)]
    return section


def overview(parts: Parts, *, few: bool) -> Overview:
    pvalues = [frame(ds)["pvalue"] for _, ds in parts]
    if few or not (tables := list(pvalue_table(parts, pvalues))):
        return
    tables[0].header[:] = [heading("all") if each == "all" else each for each in tables[0].header]
    yield from tables
    if "anova" not in record.present(parts[0][1]):
        # The last test is of all the terms together.
        yield from label_evidence(parts, [own.iloc[:-1] for own in pvalues])
