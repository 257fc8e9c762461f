"""Descriptive statistics."""

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.core import moments
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.limits import censoring_variable, counted, known_censoring
from geoxr.intake.columns import measurements
from geoxr.results import record
from geoxr.results.record import labels, variable


def describe(ds: xr.Dataset) -> xr.Dataset:
    """Describe each numeric measurement: its statistics, boxplot outliers and correlations."""
    ds = as_campaign(ds)
    names = [name for name in measurements(ds) if ds[name].dtype.kind in "iuf"]
    if not names:
        raise refusal("diagnostics.nothing_to_describe")
    values = np.array([ds[name].to_numpy() for name in names], dtype=np.float64)
    infinite = [name for name, row in zip(names, values, strict=True) if np.isinf(row).any()]
    values[np.isinf(values)] = np.nan
    table = pd.DataFrame([moments.summarize(row) for row in values])
    outliers = moments.boxplot_outliers(values, table[["q1"]].to_numpy(), table[["q3"]].to_numpy())
    rows, columns = "describe_variable", "describe_variable_2"
    variables = {
        "describe_summary": variable(
            (rows, "describe_statistic"), table.to_numpy(), "descriptive statistics"
        ),
        "describe_outlier": variable((rows, "site"), outliers, "value is a boxplot outlier"),
        "describe_correlation": variable(
            (rows, columns), pd.DataFrame(values.T).corr().to_numpy(), "Pearson correlation"
        ),
    }
    coords = labels(
        describe_variable=(names, "variable"),
        describe_variable_2=(names, "variable"),
        describe_statistic=(list(table.columns), "statistic"),
    )
    warnings = [notices.caution("diagnostics.infinite_values", names=infinite)] if infinite else []
    limited = {name: s for name in names if (s := known_censoring(ds, name)) is not None}
    notes = [note for name, s in limited.items() for note in counted(name, ds[name].to_numpy(), s)]
    notes += [notices.note("detection.statistics", columns=list(limited))] if limited else []
    marks = filter(None, (censoring_variable(ds, name) for name in limited))
    stamp = record.fingerprint(ds, [*names, *marks])
    return record.attach(
        ds, "describe", variables, coords, options={}, notes=notes, warnings=warnings, **stamp
    )
