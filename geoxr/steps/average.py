"""A map's mean over areas."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Floats
from geoxr.core.simulation import averages, parameters
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.io.places.areas import read_areas
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.maps import cell_widths
from geoxr.results.prediction import Prediction
from geoxr.results.record import labels, variable
from geoxr.results.units import area_unit
from geoxr.results.whole import Part
from geoxr.steps.mapping.targets import targets_of
from geoxr.steps.request import Request

# An area of which the map covers less than this is named in a warning. Cells along the edge of the
# sites' hull leave less than that out of a field's outline.
_COVERED = 0.5
# With more sites, the covariance's uncertainty adds little to a zone's.
_FEW_SITES = 500


def average(ds: xr.Dataset, areas: Any = None, *, level: float = 0.95) -> xr.Dataset:
    """Give the mean of the last prediction over areas, with its interval, in own units."""
    ds, level = as_campaign(ds), arguments.number("level", level, 0, 1)
    prediction, part = Prediction.current(ds), Part.linked(ds, "average")
    members, details = _members(prediction, areas)
    sizes, points = prediction.sizes, prediction.dims == ("location",)
    totals = np.array([sizes[rows].sum() for rows in members.values()])
    filled = [rows for rows in members.values() if rows.size]
    if not filled:
        raise refusal("average.all_empty")
    shares = np.concatenate([sizes[rows] / sizes[rows].sum() for rows in filled])
    entries = shares, np.concatenate(filled), np.cumsum([0, *map(len, filled)])
    weights = scipy.sparse.csr_array(entries, shape=(len(filled), len(sizes)))
    found = np.full((4, len(members)), np.nan)
    found[:, totals > 0], notes = _intervals(
        prediction, part, weights, level, details["kind"] == "zones"
    )

    own, dim, about = prediction.own, "average_area", f"the {100 * level:g}% interval of the mean"
    names = {
        "mean": f"mean of {own.name} over the area",
        "sd": "standard deviation of that mean",
        "lower": f"lower end of {about}",
        "upper": f"upper end of {about}",
    }
    variables = {
        f"average_{key}": variable(dim, values, name, units=own.units)
        for (key, name), values in zip(names.items(), found, strict=True)
    }
    size, unit = ("number of points", "1") if points else ("mapped area", area_unit(ds)[1])
    variables["average_size"] = variable(dim, totals, size, units=unit)
    return record.attach(
        ds,
        "average",
        variables,
        labels(average_area=(list(members), "area")),
        options={"areas": details.pop("kind"), "level": level},
        notes=notes,
        warnings=_uncovered(prediction, dict(zip(members, totals, strict=True)), details),
        **details,
    )


def _members(prediction: Prediction, areas: Any) -> tuple[dict[Any, Any], dict[str, Any]]:
    """Each area's places, and what the record keeps of the areas."""
    import shapely

    ds, (x, y) = prediction.ds, prediction.points.T
    if areas is None:
        return {"all": np.arange(len(x))}, {"kind": "the whole map"}
    if isinstance(areas, str) and areas.lower() == "zones":
        record.require(ds, "zones")
        classes, numbers = prediction["zone_class"], ds["zone_number"].to_numpy().tolist()
        members = {number: np.flatnonzero(classes == number) for number in numbers}
        return members, {"kind": "zones", "needs": "zones"}
    polygons, members, order = read_areas(areas, ds), {}, np.argsort(x, kind="stable")
    east = x[order]
    for label, polygon in polygons.items():
        shapely.prepare(polygon)
        low, high = polygon.bounds[::2]
        near = order[np.searchsorted(east, low) : np.searchsorted(east, high, "right")]
        members[label] = np.sort(near[shapely.intersects_xy(polygon, x[near], y[near])])
    return members, {"kind": "polygons", "shapes": [each.wkt for each in polygons.values()]}


