"""Where to sample next, and how many samples are enough."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.broadcast.labels.slices import RESPONSE
from geoxr.core.decisions.sampling.errors import effective_size
from geoxr.core.decisions.sampling.planner import FULL, Planner
from geoxr.core.decisions.sampling.route import walking_order
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.runtime.threads import serial_blas
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.memory import remembering
from geoxr.results.own_units import OwnUnits
from geoxr.results.prediction import INTERPOLATED, Prediction
from geoxr.results.record import labels, variable
from geoxr.results.sampling import point_variables
from geoxr.results.state import State
from geoxr.steps.request import Request
from geoxr.steps.sampling.maps import is_dependent, planner_of

# The results that are the same for every label.
COMMON = ("plan_x", "plan_y", "plan_rank", "plan_walk")
# A regular grid is judged at this many sizes, since each has its own places.
_GRIDS = 5


def plan(
    ds: xr.Dataset,
    count: int | None = None,
    *,
    error: Any = None,
    keep: bool = True,
    seed: int = 0,
) -> xr.Dataset:
    """Place new samples where they most improve the last prediction."""
    return plans([as_campaign(ds)], (), count, error=error, keep=keep, seed=seed)[0]


def plans(
    parts: Sequence[xr.Dataset],
    dims: Sequence[str],
    count: int | None = None,
    *,
    error: Any = None,
    keep: bool = True,
    seed: int = 0,
) -> list[xr.Dataset]:
    """Each label's Dataset with one plan for all their maps, and its own map's errors."""
    if (count is None) == (error is None):
        raise refusal("plan.count_or_error")
    if not isinstance(keep, bool | np.bool_):
        raise refusal("plan.bad_keep", value=repr(keep)[:60])
    count = None if count is None else arguments.whole("count", count, 1, 2**62)
    seed = arguments.whole("seed", seed, 0, 2**128)
    with remembering(), serial_blas():
        planner, order = planner_of(parts, dims, bool(keep), seed, FULL)
        ordered = [parts[at] for at in order]
        units = [OwnUnits.of(ds, State.of(ds)) for ds in ordered]
        goals = None if error is None else _goals(error, ordered, units)
        chosen = _reaching(planner, goals, units) if count is None else _of_count(planner, count)
        counts = np.arange(planner.fewest, len(chosen) + 1)
        errors, on_grids = _curves(planner, chosen, counts)
        walk, floors = walking_order(planner.places.points[chosen]), planner.floors()
        results = list(parts)
        for at, (ds, own) in enumerate(zip(ordered, units, strict=True)):
            variables, coords = point_variables(ds, planner.places.points[chosen[walk]])
            about = f"expected error (RMSE) of the map of {own.name}"
            variables |= {
                "plan_rank": variable("plan_sample", walk + 1, "rank by usefulness"),
                "plan_error": variable("plan_count", errors[at], about, units=own.units),
                "plan_grid_error": variable(
                    "plan_count", on_grids[at], f"with a regular grid, {about}", units=own.units
                ),
                "plan_least_error": variable((), floors[at], f"least {about}", units=own.units),
                "plan_effective_size": variable(
                    (), effective_size(State.of(ds).fitted), "effective sample size"
                ),
            }
            goal = None if goals is None or np.isinf(goals[at]) else float(goals[at])
            results[order[at]] = record.attach(
                ds,
                "plan",
                variables,
                coords | labels(plan_count=(counts, "number of new samples")),
                options={"count": count, "error": goal, "keep": bool(keep), "seed": seed},
                notes=_notes(ds, bool(own.transform) and on_grids[at, -1] < errors[at, -1]),
            )
    return results


def _of_count(planner: Planner, count: int) -> Integers:
    if count > (places := len(planner.places.allowed)):
        raise refusal("plan.more_than_places", count=count, places=places)
    if count < planner.fewest:
        raise refusal("plan.too_few", count=count, least=planner.fewest)
    if count > (most := _most(planner)):
        raise refusal("plan.too_many", count=count, most=most)
    return planner.chosen(count)


def _most(planner: Planner) -> int:
    return min(planner.most(limits.PLAN_VALUES), limits.PLAN_SAMPLES, len(planner.places.allowed))


def _goals(error: Any, parts: Sequence[xr.Dataset], units: Sequence[OwnUnits]) -> Floats:
    """Each label's error to reach. A response that a mapping leaves out has no limit."""
    if not isinstance(error, Mapping):
        return np.full(len(parts), arguments.number("error", error))
    names = [
        [*([str(ds[RESPONSE].item())] if RESPONSE in ds.coords else []), own.name]
        for ds, own in zip(parts, units, strict=True)
    ]
    known = dict.fromkeys(name for own in names for name in own)
    if not error or error.keys() - known:
        raise refusal("plan.unknown_response", known=list(known))
    given = {name: arguments.number("error", value) for name, value in error.items()}
    return np.array([min(given.get(name, np.inf) for name in own) for own in names])


def _reaching(planner: Planner, goals: Any, units: Sequence[OwnUnits]) -> Integers:
    for goal, floor, own in zip(goals, planner.floors(), units, strict=True):
        if goal <= floor:
            sizes = {"goal": (goal, own.units), "least": (floor, own.units)}
            raise refusal("plan.nugget_forbids", name=own.name, **sizes)
    if (most := _most(planner)) < planner.fewest:
        return _of_count(planner, planner.fewest)
    chosen, errors = planner.reaching(goals, most)
    if (errors > goals).any():
        at = int((errors / goals).argmax())
        own = units[at]
        sizes = {"goal": (goals[at], own.units), "reached": (errors[at], own.units)}
        every = most == len(planner.places.allowed)
        raise refusal("plan.out_of_reach", name=own.name, most=most, every=every, **sizes)
    return chosen


def _curves(planner: Planner, chosen: Integers, counts: Integers) -> tuple[Floats, Floats]:
    """The errors on (surface, count), with the plan, and with a regular grid at a few counts."""
    sizes = np.unique(np.rint(len(chosen) * np.arange(_GRIDS + 1) / _GRIDS).astype(int))
    sizes = sizes[sizes >= max(counts[0], 1)]
    (errors,) = planner.errors([chosen])
    on_grids = np.where(np.arange(errors.shape[1]) == 0, errors, np.nan)
    grids = [planner.places.regular(size) for size in sizes]
    for size, own in zip(sizes, planner.errors(grids) if grids else (), strict=True):
        on_grids[:, size] = own[:, -1]
    return errors[:, counts], on_grids[:, counts]


def _notes(ds: xr.Dataset, behind_grid: bool) -> Iterator[Notice]:
    yield notices.note("plan.parameters_known")
    if behind_grid:
        yield notices.note("plan.modelled_scale")
    if names := list(Prediction.of(ds).columns(INTERPOLATED)):
        yield notices.note("plan.measure_covariates", names=names)
    elif not is_dependent(ds):
        yield notices.caution("plan.unproven")


def plan_check(request: Request) -> None:
    if "count" in request.arguments:
        arguments.whole("plan", request.arguments["count"], 1, limits.PLAN_SAMPLES)
