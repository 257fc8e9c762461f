"""The spatial bootstrap."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.broadcast.labels import slices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import ANGLE, OPTIONAL, POWER, RATIO
from geoxr.core.model.terms.across import Across
from geoxr.core.refits import graph
from geoxr.core.refits.bootstrap import (
    RESAMPLINGS,
    STATISTICS,
    derive,
    marginals,
    summarize,
    unwound,
)
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.fit_options import AR1
from geoxr.results.record import labels, variable
from geoxr.results.replicates import discard_warnings
from geoxr.results.state import stored_options
from geoxr.results.units import Quantity
from geoxr.results.whole import Part
from geoxr.steps.request import Request, fitted_sites
from geoxr.steps.sizes import require_replicates

_DERIVED = ("practical_range", "nugget_share")
# The plan's replicates, for fields of up to so many sites: where refits share their work, where
# each takes exact steps of its own (spherical), is a site-wise fit, searches a wider model, or fits
# all the labels of a pool, whose sites then count together.
_REPLICATES = {
    "shared": {700: 1000, 2_500: 200, 10_000: 100, 20_000: 50},
    "spherical": {300: 500, 700: 200, 10_000: 100},
    "site": {300: 100},
    "wider": {300: 50},
    "pool": {300: 200, 1_000: 100, 2_500: 50},
}
# AR1 × AR1 refits share no work. A trial that selects it still gets a bootstrap, if a rough one.
_MOST_FOR_AR1 = {300: 50, 20_000: 20}
# The refits of more correlated labels than this have too many parameters to be quick.
_MOST_CORRELATED = 4
# Many labels share this many replicates, down to a number that still gives an interval.
_ALL_REPLICATES, _FEWEST_REPLICATES = 3000, 200


def bootstrap(
    ds: xr.Dataset,
    replicates: int = 1000,
    *,
    resampling: str | Iterable[str] = RESAMPLINGS,
    seed: int | None = None,
    level: float = 0.95,
    discard: bool = True,
    keep_samples: bool = False,
    compute: bool = True,
    chunks: int | None = None,
    hold: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Refit the model to replicates y* = Xβ̂ + Lz, and give percentile intervals."""
    ds = as_campaign(ds)
    count = arguments.whole("replicates", replicates, 1, limits.REPLICATES)
    kinds = arguments.choices("resampling", resampling, RESAMPLINGS)
    drawn, level = arguments.seed_or_new(seed), arguments.number("level", level, 0, 1)
    if chunks is not None:
        chunks = arguments.whole("chunks", chunks, -(-count // limits.CHUNKS), 2**62)
    part = Part.of(ds, "bootstrap")
    (fitted, held), sample = _holding(part.whole, hold), part.state.sample
    seed = part.once("seed", lambda: drawn)
    width = (
        len(fitted.model.parameters)
        + sample.field.p
        + 1
        + (len(sample.used) if keep_samples else 0)
    )
    if compute:
        require_replicates(len(kinds) * count, width)
    lazy = part.once("graph", lambda: graph.replicates(fitted, seed, kinds, count, chunks))
    arrays = list(lazy[: 2 if keep_samples else 1])
    if compute:
        arrays = list(
            part.once("replicates", partial(parallel.compute, "bootstrap", arrays, lazy[2]))
        )

    variables = _variables(part, fitted, arrays[0], level, discard=bool(discard))
    if keep_samples:
        response = Quantity.of(ds, sample.formula.response.arguments("cbind")[0])
        variables["boot_sample"] = variable(
            ("resampling", "replicate", "site"),
            _on_all_sites(part.own(arrays[1], rows=-1), sample.used, _held_transform(part)),
            f"replicate of {response.name}",
            units=response.units,
        )
    coords = labels(
        resampling=(kinds, "kind of resampling"),
        replicate=(np.arange(count), "replicate number"),
        bound=(["lower", "upper"], "end of the interval"),
        boot_statistic=(STATISTICS, "statistic"),
        boot_derived=(_DERIVED, "quantity derived from the parameters"),
    )
    options = {"replicates": count, "resampling": kinds, "seed": seed, "level": level}
    options |= {"discard": bool(discard), "keep_samples": bool(keep_samples)}
    notes = []
    if held:
        options["hold"] = held
        notes = [notices.note("inference.replicates_hold", names=held)]
    if fitted.field.observed:
        notes.append(notices.note("latent.replicates"))
    if part.response is not None and part.state.fitted.model.estimates(POWER):
        notes.append(notices.note("simulation.replicates_hold_power"))
    warnings = discard_warnings(kinds, variables["boot_kept"].data) if compute else []
    return record.attach(
        ds, "bootstrap", variables, coords, options=options, notes=notes, warnings=warnings
    )


def _holding(fitted: Fitted, hold: Any) -> tuple[Fitted, list[str]]:
    """The fit with these parameters held at their estimates, and those that it had estimated."""
    names = [] if hold is None else arguments.as_list(hold)
    own = fitted.model.parameters
    # Correlated labels have a matrix of loadings in place of each variance.
    matrices = (term for term in fitted.model.sum.terms if isinstance(term, Across))
    plain = {each: term.plain.variance or each for term in matrices for each in term.loadings}
    named = [plain.get(each, each) for each in own]
    known = list(dict.fromkeys(k.name for k in (*(each.base for each in named), *named, *OPTIONAL)))
    if unknown := [name for name in names if name not in known]:
        raise refusal("inference.unknown_hold", name=repr(unknown[0]), known=known)
    # A term with no variance has no estimate of its reach to hold.
    idle = {k for s in fitted.model.sum.signals if not fitted.covariance[s.sill] for k in s.reaches}
    held = {
        each: name.name
        for each, name in zip(own, named, strict=True)
        if fitted.model.estimates(each)
        and each not in idle
        and {name.name, name.base.name} & {*names}
    }
    model = fitted.model.holding({each: fitted.covariance[each] for each in held})
    return replace(fitted, model=model), list(dict.fromkeys(held.values()))


def _held_transform(part: Part) -> Field | None:
    """A correlated label's field, if the whole fit has its response only after Box and Cox."""
    field = part.state.fitted.field
    return None if part.response is None or field.power is None else field


def _on_all_sites(samples: Any, used: Flags, field: Field | None) -> Any:
    """The samples with NaN at the sites that are left out, lazy if they are.

    They are taken back from the transform of any `field`.
    """
    if not isinstance(samples, np.ndarray):
        chunks = (*samples.chunks[:2], (len(used),))
        placed = partial(_on_all_sites, used=used, field=field)
        return samples.map_blocks(placed, chunks=chunks, meta=np.empty((0, 0, 0)))
    if field is not None:
        samples = field.with_response(samples - field.basis @ field.offset).measured
    result = np.full((*samples.shape[:2], len(used)), np.nan)
    result[..., used] = samples
    return result


def _along(function: Callable[[Floats], Floats], values: Any, size: int) -> Any:
    """A function of each replicate's parameters that gives so many values, lazy if those are."""
    return xr.apply_ufunc(
        function,
        xr.Variable(("resampling", "replicate", "parameter"), values),
        input_core_dims=[["parameter"]],
        output_core_dims=[["result"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"result": size}},
    ).data


def _variables(
    part: Part, fitted: Fitted, outcomes: Any, level: float, *, discard: bool
) -> dict[str, xr.Variable]:
    """A label's results from the `outcomes` of the whole fit, lazy if those are."""
    values, like = outcomes[..., fitted.field.p : -1], part.state.fitted.covariance
    if isinstance(fitted.model, JointModel) and part.response is not None:
        marginal = partial(marginals, model=fitted.model, response=part.response, like=like)
        values = _along(marginal, values, len(like.numbers))
    own = np.concatenate([outcomes[..., part.coefficients], values], axis=-1)
    derived = _along(partial(derive, like=like), values, len(_DERIVED))
    practical = derived[..., 0]
    # A range that the user fixed says nothing against a replicate, and nor does one ground's range
    # against the estimates of the others.
    model = fitted.model
    ranges = any(each.scale == "range" and model.estimates(each) for each in model.parameters)
    longest = fitted.field.extent.largest if discard and ranges and not model.grounds else np.inf
    kept = ~(practical > longest) & ~np.isnan(outcomes[..., -1])
    about = "approximate " if fitted.is_approximate else ""
    each = ("resampling", "replicate")
    variables = {
        "boot_loglik": variable(each, outcomes[..., -1], f"{about}log-likelihood of the replicate"),
        "boot_kept": variable(each, kept, "replicate is in the summaries"),
        "boot_discarded": variable("resampling", (~kept).sum(axis=1), "replicates discarded"),
    }
    for prefix, dim, values, summed in [
        ("boot", "parameter", own, unwound(own, part.state.fitted)),
        ("boot_derived", "boot_derived", derived, derived),
    ]:
        table = xr.apply_ufunc(
            summarize,
            xr.Variable((*each, dim), summed),
            xr.Variable(each, kept),
            kwargs={"level": level},
            input_core_dims=[["replicate", dim], ["replicate"]],
            output_core_dims=[[dim, "column"]],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={
                "allow_rechunk": True,
                "output_sizes": {"column": 2 + len(STATISTICS)},
            },
        ).data
        variables |= {
            f"{prefix}_estimate": variable((*each, dim), values, "estimate from the replicate"),
            f"{prefix}_interval": variable(
                ("resampling", dim, "bound"),
                table[..., :2],
                f"{100 * level:g}% percentile interval",
            ),
            f"{prefix}_summary": variable(
                ("resampling", dim, "boot_statistic"), table[..., 2:], "summary of the replicates"
            ),
        }
    return variables


def plan_check(request: Request) -> None:
    arguments.whole("replicates", request.arguments.get("replicates", 1), 1, limits.REPLICATES)


def plan_room(request: Request) -> None:
    if "replicates" in request.arguments:
        # Each keeps at least its coefficients, three covariance parameters and its likelihood.
        width = max((sample.field.p for sample in request.samples()), default=0) + 4
        require_replicates(len(RESAMPLINGS) * request.arguments["replicates"], width)


def plan_defaults(request: Request) -> dict[str, Any]:
    """An anisotropy that nobody asked for is held, lest it cost the refits their shared work."""
    held = [] if request.options.get("anisotropy") else [ANGLE.name, RATIO.name]
    return {"replicates": _affordable(request.ds, held), "seed": request.seed, "hold": held}


def plan_obstacle(request: Request) -> Notice | None:
    if request.arguments["replicates"]:
        return None
    return notices.note("analysis.skipped_slow", step=request.step, sites=fitted_sites(request.ds))


def _affordable(ds: xr.Dataset, held: list[str]) -> int:
    """The replicates that suit the field's size and the model, or 0 if even a few are slow."""
    counts = []
    for _, part in (parts := slices.required(ds, "fit")):
        options, sites = stored_options(part), fitted_sites(part)
        asked = [each for each in options.others if each.name not in held]
        wider = {each.option for each in asked if not each.shapes or each not in options.held}
        wider -= {"dispersion"}
        if options.within or options.error_sd or options.structures > 1:
            wider.add("terms")
        if options.counts or options.observed:
            wider.add("observed")
        pool = record.require(part, "fit").get("shared")
        if pool and "together" in pool:
            if pool["fields"] > _MOST_CORRELATED:
                return 0
            wider.add("correlated")
        if len(wider) + (options.mixing == "site") > 1:
            # Each of these multiplies the time of a refit.
            return 0
        sites = pool["sites"] if pool else sites
        keys = ("wider" if wider else "", options.mixing, "pool" if pool else options.covariance)
        by_size = _REPLICATES[next((key for key in keys if key in _REPLICATES), "shared")]
        for each in (by_size, _MOST_FOR_AR1) if options.covariance == AR1 else (by_size,):
            counts.append(next((count for most, count in each.items() if sites <= most), 0))
    return min(*counts, max(_ALL_REPLICATES // len(parts), _FEWEST_REPLICATES))
