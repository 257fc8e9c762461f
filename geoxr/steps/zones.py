"""Classes of a map, and the agreement of two maps."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core import zoning
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.intake.columns import find_column
from geoxr.notices import Notice
from geoxr.notices.names import name_in, subject_of
from geoxr.results import record
from geoxr.results.maps import cell_widths, gridded, matching_maps
from geoxr.results.own_units import OwnUnits
from geoxr.results.prediction import mappable
from geoxr.results.record import labels
from geoxr.results.units import area_unit
from geoxr.steps.management_zones import is_kmeans, management_zones
from geoxr.steps.request import Request, at_first_label
from geoxr.steps.stability_zones import is_stability, stability_zones

METHODS = ("equal", "quantile", "kmeans", "stability")


def zones(
    ds: xr.Dataset,
    classes: int | Iterable[float] = 5,
    *,
    method: str = "equal",
    min_area: float | None = None,
    variable: str = "pred_mean",
    crop_column: str | None = None,
) -> xr.Dataset:
    """Divide the predicted map into classes (lower, upper], numbered from 1, with their areas."""
    ds = as_campaign(ds)
    if is_common_method(arguments.choice("method", method, METHODS)):
        return common_zones([ds], classes, method, min_area, variable, crop_column)[0]
    _require_no_crops(crop_column)
    surface = gridded(ds, mappable(ds, variable))
    values = surface.to_numpy()
    edges, options = _limits(values[np.isfinite(values)], classes, method)
    factor, unit = area_unit(ds)
    areas = factor * np.outer(*(np.abs(cell_widths(ds, axis)) for axis in "yx"))
    found = zoning.classify(values, edges)
    if min_area is not None:
        min_area = arguments.number("min_area", min_area, closed=True)
        found = zoning.merge_specks(found, areas, min_area)
    area = np.bincount(found.ravel(), areas.ravel(), len(edges))[1:]
    units, dim = surface.attrs.get("units"), "zone_number"
    variables = {
        "zone_class": record.variable(
            surface.dims,
            np.where(found > 0, found, np.nan),
            notices.name("names.class", name=name_in(surface.attrs)),
            grid_mapping=surface.attrs.get("grid_mapping"),
        ),
        "zone_lower": record.variable(dim, edges[:-1], "lower limit of the class", units=units),
        "zone_upper": record.variable(dim, edges[1:], "upper limit of the class", units=units),
        "zone_area": record.variable(dim, area, "area of the class", units=unit),
        "zone_percent": record.variable(
            dim, 100 * area / area.sum(), "share of the mapped area", units="%"
        ),
    }
    warnings = []
    if isinstance(options["classes"], int) and len(edges) - 1 < options["classes"]:
        warnings = [
            notices.warning("zones.few_values", asked=options["classes"], count=len(edges) - 1)
        ]
    elif not isinstance(options["classes"], int):
        warnings = list(_missed(ds, np.array(options["classes"]), surface))
    return record.attach(
        ds,
        "zones",
        variables,
        labels(zone_number=(np.arange(1, len(edges)), "class")),
        options=options | {"min_area": min_area, "variable": surface.name},
        warnings=warnings,
    )


def is_common_method(method: object) -> bool:
    """Whether the method makes one set of zones from the maps of all labels."""
    return is_kmeans(method) or is_stability(method)


def common_zones(
    parts: Sequence[xr.Dataset],
    classes: Any = 5,
    method: str = "kmeans",
    min_area: float | None = None,
    variable: str = "pred_mean",
    crop_column: str | None = None,
) -> list[xr.Dataset]:
    """Each label's Dataset, with the zones of them all."""
    if is_stability(method):
        return stability_zones(parts, classes, min_area, variable, crop_column)
    _require_no_crops(crop_column)
    return management_zones(parts, classes, min_area, variable)


def _require_no_crops(crop_column: str | None) -> None:
    if crop_column is not None:
        raise refusal("seasons.crops_unused")


