"""What a summary and a report show of the confidence intervals."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.notices.names import parameter
from geoxr.report.parts import Section, Table, reference_levels
from geoxr.results import record
from geoxr.results.state import State, coefficient_labels, stored_options
from geoxr.results.units import length_unit
from geoxr.text import number

_MOST_COEFFICIENTS = 20


def frame(ds: xr.Dataset) -> pd.DataFrame:
    model, estimate = stored_options(ds).model(), ds["interval_estimate"].to_numpy()
    covariance = model.covariance({}).at(estimate[-len(model.parameters) :])
    estimate = np.append(estimate, [covariance.practical_range, covariance.nugget_share])
    ends = np.vstack([ds[f"interval_{k}"] for k in ("bounds", "practical_range", "nugget_share")])
    names = pd.Index([*ds["parameter"].to_numpy(), "practical_range", "nugget_share"])
    rows = {"estimate": estimate, "lower": ends[:, 0], "upper": ends[:, 1]}
    table = pd.DataFrame(rows, names.rename("parameter"))
    # A model with no distances has no range, and grounds have no common one, nor a common share.
    absent = ["practical_range"] if model.grounds or not covariance.structures else []
    # A count has noise of its own, which the share leaves out.
    return table.drop(absent + ["nugget_share"] * bool(model.grounds or stored_options(ds).counts))


def section(ds: xr.Dataset) -> Section:
    level, options = record.require(ds, "intervals")["options"]["level"], stored_options(ds)
    how = {"level": 100 * level, "approximate": State.of(ds).fitted.is_approximate}
    rows, section = frame(ds), Section(notices.phrase("confidence.intervals"))
    rows = rows[rows["lower"] < rows["upper"]]
    if rows.empty:
        return section
    section.findings = _findings(ds, notices.phrase("confidence.level", **how))
    shown = rows.rename(columns={"lower": "from", "upper": "to"})
    coefficients, unlimited = coefficient_labels(ds), notices.phrase("confidence.no_limit")
    if len(rest := coefficients[_MOST_COEFFICIENTS:]) > 1:
        shown = shown.drop(index=rest)
        section.notes.append(notices.note("confidence.other_coefficients", count=len(rest)))
    formats = dict.fromkeys(["from", "to"], lambda v: unlimited if math.isinf(v) else number(v))
    section.tables = [Table.of(notices.phrase("confidence.intervals_table", **how), shown, formats)]
    own = rows.drop(index=coefficients, errors="ignore")
    angles = [each.name for each in options.model().parameters if each.scale == "angle"]
    if len(low := own.index[own["lower"] == 0].difference(angles, sort=False)):
        section.notes.append(notices.note("confidence.maybe_zero", names=map(parameter, low)))
    if len(high := rows.index[np.isinf(rows["upper"])]):
        section.notes.append(notices.note("confidence.no_upper_limit", names=map(parameter, high)))
    if len(low := rows.index[np.isinf(rows["lower"])]):
        section.notes.append(notices.note("confidence.no_lower_limit", names=map(parameter, low)))
    if angles and ((own["upper"] - own["lower"]).reindex(angles) > 179.99).all():
        section.notes.append(notices.note("confidence.any_direction"))
    section.notes += reference_levels(ds)
    return section


def _findings(ds: xr.Dataset, confidence: Notice) -> list[Notice]:
    """What the intervals say of the practical range and the nugget share."""
    reach, share = (ds[f"interval_{k}"].to_numpy() for k in ("practical_range", "nugget_share"))
    if reach[0] == 0 and share[1] == 1:
        return [notices.finding("confidence.no_dependence", confidence=confidence)]
    said = {}
    if reach[0] < reach[1]:
        unit = length_unit(ds) or notices.phrase("estimates.coordinate_units")
        ends = {"low": (reach[0], unit), "high": (reach[1], unit), "ends": (*reach, unit)}
        said["range"] = notices.phrase("confidence.range", limits=_limits(reach, math.inf), **ends)
    if share[0] < share[1] and not stored_options(ds).counts:
        ends = {"low": share[0], "high": share[1], "ends": (*share, None)}
        said["share"] = notices.phrase("confidence.share", limits=_limits(share, 1), **ends)
    if len(said) == 2:
        return [notices.finding("confidence.both_bounded", confidence=confidence, **said)]
    return [
        notices.finding("confidence.one_bounded", confidence=confidence, statement=each)
        for each in said.values()
    ]


def _limits(ends: Floats, most: float) -> str:
    """Which ends of an interval the data set, for a quantity that runs from 0 to `most`."""
    if ends[0] > 0:
        return "both" if ends[1] < most else "lower"
    return "upper" if ends[1] < most else "neither"
