"""Local influence."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core.estimation.pooling import spans
from geoxr.core.inference.chance import beyond_chance
from geoxr.core.influence import MEASURES, OBJECTIVES, SCHEMES, TIE, Influence, local_influences
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.record import labels, variable
from geoxr.results.state import State
from geoxr.results.whole import Part
from geoxr.steps.mapping.one_place import Place
from geoxr.steps.request import DRAWN_SEEDS, Request, fitted_sites

# The plan's simulated fields, by the most sites. They trade the test's precision for time.
_SIMULATIONS = {700: 999, 20_000: 199, float("inf"): 99}


def influence(
    ds: xr.Dataset,
    at: Any = None,
    *,
    scheme: str | Iterable[str] | None = None,
    simulations: int = 0,
    seed: int | None = None,
) -> xr.Dataset:
    """Measure how a small change in each site's response would move the fit."""
    ds = as_campaign(ds)
    count = arguments.whole("simulations", simulations, 0, limits.REPLICATES)
    part = Part.of(ds, "influence")
    drawn = part.once("seed", lambda: arguments.seed_or_new(seed))
    state, fitted, sample = part.state, part.whole, part.state.sample
    possible = SCHEMES if fitted.solver.neighbors is None else SCHEMES[:1]
    schemes = arguments.choices("scheme", possible if scheme is None else scheme, SCHEMES)
    if not set(schemes) <= set(possible):
        raise refusal("diagnostics.scaled_needs_dense", limit=limits.EXACT_SITES)
    objectives = list(OBJECTIVES[1:] if fitted.sites else OBJECTIVES)
    place = Place.of(ds, state, at)
    # Correlated labels have units of their own, so each one's values are perturbed apart.
    parts, own = [slice(None)], part.rows
    if part.response is not None:
        parts, own = [rows for rows, _ in spans([s.fitted.field for s in part.states])], slice(None)
    each = part.once(tuple(schemes), lambda: local_influences(fitted, schemes, objectives, parts))
    with part.blas():
        found = each[part.response or 0].at(
            part.targets(place.rows), part.widened(place.design), own
        )
    values, flags = found.values[..., own], found.flags[..., own]

    dims = ("scheme", "objective", "measure", "site")
    variables = {
        "influence_value": variable(dims, sample.spread(values), "local influence"),
        "influence_flag": variable(dims, sample.spread(flags, False), "above the cutoff"),
        "influence_cutoff": variable(dims[:3], found.cutoffs, "mean plus two standard deviations"),
        "influence_eigenvalue": variable(
            dims[:2], found.eigenvalues[..., 0], "largest eigenvalue of the influence matrix"
        ),
    }
    coords = labels(
        scheme=(schemes, "perturbation scheme"),
        objective=(objectives, "objective function"),
        measure=(MEASURES, "influence measure"),
    )
    options = {"at": place.rows.points[0], "scheme": schemes}
    if count:
        tested = part.once("chance", lambda: np.array(beyond_chance(fitted, count, drawn)))
        excess, pvalue = sample.spread(part.own(tested, rows=-1))
        about = "approximate " if fitted.is_approximate else ""
        variables |= {
            "influence_excess": variable("site", excess, "curvature over its mean by chance"),
            "influence_pvalue": variable("site", pvalue, f"{about}p-value, among all the sites"),
        }
        options |= {"simulations": count, "seed": drawn}
    notes = [*_notes(state, found), *place.notes]
    return record.attach(ds, "influence", variables, coords, options=options, notes=notes)


def _notes(state: State, found: Influence) -> Iterator[Notice]:
    if state.fitted.sites:
        yield notices.note("diagnostics.weights_held")
    if state.fitted.field.observed:
        yield notices.note("latent.influence")
    if state.fitted.solver.neighbors is not None:
        yield notices.note("diagnostics.scaled_skipped")
    if not found.observed:
        yield notices.note("diagnostics.expected_information")
    leading, following = found.eigenvalues[..., :2], found.eigenvalues[..., 1:]
    if ((leading > 0) & (leading - following <= TIE * leading)).any():
        yield notices.note("diagnostics.tied_eigenvalues")


def plan_defaults(request: Request) -> dict[str, Any]:
    """A drawn seed stands for 0, so that the same file names the same samples in every run."""
    sites, seed = fitted_sites(request.ds), request.options.get("seed", 0)
    return {
        "simulations": next(n for most, n in _SIMULATIONS.items() if sites <= most),
        "seed": 0 if seed in DRAWN_SEEDS else seed,
    }
