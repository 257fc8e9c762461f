"""Conditional simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core.model.observations.new_sample import NewSample
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime import parallel
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.simulation import graph
from geoxr.core.simulation.parameters import can_be_drawn
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.prediction import INTERPOLATED, Prediction
from geoxr.results.record import labels, variable
from geoxr.results.whole import Part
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
    given = arguments.seed_or_new(seed)
    parameters = arguments.choice("parameters", parameters, ["drawn", "held"])
    prediction, part = Prediction.current(ds), Part.linked(ds, "simulate")
    own, mapped = prediction.own, prediction.mapped
    if (places := int(mapped.sum())) > limits.SIMULATED_PLACES:
        raise refusal("simulation.too_many_places", count=places, limit=limits.SIMULATED_PLACES)
    if compute:
        require_realizations(count, mapped.size)
    drawn = parameters == "drawn" and can_be_drawn(part.whole)

    def draw() -> tuple[int, list[Any], list[Any]]:
        each = [prediction] if part.response is None else map(Prediction.current, part.labels)
        parts = [
            (targets_of(one, linked), _Placed.of(one, given, noise=noise), one.mapped.shape)
            for one, linked in zip(each, part.all(), strict=True)
        ]
        independent = "all" if noise else "signal"
        return given, *graph.realizations(
            part.whole, parts, count, seed=given, drawn=drawn, independent=independent
        )

    seed, arrays, tasks = part.once("graph", draw)
    if compute:
        arrays = list(part.once("values", partial(parallel.compute, "simulation", arrays, tasks)))
    values = arrays[part.response or 0]
    name = notices.name("names.simulated" if noise else "names.simulated_signal", name=own.name)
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
        notes=_notes(prediction, part, drawn=parameters == "drawn", noise=bool(noise)),
    )


@dataclass(frozen=True, eq=False)
class _Placed:
    """Puts realizations in own units, on the prediction's dimensions."""

    sample: NewSample
    mapped: Flags
    seed: int

    @classmethod
    def of(cls, prediction: Prediction, seed: int, *, noise: bool) -> Self:
        """Without noise, a count's realization is its rate or its chance."""
        own = prediction.own
        return cls(own.new if noise else NewSample(own.transform), prediction.mapped, seed)

    def __call__(self, values: Floats, numbers: slice) -> Floats:
        placed = np.full((len(values), *self.mapped.shape), np.nan)
        for number, (row, own) in enumerate(zip(placed, values, strict=True), numbers.start):
            random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(6, number)))
            row[self.mapped] = self.sample.draw(own, random)
        return placed


def _notes(prediction: Prediction, part: Part, *, drawn: bool, noise: bool) -> Iterator[Notice]:
    if part.response is not None:
        yield notices.note("simulation.joint")
        if prediction.columns(INTERPOLATED):
            yield notices.note("simulation.covariates_apart")
    if prediction.state.options.counts:
        yield notices.note("counted.realizations", noise=noise)
    if not drawn:
        return
    if not can_be_drawn(part.whole):
        yield notices.note("simulation.correlated_held")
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