def _lattice(prediction: Prediction) -> Floats | None:
    """The sides of the cells, if all are alike."""
    if prediction.dims == ("location",):
        return None
    widths = [np.abs(cell_widths(prediction.ds, axis)) for axis in "xy"]
    even = all(np.ptp(each) <= 1e-6 * each.mean() for each in widths)
    return np.array([each.mean() for each in widths]) if even else None


def _intervals(
    prediction: Prediction, part: Part, weights: Any, level: float, zones: bool
) -> tuple[Floats, list[Notice]]:
    """The means, their standard deviations and their bounds, and notes on the method."""
    transform, lattice = prediction.own.transform, _lattice(prediction)
    fitted, mapped = part.whole, prediction["pred_response_mean"]
    mean, ends = weights @ mapped, np.array([1 - level, 1 + level]) / 2
    notes = [notices.note("average.parameters_known")]
    with part.blas():
        targets = targets_of(prediction, part)
        formula = not (transform or targets.update) and averages.has_formula(
            fitted, weights, lattice
        )
        sd = np.sqrt(averages.variances(fitted, targets, weights, lattice)) if formula else None
    simulated = partial(averages.simulated, fitted, targets, weights, transform, mapped)
    if sd is None:
        draws, sampled = simulated()
        sd = draws.std(axis=0, ddof=1)
        notes.append(notices.note("average.simulated", count=len(draws)))
    bounds = mean + np.outer(scipy.special.ndtri(ends), sd)
    if transform:
        bounds = _quantiles(draws, ends, transform, sampled, mean)
    # Zones are cut where the map is highest and lowest, and how far it goes there is the very thing
    # that a wrong nugget misjudges.
    uncertain = parameters.can_be_drawn(fitted) and not fitted.model.held.all()
    if zones and fitted.field.n <= _FEW_SITES and uncertain:
        draws, sampled = simulated(drawn=True)
        lower, upper = _quantiles(draws, ends, transform, sampled, mean)
        bounds = np.array([np.minimum(bounds[0], lower), np.maximum(bounds[1], upper)])
        notes = [notices.note("average.parameters_drawn", count=len(draws))]
    return np.vstack([mean, sd, bounds]), notes


def _quantiles(
    draws: Floats, ends: Floats, transform: Transform, sampled: Floats, mean: Floats
) -> Floats:
    """The quantiles for whole areas, whose `mean` differs a little from that of the drawn cells."""
    # On the modelled scale, making up for that cannot carry an end past the possible values.
    with np.errstate(invalid="ignore"):
        shift = np.nan_to_num(
            transform.forward(mean) - transform.forward(sampled), posinf=0, neginf=0
        )
    return transform.inverse(transform.forward(np.quantile(draws, ends, axis=0)) + shift)


def _uncovered(
    prediction: Prediction, sizes: dict[Any, float], details: dict[str, Any]
) -> Iterator[Notice]:
    import shapely

    if "shapes" not in details:
        return
    if empty := [label for label, size in sizes.items() if not size]:
        yield notices.warning("average.some_empty", areas=empty)
    if prediction.dims != ("location",):
        whole = area_unit(prediction.ds)[0] * shapely.area(shapely.from_wkt(details["shapes"]))
        pairs = zip(sizes.items(), whole, strict=True)
        if partly := [label for (label, size), area in pairs if 0 < size < _COVERED * area]:
            yield notices.warning("average.partly_mapped", areas=partly)


def plan_check(request: Request) -> dict[str, Any]:
    areas = request.arguments.get("areas", "all")
    if areas is True or (isinstance(areas, str) and areas in ("all", "zones")):
        return {"areas": "zones" if areas == "zones" else None}
    areas = Path(areas) if isinstance(areas, str) else areas
    read_areas(areas, request.ds)
    return {"areas": areas}


def plan_obstacle(request: Request) -> Notice | None:
    # Any other text was made a path.
    if isinstance(request.arguments["areas"], str) and "zones" not in record.present(request.ds):
        return notices.note("analysis.skipped_no_zones", step=request.step)
    return None
