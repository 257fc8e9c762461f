"""The chance of exceeding a threshold."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError, refusal
from geoxr.intake.campaign import as_campaign
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.own_units import OwnUnits, modelled
from geoxr.results.prediction import Prediction
from geoxr.results.record import variable
from geoxr.steps.request import Request
from geoxr.steps.sizes import require_thresholds


def exceedance(ds: xr.Dataset, thresholds: float | Iterable[float]) -> xr.Dataset:
    """Give each predicted place the chance that a new measurement there is above a threshold."""
    ds, given = as_campaign(ds), checked_thresholds(thresholds)
    prediction = Prediction.current(ds)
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


def checked_thresholds(thresholds: object) -> Floats:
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
    elif ((given < low) | (given > high)).all() and ((low < meant) & (meant < high)).all():
        yield notices.warning(
            "simulation.thresholds_off_scale",
            name=own.name,
            ends=(low, high, own.units),
            modelled=modelled,
            meant=[float(f"{each:.4g}") for each in meant],
        )


def plan_check(request: Request) -> None:
    if request.arguments:
        checked_thresholds(request.arguments["thresholds"])


def plan_room(request: Request) -> None:
    require_thresholds(len(checked_thresholds(request.arguments["thresholds"])), request.places())
