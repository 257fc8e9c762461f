"""What a summary and a report show of the confidence intervals."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.report.parts import Section, Table, reference_levels
from geoxr.results import record
from geoxr.results.state import coefficient_labels, stored_options
from geoxr.results.units import length_unit
from geoxr.text import amount, joined, number, percent, span

_MOST_COEFFICIENTS = 20


def frame(ds: xr.Dataset) -> pd.DataFrame:
    model, estimate = stored_options(ds).model(), ds["interval_estimate"].to_numpy()
    covariance = model.covariance({}).at(estimate[-len(model.parameters) :])
    estimate = np.append(estimate, [covariance.practical_range, covariance.nugget_share])
    ends = np.vstack([ds[f"interval_{k}"] for k in ("bounds", "practical_range", "nugget_share")])
    names = pd.Index([*ds["parameter"].to_numpy(), "practical_range", "nugget_share"])
    rows = {"estimate": estimate, "lower": ends[:, 0], "upper": ends[:, 1]}
    return pd.DataFrame(rows, names.rename("parameter"))


def section(ds: xr.Dataset) -> Section:
    level, options = record.require(ds, "intervals")["options"]["level"], stored_options(ds)
    sure = "about " * (options.mixing == "site") + f"{100 * level:g}%"
    rows, section = frame(ds), Section("Confidence intervals")
    rows = rows[rows["lower"] < rows["upper"]]
    if rows.empty:
        return section
    reach, share = (ds[f"interval_{k}"].to_numpy() for k in ("practical_range", "nugget_share"))
    unit = length_unit(ds) or "coordinate units"
    parts = [_range_words(reach[0], reach[1], unit), _share_words(*share)]
    if any(parts):
        section.findings = [f"With {sure} confidence, {', and '.join(filter(None, parts))}."]
    if reach[0] == 0 and share[1] == 1:
        section.findings = [
            f"With {sure} confidence the data do not establish any spatial dependence, so they "
            "bound neither the practical range nor the nugget share."
        ]
    shown, coefficients = (
        rows.rename(columns={"lower": "from", "upper": "to"}),
        coefficient_labels(ds),
    )
    if len(rest := coefficients[_MOST_COEFFICIENTS:]) > 1:
        shown = shown.drop(index=rest)
        section.notes.append(f'table("intervals") has the other {len(rest):,} coefficients.')
    formats = dict.fromkeys(["from", "to"], lambda v: "no limit" if math.isinf(v) else number(v))
    section.tables = [Table.of(f"{sure.capitalize()} intervals, on REML", shown, formats)]
    own = rows.drop(index=coefficients, errors="ignore")
    if len(low := own.index[own["lower"] == 0].difference(["anisotropy_angle"], sort=False)):
        section.notes.append(f"The data cannot tell {joined(low)} from 0.")
    if len(high := rows.index[np.isinf(rows["upper"])]):
        section.notes.append(f"The data set no upper limit to {joined(high)}.")
    if len(low := rows.index[np.isinf(rows["lower"])]):
        section.notes.append(f"The data set no lower limit to {joined(low)}.")
    if "anisotropy_angle" in own.index and np.ptp(own.loc["anisotropy_angle"].iloc[1:]) > 179.99:
        section.notes.append("The data allow any direction of anisotropy.")
    section.notes += reference_levels(ds)
    return section


def _range_words(low: float, high: float, unit: str) -> str:
    if not low < high:
        return ""
    if high == math.inf:
        least = f"is at least {amount(low, unit)}, with no upper limit that the data can set"
        return f"the practical range {least if low else 'could be of any length'}"
    if low == 0:
        return f"the practical range is at most {amount(high, unit)}"
    return f"the practical range is {span(low, high, unit)}"


def _share_words(low: float, high: float) -> str:
    if not low < high:
        return ""
    if low == 0:
        return "the nugget share " + (
            f"is at most {percent(high)}" if high < 1 else "could be anything"
        )
    if high == 1:
        return f"the nugget share is at least {percent(low)}"
    return f"the nugget share is {' to '.join(dict.fromkeys([percent(low), percent(high)]))}"
