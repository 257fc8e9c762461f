"""The sample semivariogram."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core.model import geometry
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.variogram import ENVELOPE_SITES, Lags, envelope, semivariogram
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.limits import known_censoring
from geoxr.results import record
from geoxr.results.record import variable as result
from geoxr.results.residuals import is_latent, trend_residuals
from geoxr.results.sample import measured, points_of, sampled
from geoxr.results.state import State, stored_options
from geoxr.results.units import Quantity, length_unit
from geoxr.steps.fit import default_formula
from geoxr.steps.request import Request

_MOST_DIRECTIONS = 36


def variogram(
    ds: xr.Dataset,
    variable: str | None = None,
    *,
    bins: int | Iterable[float] = 15,
    cutoff: float | None = None,
    estimator: str = "matheron",
    directions: Iterable[float] | None = None,
    tolerance: float = 22.5,
    permutations: int = 99,
    seed: int | None = 0,
    max_sites: int | None = 20_000,
) -> xr.Dataset:
    """Estimate the semivariogram, with the envelope that it would have with no dependence."""
    ds = as_campaign(ds)
    estimator = arguments.choice("estimator", estimator, ["matheron", "cressie", "cressie-hawkins"])
    permutations = arguments.whole("permutations", permutations, 0, limits.PERMUTATIONS)
    seed = arguments.seed_or_new(seed)
    if max_sites is not None:
        max_sites = arguments.whole("max_sites", max_sites, 3, 2**62)
    values, used, quantity, details = _values(ds, variable)
    within = stored_options(ds).within if details.get("needs") == "fit" else None
    rows = Rows(
        points_of(ds, used), ground=State.of(ds).sample.field.rows.ground if within else None
    )
    lags = Lags(
        _edges(bins, cutoff, rows),
        _directions(directions),
        arguments.number("tolerance", tolerance, 0, 90, closed=True),
    )
    generator, robust = np.random.default_rng(seed), estimator != "matheron"
    notes = details.pop("notes", [])
    if within:
        notes.append(notices.note("dependence.pairs_within", name=within))
    if max_sites is not None and len(rows) > max_sites:
        chosen = generator.choice(len(rows), max_sites, replace=False)
        notes.append(notices.note("variogram.subsample", count=max_sites, total=len(rows)))
        rows, values = rows.take(chosen), values[chosen]
    points, ground = rows.points, rows.ground
    gamma, pairs, distance = semivariogram(points, values[None], lags, robust=robust, ground=ground)
    bounds = np.full((2, *lags.shape), np.nan)
    if permutations:
        bounds = envelope(
            points, values, lags, generator, robust=robust, permutations=permutations, ground=ground
        )
        if len(points) > ENVELOPE_SITES:
            notes.append(notices.note("variogram.envelope_subsample", count=ENVELOPE_SITES))

    dims, unit, squared = ("direction", "lag"), length_unit(ds), quantity.squared
    variables = {
        "variogram_gamma": result(
            dims, gamma[0], notices.name("names.semivariance", name=quantity.name), units=squared
        ),
        "variogram_pairs": result(dims, pairs, "pairs of sites"),
        "variogram_distance": result(dims, distance, "mean distance of the pairs", units=unit),
        "variogram_lower": result(dims, bounds[0], "lower permutation envelope", units=squared),
        "variogram_upper": result(dims, bounds[1], "upper permutation envelope", units=squared),
        "variogram_from": result("lag", lags.edges[:-1], "lower edge of the bin", units=unit),
        "variogram_to": result("lag", lags.edges[1:], "upper edge of the bin", units=unit),
    }
    angles = ["all"] if lags.directions is None else lags.directions
    coords = {
        "direction": result("direction", angles, "degrees clockwise from north"),
        "lag": result(
            "lag", (lags.edges[1:] + lags.edges[:-1]) / 2, "middle of the bin", units=unit
        ),
    }
    options = {
        "variable": details.pop("variable"),
        "bins": lags.edges,
        "estimator": "cressie" if robust else estimator,
        "directions": lags.directions,
        "tolerance": lags.tolerance,
        "permutations": permutations,
        "seed": seed,
        "max_sites": max_sites,
    }
    if not pairs.any():
        details["warnings"] = [notices.caution("variogram.no_pairs")]
    return record.attach(
        ds, "variogram", variables, coords, options=options, notes=notes, **details
    )


def _values(ds: xr.Dataset, name: str | None) -> tuple[Floats, Flags, Quantity, dict[str, Any]]:
    """The values at the usable sites, those sites, their name, and what the record needs."""
    if name == "fit_residual" or (name is None and "fit" in record.present(ds)):
        state = State.of(ds)
        response = state.response(ds)
        used = ds["fit_used"].to_numpy()
        quantity = Quantity(notices.name("names.residuals", name=response.name), response.units)
        details: dict[str, Any] = {"variable": "fit_residual", "needs": "fit"}
        if is_latent(ds):
            details["notes"] = [notices.note("counted.residuals_method")]
        return trend_residuals(ds)[0], used, quantity, details
    if name is None:
        name = str(default_formula(ds, None)).partition("~")[0].strip()
    expression, variables, values, used = measured(ds, name)
    details = {"variable": name, "expression": expression.label}
    total = sampled(ds, variables).sum()
    if missing := total - used.sum():
        details["warnings"] = [
            notices.caution("variogram.missing_values", count=missing, total=total)
        ]
    marks = (known_censoring(ds, key) for key in variables)
    if count := int(sum(np.count_nonzero(each[used]) for each in marks if each is not None)):
        details["notes"] = [
            notices.note("counted.limits_as_values", count=count, name=expression.label)
        ]
    return values, used, Quantity.of(ds, expression), details | record.fingerprint(ds, variables)


def _edges(bins: Any, cutoff: float | None, rows: Rows) -> Floats:
    if arguments.is_many(bins):
        if cutoff is not None:
            raise refusal("variogram.edges_and_cutoff")
        return arguments.rising("bins", bins, 2, limits.VARIOGRAM_BINS + 1)
    count = arguments.whole("bins", bins, 1, limits.VARIOGRAM_BINS)
    cutoff = usual_cutoff(rows) if cutoff is None else cutoff
    return np.linspace(0, arguments.number("cutoff", cutoff), count + 1)


def usual_cutoff(rows: Rows) -> float:
    """Half the largest distance between two sites of one ground."""
    grounds = (rows.points[own] for own in rows.by_ground.values())
    return max(geometry.largest_distance(own) for own in grounds if len(own) > 1) / 2


def _directions(directions: Any) -> Floats | None:
    if directions is None:
        return None
    given = arguments.as_list(directions)
    name = notices.phrase("variogram.a_direction")
    angles = [arguments.number(name, angle, -360, 360, closed=True) for angle in given]
    arguments.whole(notices.phrase("variogram.direction_count"), len(angles), 1, _MOST_DIRECTIONS)
    return np.array(list(dict.fromkeys(angles)))


def plan_defaults(request: Request) -> dict[str, Any]:
    """The outliers that a robust fit resists would swamp Matheron's estimator."""
    return {"estimator": "cressie"} if request.options.get("mixing") == "site" else {}
