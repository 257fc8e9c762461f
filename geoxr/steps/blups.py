"""The predicted effects of a random term's levels, their ranks, and its heritability."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.inference.blups import Blups
from geoxr.core.inference.restricted import range_at_upper_bound
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.formula.parser import quoted
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.own_units import OwnUnits, require_digits
from geoxr.results.ratios import WayBack, kind_of, latent_spread
from geoxr.results.record import labels, variable
from geoxr.results.sample import Sample
from geoxr.results.state import State
from geoxr.results.whole import Part
from geoxr.steps.request import Request
from geoxr.steps.restricted import restricted_notes

# With more coefficients than this to a site, ML's variances are too small by enough to matter.
_MANY_COEFFICIENTS = 0.05


def blups(ds: xr.Dataset, term: str | None = None, *, level: float = 0.95) -> xr.Dataset:
    """Each level's best linear unbiased prediction, with its error, interval and rank."""
    ds, level = as_campaign(ds), arguments.number("level", level, 0, 1)
    part = Part.linked(ds, "blups")
    state = part.state
    require_digits(state)
    sample, fitted, at = state.sample, state.fitted, _term_named(state.sample, term)
    with part.blas():
        found = Blups.of(part.whole, (part.response or 0) * len(sample.groupings) + at)
        centre = sample.matrix.mean(axis=0)
        overall = centre @ fitted.estimate[: fitted.field.p]
    grouping, response, own = sample.groupings[at], state.response(ds), OwnUnits.of(ds, state)
    name, bounds, mean = grouping.term.label, found.adjusted.bounds(level), overall + found.estimate
    kind = kind_of(state.options)
    details: dict[str, Any] = {"spread": _other_spread(ds, state, at, centre)} if kind else {}
    back = WayBack(own.transform, **details)
    low, high = np.sort(back(overall + bounds), axis=1).T
    about = "approximate " if fitted.is_approximate else ""
    end = f"end of the {about}{100 * level:g}% interval"
    typical = f"predicted {kind or ('median' if own.transform else 'mean')} of {own.name}"
    on_levels = {
        "estimate": (found.estimate, f"predicted effect on {response.name}", response.units),
        "stderr": (found.stderr, f"{about}standard error of prediction", response.units),
        "lower": (bounds[:, 0], f"lower {end} of the effect", response.units),
        "upper": (bounds[:, 1], f"upper {end} of the effect", response.units),
        "mean": (mean, f"overall mean of {response.name} plus the effect", response.units),
        "rank": (_ranks(own.transform.sign * found.estimate), "rank, from the highest", None),
        "response": (back(mean), typical, own.units),
        "response_lower": (low, f"lower {end}, with the overall mean held", own.units),
        "response_upper": (high, f"upper {end}, with the overall mean held", own.units),
    }
    variables = {
        f"blup_{key}": variable("blup_level", values, title, units=units)
        for key, (values, title, units) in on_levels.items()
    }
    variables["blup_heritability"] = variable(
        (), found.heritability, f"{about}generalized heritability of {name}"
    )
    vanishes = not found.stderr.any()
    return record.attach(
        ds,
        "blups",
        variables,
        labels(blup_level=(grouping.names, name)),
        options={"term": name, "level": level},
        notes=[] if vanishes else _notes(state, at),
        warnings=[notices.caution("blups.no_variance", term=name)] if vanishes else [],
        **details,
    )


def _other_spread(ds: xr.Dataset, state: State, at: int, centre: Floats) -> float:
    """The latent value's spread within one level of a term. `centre` is the mean row of X."""
    covariance, p = state.fitted.covariance, len(centre)
    error = centre @ ds["fit_covariance"].to_numpy()[:p, :p] @ centre
    # The term's share of the overall mean's error is in both.
    own = covariance.level_variances[at] * (1 - 1 / len(state.sample.groupings[at].levels))
    return latent_spread(covariance, error + own)


def _ranks(values: Floats) -> Any:
    """1 for the highest. Values that differ by rounding alone share the better rank."""
    scaled = np.round(values / (np.abs(values).max() or 1.0), 10)
    return scipy.stats.rankdata(-scaled, method="min").astype(np.int64)


def _term_named(sample: Sample, name: object) -> int:
    """The position of the random term with these columns in any order, or of the only one."""
    terms = [grouping.term for grouping in sample.groupings]
    known = [term.label for term in terms]
    if name is None:
        if len(terms) == 1:
            return 0
        raise refusal("blups.which_term", terms=known) if terms else refusal("blups.no_terms")
    text = str(name).strip()
    if text.startswith("(") and text.endswith(")") and "|" in text:
        text = text[1:-1].partition("|")[2].strip()
    parts = {part.strip().strip("`") for part in text.split(":")}
    for at, term in enumerate(terms):
        if text in (term.label, ":".join(term.columns)) or parts == set(term.columns):
            return at
    fixed = {column for each in sample.formula.factors for column in each.columns.values()}
    if text in sample.design.whole.terms or parts <= fixed:
        factors = (each.expression for each in sample.design.factors if each.levels)
        columns = {column: each for each in factors for column in each.columns.values()}
        columns = {key: each for key, each in columns.items() if {key, each.label} & parts}
        if len(columns) == len(parts):
            random = ":".join(map(quoted, columns))
            raise refusal("blups.fixed_factor", term=text, random=random)
        raise refusal("blups.fixed_number", term=text)
    raise refusal("blups.unknown_term", term=text, terms=known or None)


def _notes(state: State, at: int) -> Iterator[Notice]:
    sample, fitted = state.sample, state.fitted
    term = sample.groupings[at].term
    inside = {each.term.label: set(each.term.columns) for each in sample.groupings}
    inside |= {
        each.expression.label: set(each.expression.columns.values())
        for each in sample.design.factors
        if each.levels
    }
    if parts := [label for label, columns in inside.items() if columns < set(term.columns)]:
        yield notices.note("blups.interaction", term=term.label, parts=parts)
    if range_at_upper_bound(fitted):
        yield notices.note("blups.range_at_bound")
    field, model = fitted.field, fitted.model
    if not (model.reml or fitted.sites) and field.p > _MANY_COEFFICIENTS * field.n:
        note = notices.note("blups.after_ml", coefficients=field.p, sites=field.n)
        yield note.with_remedy(notices.remedy("blups.use_reml"))
    yield from restricted_notes(state)


def plan_check(request: Request) -> dict[str, Any]:
    """Refuse a wrong term. ``blups=True`` stands for the only random term."""
    if not request.arguments:
        return {}
    term = None if request.arguments["term"] is True else request.arguments["term"]
    # Of several labels, one may lack the term, and the rest go on.
    if len(samples := request.samples()) == 1:
        _term_named(samples[0], term)
    return {"term": term}
