"""Adjusted means of a factor's levels, and their differences."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.inference.comparisons import ADJUSTMENTS, adjusted, letters
from geoxr.core.inference.restricted import range_at_upper_bound
from geoxr.core.model.field import Field
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.formula.design import Design
from geoxr.formula.margins import Margins, factors_named, margins
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.own_units import OwnUnits, require_digits
from geoxr.results.ratios import WayBack, kind_of, latent_spread, ratios
from geoxr.results.record import labels, variable
from geoxr.results.whole import Part
from geoxr.steps.messages.evidence import site_wise_warnings, wide_interval_warnings
from geoxr.steps.messages.strips import strip_warnings
from geoxr.steps.request import Request
from geoxr.steps.restricted import (
    own_fit,
    own_trend,
    remembered,
    restricted_notes,
    restricted_whole,
)


def means(
    ds: xr.Dataset, factor: str, *, level: float = 0.95, adjust: str | None = "tukey"
) -> xr.Dataset:
    """Each level's adjusted mean, every difference between two, and letters that group them."""
    ds, level = as_campaign(ds), arguments.number("level", level, 0, 1)
    adjust = arguments.choice("adjust", "none" if adjust is None else adjust, ADJUSTMENTS)
    part = Part.linked(ds, "means")
    state = part.state
    require_digits(state)
    sample, response = state.sample, state.response(ds)
    chosen = factors_named(sample.design, sample.formula, factor)
    found = margins(sample.design, sample.data, chosen)
    names, rows = found.names, found.rows
    name = ":".join(sample.design.factors[k].expression.label for k in chosen)
    warnings = list(_aliasing_warnings(sample.design, chosen, name, found))
    with part.blas():
        whole = part.once("REML", lambda: restricted_whole(ds, part))
        fitted, trend = own_fit(part, whole), own_trend(part, whole)
        each, pairs = trend.of_rows(rows), trend.of_pairs(rows)
        pvalue = adjusted(pairs, adjust)
        own = OwnUnits.of(ds, state)
        groups = letters(own.transform.sign * each.value, pvalue < 1 - level)
    about, units = "approximate " if state.fitted.is_approximate else "", response.units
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
    notes = [*_notes(sample.design, chosen, name, found), *restricted_notes(state)]
    if adrift := range_at_upper_bound(fitted):
        notes.append(notices.note("means.range_at_bound"))
    options = {"factor": name, "level": level, "adjust": adjust}
    details = {"notes": notes, "adrift": adrift, **remembered(whole)}
    bounds = each.bounds(level)
    if kind := kind_of(state.options):
        error = trend.of_rows(rows.mean(axis=0, keepdims=True)).stderr[0]
        details["spread"] = latent_spread(fitted.covariance, error**2)
        back = WayBack(own.transform, details["spread"])
        bounds, title = back(bounds), f"adjusted {kind} of {own.name}"
        variables["means_response"] = variable(one, back(each.value), title, units=own.units)
        title = f"{'rate' if kind == 'rate' else 'odds'} of the first level over the second"
        variables["means_ratio"] = variable(two, ratios(pairs.value), title)
    warnings += strip_warnings(ds, sample, chosen) + site_wise_warnings(state.fitted)
    if not adrift:
        warnings += wide_interval_warnings(own.values if kind else _seen(fitted.field), bounds)
    details["warnings"] = warnings
    return record.attach(ds, "means", variables, coords, options=options, **details)


def _seen(field: Field) -> Floats:
    """The values on the modelled scale, with a limit for each that is censored."""
    return field.observed.values if field.observed else field.y


def _aliasing_warnings(
    design: Design, chosen: list[int], name: str, found: Margins
) -> Iterator[Notice]:
    """Warn of means that are lacking or confounded, and refuse if fewer than two are left."""
    linked = [k for own in design.confounded if set(own) & set(chosen) for k in own]
    others = [k for k in linked if k not in chosen]
    factors = [k for k in others if design.factors[k].levels]
    cells = ":".join(design.factors[k].expression.label for k in (*chosen, *factors))
    instead = notices.remedy("means.fewer_terms")
    if factors:
        instead = notices.remedy("means.compare_combinations", cells=cells)
    elif others:
        instead = notices.remedy("means.fit_as_factor", others=_labels(design, others))
    over = _labels(design, others) or None
    lost = {"factor": name, "others": over, "levels": found.lost, "instead": instead}
    if len(found.names) < 2:
        raise refusal("means.nothing_to_compare", **lost)
    if found.lost and others:
        yield notices.warning("means.levels_left_out", **lost)
    if found.nested:
        yield notices.warning("means.nested", factor=name, nested=_labels(design, found.nested))


def _labels(design: Design, factors: list[int]) -> list[str]:
    return [design.factors[k].expression.label for k in factors]


def _notes(design: Design, chosen: list[int], name: str, found: Margins) -> Iterator[Notice]:
    if found.lost:
        yield notices.note("means.not_estimable", levels=found.lost)
    if len(shared := [k for k in found.restricted if k not in found.nested]) > 1:
        yield notices.note("means.sampled_combinations", factors=_labels(design, shared))
    terms = [{k for k, _ in pieces} for pieces in design.whole.pieces]
    partners = {k for term in terms if term & set(chosen) for k in term} - set(chosen)
    if partners:
        others = _labels(design, sorted(partners))
        yield notices.note("means.interaction", factor=name, others=others)


def plan_check(request: Request) -> None:
    # Of several labels, one may lack the factor, and the rest go on.
    if request.arguments and len(samples := request.samples()) == 1:
        factors_named(samples[0].design, samples[0].formula, request.arguments["factor"])
