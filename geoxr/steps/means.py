"""Adjusted means of a factor's levels, and their differences."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from geoxr import arguments
from geoxr.core.inference.comparisons import ADJUSTMENTS, adjusted, letters
from geoxr.core.inference.contrasts import Trend
from geoxr.core.inference.restricted import is_adrift
from geoxr.formula.design import Design
from geoxr.formula.margins import factors_named, margins
from geoxr.intake.campaign import as_campaign
from geoxr.results import record
from geoxr.results.own_units import require_digits
from geoxr.results.record import labels, variable
from geoxr.results.restricted import remembered, restricted_fit, restricted_notes
from geoxr.results.state import State
from geoxr.steps.messages.evidence import site_wise_warnings
from geoxr.steps.messages.strips import strip_warnings
from geoxr.text import joined


def means(
    ds: xr.Dataset, factor: str, *, level: float = 0.95, adjust: str | None = "tukey"
) -> xr.Dataset:
    """Each level's adjusted mean, every difference between two, and letters that group them.

    Other factors are averaged with equal weights, and covariates are held at their means. Like
    `anova`, this rests on REML and on Satterthwaite's degrees of freedom.

    Parameters
    ----------
    factor
        A factor of the formula, by its column or as it is written there. ``"variety:nitrogen"``
        gives every combination of two.
    level
        The confidence of the intervals. Levels that share no letter differ at 1 − `level`.
    adjust
        How the p-values allow for the number of pairs: ``"tukey"``, ``"holm"`` or ``"none"``.

    Examples
    --------
    >>> import geoxr
    >>> trial = geoxr.datasets.load("wheat").spatlm.fit("yield ~ variety")
    >>> trial.spatlm.means("variety").means_estimate.idxmax().item()
    'BUCKSKIN'
    """
    ds, level = as_campaign(ds), arguments.number("level", level, 0, 1)
    adjust = arguments.choice("adjust", "none" if adjust is None else adjust, ADJUSTMENTS)
    state = State.of(ds)
    require_digits(state)
    sample, response = state.sample, state.response(ds)
    chosen = factors_named(sample.design, sample.formula, factor)
    names, rows = margins(sample.design, sample.data, chosen)
    name = ":".join(sample.design.factors[k].expression.label for k in chosen)
    with state.blas():
        fitted = restricted_fit(ds, state)
        trend = Trend.of(fitted)
        each, pairs = trend.of_rows(rows), trend.of_pairs(rows)
        pvalue = adjusted(pairs, adjust)
        groups = letters(each.value, pvalue < 1 - level)
    about, units = "approximate " if state.fitted.sites else "", response.units
    one, two = "means_level", ("means_level", "means_level_2")
    variables = {
        "means_estimate": variable(
            one, each.value, f"adjusted mean of {response.name}", units=units
        ),
        "means_stderr": variable(one, each.stderr, f"{about}standard error", units=units),
        "means_df": variable(one, each.df, "degrees of freedom"),
        "means_group": variable(one, groups, "levels that share a letter do not differ"),
        "means_difference": variable(two, pairs.value, "first level less second", units=units),
        "means_difference_stderr": variable(
            two,
            np.nan_to_num(pairs.stderr),
            f"{about}standard error of the difference",
            units=units,
        ),
        "means_difference_df": variable(two, pairs.df, "degrees of freedom of the difference"),
        "means_pvalue": variable(two, pvalue, f"{about}p-value of the difference ({adjust})"),
    }
    coords = labels(means_level=(names, name), means_level_2=(names, name))
    notes = [*_notes(sample.design, chosen, name), *restricted_notes(state)]
    if adrift := is_adrift(fitted):
        notes.append(
            "The range runs to its upper bound, so the means share a huge variance, and only their "
            "differences are meaningful."
        )
    options = {"factor": name, "level": level, "adjust": adjust}
    details = {"notes": notes, "adrift": adrift, **remembered(fitted)}
    details["warnings"] = strip_warnings(ds, sample, chosen) + site_wise_warnings(state.fitted)
    return record.attach(ds, "means", variables, coords, options=options, **details)


def _notes(design: Design, chosen: list[int], name: str) -> Iterator[str]:
    terms = [{k for k, _ in pieces} for pieces in design.pieces]
    partners = {k for term in terms if term & set(chosen) for k in term} - set(chosen)
    if partners:
        others = joined(design.factors[k].expression.label for k in sorted(partners))
        yield (
            f"The formula lets the effect of {name} depend on {others}, so these means may hide "
            "differences that change with it."
        )
