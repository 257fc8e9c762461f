"""The most profitable rate of an input, for the field and for each zone."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.decisions.optimum import Curves, Optimum
from geoxr.errors import refusal
from geoxr.formula.parser import quoted
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.own_units import OwnUnits, require_digits
from geoxr.results.record import labels, variable
from geoxr.results.whole import Part
from geoxr.steps.messages.evidence import site_wise_warnings
from geoxr.steps.messages.strips import strip_warnings
from geoxr.steps.rate_curves import RateTrial
from geoxr.steps.request import Request
from geoxr.steps.restricted import (
    own_fit,
    own_trend,
    remembered,
    restricted_notes,
    restricted_whole,
)

# A flat rate this share of the tested span outside a zone's own rates is worth a warning.
_OUTSIDE = 0.05


def optimum(
    ds: xr.Dataset,
    rate: str,
    price: float,
    cost: float,
    *,
    by: str | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """The rate that maximizes price × response − cost × rate, and the gain from zoning."""
    ds, level = as_campaign(ds), arguments.number("level", level, 0, 1)
    price, cost = _prices(price, cost)
    part = Part.linked(ds, "optimum")
    state = part.state
    require_digits(state)
    sample, own = state.sample, OwnUnits.of(ds, state)
    trial = RateTrial.of(ds, sample, rate, by)
    with part.blas():
        whole = part.once("REML", lambda: restricted_whole(ds, part))
        trend = own_trend(part, whole, inflated=True)
        curves = trial.curves(state.fitted, own_fit(part, whole), trend, own.transform)
        found = Optimum.of(curves, trend, price, cost, level)
    name, factor = trial.column, trial.by and trial.by.expression
    units = ds[sample.variables[name]].attrs.get("units")
    about = "approximate " if state.fitted.sites else ""
    end = f"end of the {about}{100 * level:g}% interval"
    variables = _variables(trial, curves, found, own, (price, cost), units, end)
    coords = labels(
        optimum_zone=(trial.zones, factor.label if factor else "zone"),
        optimum_band=(["estimate", "lower", "upper"], f"estimate, and each {end}"),
    )
    coords["optimum_applied"] = variable("optimum_applied", curves.rates, name, units=units)
    options = {"rate": name, "price": price, "cost": cost, "by": factor and factor.label}
    factors = trial.factors + ([sample.design.factors.index(trial.by)] if trial.by else [])
    warnings = [
        *strip_warnings(ds, sample, factors, trial.column),
        *site_wise_warnings(state.fitted),
    ]
    return record.attach(
        ds,
        "optimum",
        variables,
        coords,
        options=options | {"level": level},
        notes=[*_notes(trial, curves, found), *restricted_notes(state)],
        warnings=[*warnings, *_extrapolation_warnings(trial, curves, found)],
        by_columns=[sample.variables[each] for each in factor.columns.values()] if factor else [],
        continuous=curves.continuous,
        **remembered(whole),
    )


def _prices(price: object, cost: object) -> tuple[float, float]:
    return arguments.number("price", price), arguments.number("cost", cost, closed=True)


def _variables(
    trial: RateTrial,
    curves: Curves,
    found: Optimum,
    own: OwnUnits,
    prices: tuple[float, float],
    units: str | None,
    end: str,
) -> dict[str, xr.Variable]:
    # Without `by`, the only zone is the field.
    shown, (price, cost) = slice(-len(trial.zones), None), prices
    (best, lower, upper), response = found.rate[shown].T, found.response[shown]
    tested = [curves.rates[each] for each in curves.allowed[shown]]
    lowest, highest = np.transpose([each[[0, -1]] for each in tested])
    reached = np.array(
        [
            np.interp(at, rates, curve[allowed, 0])
            for at, rates, curve, allowed in zip(
                best, tested, response, curves.allowed[shown], strict=True
            )
        ]
    )
    edge = (best == highest).astype(np.int64) - (best == lowest)
    on_zones = {
        "rate": (best, f"most profitable {trial.column}", units),
        "lower": (lower, f"lower {end}", units),
        "upper": (upper, f"upper {end}", units),
        "edge": (edge, "1 at the highest rate tested, -1 at the lowest, and else 0", None),
        "lowest": (lowest, "lowest rate tested", units),
        "highest": (highest, "highest rate tested", units),
        "response": (reached, f"mean {own.name} at the optimum", own.units),
        "profit": (price * reached - cost * best, "profit at the optimum", None),
        "share": (np.append(curves.shares, 1.0)[shown], "share of the fitted sites", None),
    }
    variables = {
        f"optimum_{key}": variable("optimum_zone", values, title, units=unit)
        for key, (values, title, unit) in on_zones.items()
    }
    dims, gain = ("optimum_zone", "optimum_applied", "optimum_band"), "gain from zoning"
    profit = price * response - cost * curves.rates[:, None]
    return variables | {
        "optimum_response_curve": variable(dims, response, f"mean {own.name}", units=own.units),
        "optimum_profit_curve": variable(dims, profit, "profit"),
        "optimum_gain": variable((), found.gain[0], f"{gain} over the best flat rate"),
        "optimum_gain_lower": variable((), found.gain[1], f"lower {end} of the {gain}"),
        "optimum_gain_upper": variable((), found.gain[2], f"upper {end} of the {gain}"),
        "optimum_gain_apparent": variable((), found.apparent_gain, f"uncorrected {gain}"),
    }


def _notes(trial: RateTrial, curves: Curves, found: Optimum) -> Iterator[Notice]:
    rate, term, applied = trial.column, quoted(trial.column), trial.applied
    ends = curves.rates[curves.allowed.any(axis=0)][[0, -1]]
    changes = curves.shifts - curves.shifts[:, :1]
    along = (curves.rates - curves.rates[0]) / np.ptp(curves.rates)
    tiny = 1e-9 * np.abs(curves.shifts).max(axis=(0, 1)) + 1e-12
    # A link or a transform may bend a straight line enough to give it an optimum.
    at_an_end = found.rate[-1, 0] in curves.rates[curves.allowed[-1]][[0, -1]]
    if not curves.continuous:
        yield notices.note("optimum.among_levels", rate=rate)
        if len(lost := curves.rates[~curves.allowed[-1]]):
            yield notices.note("optimum.rates_left_out", rates=lost.tolist())
    elif at_an_end and (np.abs(changes - along[:, None] * changes[:, -1:]) <= tiny).all():
        remedy = notices.remedy("optimum.add_square", term=term, few=len(np.unique(applied)) < 3)
        yield notices.note("optimum.straight", rate=rate).with_remedy(remedy)
    if curves.continuous and (stray := int(((applied < ends[0]) | (applied > ends[1])).sum())):
        yield notices.note("optimum.stray_rates", count=stray, ends=(*ends.tolist(), None))
    if trial.by and len(changes) > 1 and (np.abs(changes - changes[0]) <= tiny).all():
        zone = trial.by.expression.label
        remedy = notices.remedy("optimum.add_interaction", zone=zone, term=term)
        yield notices.note("optimum.one_curve", zone=zone, rate=rate).with_remedy(remedy)


def _extrapolation_warnings(trial: RateTrial, curves: Curves, found: Optimum) -> Iterator[Notice]:
    flat = found.rate[-1, 0]
    zones = [
        zone
        for zone, allowed in zip(trial.zones[:-1], curves.allowed, strict=False)
        if abs(flat - np.clip(flat, *curves.rates[allowed][[0, -1]]))
        > _OUTSIDE * np.ptp(curves.rates)
    ]
    if zones:
        yield notices.warning("optimum.flat_untested", flat=flat, zones=zones)


def plan_check(request: Request) -> None:
    given: dict[str, Any] = request.arguments
    if not given:
        return
    if not given.keys() >= {"rate", "price", "cost"}:
        raise refusal("optimum.needs_all_three")
    _prices(given["price"], given["cost"])
    # Of several labels, one may lack the rate, and the rest go on.
    if len(samples := request.samples()) == 1:
        RateTrial.of(request.ds, samples[0], given["rate"], given.get("by"))
