"""Global influence, and comparing two fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import limits, notices
from geoxr.core.estimation.responses import marginal_of
from geoxr.core.refits.graph import deletions
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.record import variable
from geoxr.results.whole import Part
from geoxr.steps.request import Request, fitted_sites


def deletion(ds: xr.Dataset) -> xr.Dataset:
    """Refit without each site in turn, through dask."""
    ds = as_campaign(ds)
    part = Part.of(ds, "deletion")
    if (count := part.whole.field.n) > limits.DELETION_SITES:
        raise refusal("diagnostics.too_many_deletions", limit=limits.DELETION_SITES, count=count)
    state, found = part.state, part.once("deletions", lambda: deletions(part.whole))
    found, notes = part.own(found, rows=0, parameters=1), []
    if part.response is not None:
        found = np.array([_in_own_terms(part, part.response, row) for row in found])
        notes.append(notices.note("correlated.deletion"))
    rows = state.sample.spread(found.T)
    if (lost := np.isnan(rows[-1]) & state.sample.used).any():
        notes.append(notices.note("diagnostics.no_displacement", sites=ds["site"].to_numpy()[lost]))
    about = "approximate " if state.fitted.is_approximate else ""
    variables = {
        "deletion_estimate": variable(
            ("site", "parameter"), rows[:-2].T, "estimate without the site"
        ),
        "deletion_displacement": variable("site", rows[-2], f"{about}likelihood displacement"),
        "deletion_cook": variable("site", rows[-1], "Cook's distance for the coefficients"),
    }
    return record.attach(ds, "deletion", variables, {}, options={}, notes=notes)


def _in_own_terms(part: Part, response: int, outcome: Floats) -> Floats:
    """A deletion with a correlated label's own covariance, and Cook's distance for its trend."""
    own, p = part.state.fitted, part.state.fitted.field.p
    values, change = np.full(len(own.covariance.values), np.nan), outcome[:p] - own.estimate[:p]
    if not np.isnan(outcome[p:-2]).any():
        moved = replace(part.whole, covariance=part.whole.covariance.at(outcome[p:-2]))
        values = marginal_of(moved, response, own).covariance.values
    variance = own.estimate_covariance(observed=False)[:p, :p]
    scores = change / (errors := np.sqrt(variance.diagonal()))
    cook = scores @ np.linalg.solve(variance / np.outer(errors, errors), scores) / p
    return np.concatenate([outcome[:p], values, [outcome[-2], cook]])


def compare(ds: xr.Dataset, other: xr.Dataset) -> pd.DataFrame:
    """This fit's estimates (`before`) beside another's (`after`), with their relative change."""
    if not isinstance(other, xr.Dataset):
        raise refusal("diagnostics.compare_needs_fit")
    columns = {}
    for name, each in [("before", as_campaign(ds)), ("after", as_campaign(other))]:
        record.require(each, "fit")
        columns[name] = each["fit_estimate"].to_series()
    table = pd.concat(columns, axis=1, sort=False)
    change = table["after"] - table["before"]
    return table.assign(
        relative_change=(100 * change / table["before"].abs()).mask(change == 0, 0.0)
    )


def plan_obstacle(request: Request) -> Notice | None:
    if fitted_sites(request.ds) > (most := limits.DELETION_SITES):
        return notices.note("analysis.skipped_many_sites", step=request.step, most=most)
    return None