@arguments.refusing_unknown
def compare_maps(
    a: xr.Dataset | xr.DataArray,
    b: xr.Dataset | xr.DataArray,
    classes: int | Iterable[float] = 5,
    *,
    method: str = "equal",
) -> xr.Dataset:
    """Compare two maps on the cells that both cover, with common class limits.

    The maps are ``"similar"`` above a `global_accuracy` of 0.85. Cohen's `kappa` is ``"low"``
    below 0.67, ``"medium"`` up to 0.80, and ``"high"`` above.

    Parameters
    ----------
    a, b
        Results of `predict` on one grid, or arrays.
    classes
        A count, or the limits, as in `zones`.
    method
        For a count: ``"equal"`` intervals, or ``"quantile"`` for equal areas.

    Examples
    --------
    >>> import geoxr
    >>> fitted = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ 1", kappa=1)
    >>> other = fitted.spatlm.refit(exclude=[69])
    >>> maps = [ds.spatlm.predict(spacing=50) for ds in (fitted, other)]
    >>> geoxr.compare_maps(*maps).kappa_class.item()
    'high'
    """
    first, second = matching_maps(a, b)
    common = np.isfinite(first.to_numpy()) & np.isfinite(second.to_numpy())
    if not common.any():
        raise refusal("zones.maps_apart")
    values = np.array([first.to_numpy()[common], second.to_numpy()[common]])
    edges = _limits(values.ravel(), classes, method)[0]
    numbers, units = np.arange(1, len(edges)), first.attrs.get("units")
    in_a, in_b = zoning.classify(values, edges)
    matrix, accuracy, kappa = zoning.agreement(in_a, in_b, len(numbers))
    accuracy_class = "similar" if accuracy > 0.85 else "not similar"
    kappa_class = "low" if kappa < 0.67 else "medium" if kappa <= 0.8 else "high"
    variables = {
        "error_matrix": record.variable(
            ("class_a", "class_b"), matrix, "cells in each pair of classes"
        ),
        "global_accuracy": record.variable((), accuracy, "global accuracy", comment=accuracy_class),
        "kappa": record.variable((), kappa, "kappa index of agreement", comment=kappa_class),
        "accuracy_class": record.variable(
            (), accuracy_class, "verbal class of the global accuracy"
        ),
        "kappa_class": record.variable((), kappa_class, "verbal class of kappa"),
        "class_lower": record.variable(
            "class_a", edges[:-1], "lower limit of the class", units=units
        ),
        "class_upper": record.variable(
            "class_a", edges[1:], "upper limit of the class", units=units
        ),
    }
    return xr.Dataset(
        variables, labels(class_a=(numbers, "class in map a"), class_b=(numbers, "class in map b"))
    )


def _missed(ds: xr.Dataset, given: Floats, surface: xr.DataArray) -> Iterator[Notice]:
    """The warning for limits that are not on the map's scale."""
    low, high = float(surface.min()), float(surface.max())

    def dividing(limits: Floats) -> int:
        return int(np.count_nonzero((low < limits) & (limits < high)))

    own = OwnUnits.of_map(ds)
    moved = own.transform.forward(given) if surface.name == "pred_mean" else given
    label = subject_of(name_in(surface.attrs), "predicted ")
    ends = low, high, surface.attrs.get("units")
    # A limit that is right by chance does not excuse the others.
    if dividing(moved) > dividing(given):
        meant = [float(f"{limit:.5g}") for limit in np.sort(moved[np.isfinite(moved)])]
        yield notices.warning(
            "zones.limits_off_scale", mapped=label, ends=ends, name=own.name, limits=meant
        )
    elif not dividing(given):
        yield notices.warning("zones.limits_miss", mapped=label, ends=ends)


def _limits(values: Floats, classes: Any, method: str) -> tuple[Floats, dict[str, Any]]:
    """The class limits, which span all the values, and the options as checked."""
    method = arguments.choice("method", method, ["equal", "quantile"])
    low, high = values.min(), values.max()
    if arguments.is_many(classes):
        given = arguments.rising("classes", classes, 1, limits.CLASSES)
        edges = np.concatenate(
            [[low][: int(low < given[0])], given, [high][: int(high > given[-1])]]
        )
        options: dict[str, Any] = {"classes": given}
    else:
        count = arguments.whole("classes", classes, 1, limits.CLASSES)
        shares = np.linspace(0, 1, count + 1)
        edges = (
            np.linspace(low, high, count + 1) if method == "equal" else np.quantile(values, shares)
        )
        # Rounding alone makes no classes of a flat map.
        edges = np.unique(edges if high - low > 1e-12 * abs(high) else low)
        options = {"classes": count, "method": method}
    return (edges if len(edges) > 1 else np.array([low, high])), options


def plan_check(request: Request) -> None:
    given = request.arguments
    method = arguments.choice("zoning", given.get("method", "equal"), METHODS)
    if not is_stability(method):
        _require_no_crops(given.get("crop_column"))
    elif "crop_column" in given:
        find_column(at_first_label(request.ds), given["crop_column"])
    arguments.number("min_area", given.get("min_area", 0), closed=True)
    if not arguments.is_many(classes := given.get("classes", 1)):
        arguments.whole("classes", classes, 1, limits.CLASSES)


def plan_defaults(_: Request) -> dict[str, Any]:
    """The plan's zones are in own units."""
    return {"variable": "pred_response_mean"}


def plan_obstacle(request: Request) -> Notice | None:
    if "grid_x" not in request.ds["pred_mean"].dims:
        return notices.note("analysis.skipped_no_grid", step=request.step)
    return None
