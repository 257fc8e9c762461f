"""The chance of exceeding a threshold."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.cells.headers import split_units
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.own_units import OwnUnits, modelled
from geoxr.results.prediction import Prediction
from geoxr.results.record import variable
from geoxr.results.sample import Sample
from geoxr.steps.request import Request
from geoxr.steps.sizes import require_thresholds

ByResponse = dict[Any, Floats]


def exceedance(
    ds: xr.Dataset, thresholds: float | Iterable[float] | Mapping[str, float | Iterable[float]]
) -> xr.Dataset:
    """Give each predicted place the chance that a new measurement there is above a threshold."""
    ds, stated = as_campaign(ds), checked_thresholds(thresholds)
    prediction = Prediction.current(ds)
    if isinstance(thresholds, Mapping):
        stated = _of_response(stated, prediction.state.sample, "response" in ds.coords)
    given = stated[None]
    own, mapped = prediction.own, prediction.mapped
    require_thresholds(len(given), mapped.size)
    mean, sd = prediction["pred_mean"], prediction["pred_sd"]
    chances, dim = np.full((len(given), *mapped.shape), np.nan), "exceedance_threshold"
    for chance, threshold in zip(chances, given, strict=True):
        chance[mapped] = own.new.exceedance(mean, sd, threshold)
    name = f"chance that {own.sampled} is above the threshold"
    return record.attach(
        ds,
        "exceedance",
        {"exceedance_probability": variable((dim, *prediction.dims), chances, name, units="1")},
        {dim: variable(dim, given, f"threshold of {own.sampled}", units=own.units)},
        options={"thresholds": given},
        warnings=_missed(own, given, modelled(ds, prediction.state, own).name),
    )


def checked_thresholds(thresholds: object) -> ByResponse:
    """The thresholds of each response that is named, and under None those of any other."""
    if not (isinstance(thresholds, Mapping) and thresholds):
        return {None: _numbers(thresholds)}
    return {name: _numbers(own) for name, own in thresholds.items()}


def require_responses(thresholds: Iterable[Any], samples: Iterable[Sample]) -> None:
    """Refuse a threshold for something that is not mapped."""
    names = list(map(_names, samples))
    for name in thresholds:
        if name is not None and names and not any(_key(name) in map(_key, own) for own in names):
            known = dict.fromkeys(own[-1] for own in names)
            raise refusal("farm.threshold_of_nothing", name=str(name), known=list(known))


def _of_response(stated: ByResponse, sample: Sample, among_others: bool) -> ByResponse:
    """A response that is one of several may have no threshold, and then has no map of chances."""
    keys = {_key(name): name for name in stated if name is not None}
    name = next((keys[key] for key in map(_key, _names(sample)) if key in keys), None)
    if name is None and not among_others:
        require_responses(stated, [sample])
    return {None: stated.get(name, np.empty(0))}


def _names(sample: Sample) -> list[str]:
    """What a response is called: as the formula has it, and by its column if it reads only one."""
    response = sample.formula.response
    columns = list(dict.fromkeys(response.columns.values()))
    if len(columns) != 1:
        return [response.label]
    return [response.label, split_units(columns[0])[0], columns[0]]


def _key(name: object) -> str:
    return "".join(str(name).replace("`", "").split())


def _numbers(thresholds: object) -> Floats:
    """Finite numbers, each once, in the order given."""
    given = arguments.as_list(thresholds)
    if not 1 <= len(given) <= limits.CLASSES:
        raise refusal("simulation.threshold_count", limit=limits.CLASSES, count=len(given))
    try:
        numbers = [arguments.number("", each, -np.inf) for each in given]
    except GeoxrError:
        raise refusal("simulation.bad_thresholds", given=repr(thresholds)[:60]) from None
    return np.array(list(dict.fromkeys(numbers)))


def _missed(own: OwnUnits, given: Floats, modelled: str) -> Iterator[Notice]:
    """The warning for thresholds that fit the data on the modelled scale alone."""
    low, high = own.values.min(), own.values.max()
    meant = own.transform.inverse(given)
    if own.kind == "chance":
        if outside := [each for each in given if not 0 <= each < 1]:
            yield notices.warning("counted.thresholds_are_shares", given=outside)
    elif (
        given.size
        and ((given < low) | (given > high)).all()
        and ((low < meant) & (meant < high)).all()
    ):
        yield notices.warning(
            "simulation.thresholds_off_scale",
            name=own.name,
            ends=(low, high, own.units),
            modelled=modelled,
            meant=[float(f"{each:.4g}") for each in meant],
        )


def plan_check(request: Request) -> None:
    if request.arguments:
        require_responses(checked_thresholds(request.arguments["thresholds"]), request.samples())


def plan_room(request: Request) -> None:
    stated = checked_thresholds(request.arguments["thresholds"]).values()
    require_thresholds(len(np.unique(np.concatenate(list(stated)))), request.places())
