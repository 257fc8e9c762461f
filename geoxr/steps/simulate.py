"""Conditional simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core.model.parameters import POWER
from geoxr.core.model.transform import Transform
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.simulation import graph
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.prediction import Prediction
from geoxr.results.record import labels, variable
from geoxr.steps.mapping.targets import targets_of
from geoxr.steps.request import Request
from geoxr.steps.sizes import require_realizations


def simulate(
    ds: xr.Dataset,
    realizations: int = 100,
    *,
    seed: int | None = None,
    parameters: str = "drawn",
    noise: bool = True,
    compute: bool = True,
) -> xr.Dataset:
    """Draw fields that agree with the data, at the predicted places and in own units."""
    ds = as_campaign(ds)
    count = arguments.whole("realizations", realizations, 1, limits.REALIZATIONS)
    seed = arguments.seed_or_new(seed)
    parameters = arguments.choice("parameters", parameters, ["drawn", "held"])
    prediction = Prediction.current(ds)
    state, own, mapped = prediction.state, prediction.own, prediction.mapped
    if (places := int(mapped.sum())) > limits.SIMULATED_PLACES:
        raise refusal("simulation.too_many_places", count=places, limit=limits.SIMULATED_PLACES)
    if compute:
        require_realizations(count, mapped.size)
    with state.blas():
        targets = targets_of(prediction)
    values, tasks = graph.realizations(
        state.fitted,
        targets,
        _Placed(own.transform, mapped),
        (count, *mapped.shape),
        seed=seed,
        drawn=parameters == "drawn",
        independent="all" if noise else "signal",
    )
    if compute:
        (values,) = parallel.compute("simulation", [values], tasks)
    name = f"simulated {own.name}" if noise else f"simulated {own.name} without its nugget"
    return record.attach(
        ds,
        "simulate",
        {"sim_value": variable(("realization", *prediction.dims), values, name, units=own.units)},
        labels(realization=(np.arange(count), "realization number")),
        options={
            "realizations": count,
            "seed": seed,
            "parameters": parameters,
            "noise": bool(noise),
        },
        notes=_notes(prediction) if parameters == "drawn" else (),
    )


@dataclass(frozen=True, eq=False)
class _Placed:
    """Puts realizations in own units, on the prediction's dimensions."""

    transform: Transform
    mapped: Flags

    def __call__(self, values: Floats) -> Floats:
        placed = np.full((len(values), *self.mapped.shape), np.nan)
        for row, own in zip(placed, values, strict=True):
            row[self.mapped] = self.transform.inverse(own)
        return placed


def _notes(prediction: Prediction) -> Iterator[Notice]:
    if prediction.state.fitted.model.estimates(POWER):
        yield notices.note("simulation.power_held")
    if prediction.state.fitted.sites:
        yield notices.note("simulation.weights_held")


def plan_check(request: Request) -> None:
    count = request.arguments.get("realizations", 1)
    arguments.whole("realizations", count, 1, limits.REALIZATIONS)


def plan_room(request: Request) -> None:
    require_realizations(request.arguments["realizations"], request.places())


def plan_defaults(request: Request) -> dict[str, Any]:
    return {"seed": request.seed}
