"""`zones(method="stability")`: where the seasons are high, medium, low or unstable."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import arguments, notices
from geoxr.core import zoning
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.stability import NAMES, Stability, within_crops
from geoxr.errors import refusal
from geoxr.intake.columns import find_column
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.crops import crop_column_of
from geoxr.results.maps import cell_widths, gridded
from geoxr.results.prediction import Prediction, mappable
from geoxr.results.sample import column_values, is_missing
from geoxr.results.units import area_unit

# The results that are the same for every season, beyond those of any common zones.
COMMON = ("zone_name", "zone_index", "zone_spread")
# A crop with fewer sites in a season has no standard deviation to speak of.
_FEWEST_SITES = 5
# With fewer seasons, few cells differ clearly from the field or from themselves.
_FEW_SEASONS = 3


def is_stability(method: object) -> bool:
    return isinstance(method, str) and method.lower() == "stability"


def stability_zones(
    parts: Sequence[xr.Dataset],
    classes: Any = 5,
    min_area: float | None = None,
    variable: str = "pred_mean",
    crop_column: str | None = None,
) -> list[xr.Dataset]:
    """Each season's Dataset with the classes of them all, and its own standardized map in each."""
    if len(parts) < 2:
        raise refusal("seasons.one_season")
    if arguments.is_many(classes) or classes not in (len(NAMES), 5):
        raise refusal("seasons.own_classes")
    if mappable(parts[0], variable) not in ("pred_mean", "pred_response_mean"):
        raise refusal("seasons.own_variable")
    if min_area is not None:
        min_area = arguments.number("min_area", min_area, closed=True)
    surface, column = gridded(parts[0], "pred_mean"), _crop_column(parts[0], crop_column)
    predictions = [Prediction.of(ds) for ds in parts]
    crops = [_crops(each, column) for each in predictions]
    stability = Stability.of(*np.stack(list(map(_map, predictions, crops)), axis=1))
    found = stability.classes.reshape(surface.shape)
    if not (inside := found > 0).any():
        raise refusal("seasons.no_common_cell")
    factor, unit = area_unit(parts[0])
    areas = factor * np.outer(*(np.abs(cell_widths(parts[0], axis)) for axis in "yx"))
    if min_area is not None:
        found = zoning.merge_specks(found, areas, min_area)
    dim, numbers = "zone_number", np.arange(1, len(NAMES) + 1)
    area = np.bincount(found[inside], areas[inside], len(NAMES) + 1)[1:]

    def on_grid(values: Floats, name: str, **attrs: Any) -> xr.Variable:
        values = np.where(inside, values.reshape(surface.shape), np.nan)
        mapping = surface.attrs.get("grid_mapping")
        return record.variable(surface.dims, values, name, grid_mapping=mapping, **attrs)

    flags = {"flag_values": numbers.astype(float), "flag_meanings": " ".join(NAMES)}
    common = {
        "zone_class": on_grid(found.astype(float), notices.name("names.stability_class"), **flags),
        "zone_index": on_grid(stability.mean, "mean of the seasons' standardized maps"),
        "zone_spread": on_grid(stability.spread, "standard deviation of the standardized maps"),
        "zone_name": record.variable(dim, NAMES, "name of the class"),
        "zone_area": record.variable(dim, area, "area of the class", units=unit),
        "zone_percent": record.variable(
            dim, 100 * area / area.sum(), "share of the mapped area", units="%"
        ),
    }
    options = {"classes": len(NAMES), "method": "stability", "min_area": min_area}
    options |= {"variable": "pred_mean", "crop_column": column}
    notes, warnings = list(_notes(column, crops)), list(_warnings(stability))
    results = []
    for ds, values in zip(parts, stability.maps, strict=True):
        by_class = pd.Series(values).groupby(found.ravel()).agg(["mean", "min", "max"])
        mean, lower, upper = by_class.reindex(numbers).to_numpy().T
        own = {
            "zone_mean": record.variable(dim, mean, "class's mean of the standardized map"),
            "zone_lower": record.variable(dim, lower, "class's lowest standardized value"),
            "zone_upper": record.variable(dim, upper, "class's highest standardized value"),
        }
        details: dict[str, Any] = record.fingerprint(ds, [column]) if column else {}
        results.append(
            record.attach(
                ds,
                "zones",
                common | own,
                record.labels(zone_number=(numbers, "class")),
                options=options,
                notes=notes,
                warnings=warnings,
                clustered=len(parts),
                format=3,
                **details,
            )
        )
    return results


def _crop_column(ds: xr.Dataset, given: object) -> str | None:
    """The column that is named, or else one that is called the crop."""
    if given is not None:
        if not isinstance(given, str):
            raise refusal("fit_option.not_a_column", option="crop_column")
        return find_column(ds, given)
    return crop_column_of(ds)


def _crops(prediction: Prediction, column: str | None) -> Integers | None:
    """Each fitted site's crop, or −1 if it has none to be compared with. None for a single crop."""
    if column is None:
        return None
    state = prediction.state
    names = column_values(prediction.ds.variables[column], column)[state.sample.used]
    named = ~is_missing(names)
    if len(set(names[named])) < 2:
        return None
    by_crop = pd.Series(state.fitted.field.y).groupby(np.where(named, names, None))
    varies = by_crop.transform("std") > 1e-9 * np.abs(state.fitted.field.y).max()
    kept = (varies & (by_crop.transform("count") >= _FEWEST_SITES)).to_numpy()
    if not kept.any():
        raise refusal("seasons.small_crops", name=column, fewest=_FEWEST_SITES)
    codes: Integers = pd.factorize(np.where(kept, names, None))[0]
    return codes


def _map(prediction: Prediction, crops: Integers | None) -> Floats:
    """A season's map and its signal's standard error on all the cells, (2, cell)."""
    gridded(prediction.ds, "pred_mean")
    found, mapped = np.full((2, prediction.mapped.size), np.nan), prediction.mapped.ravel()
    if crops is None:
        found[:, mapped] = prediction["pred_mean"], prediction["pred_signal_sd"]
    else:
        with prediction.state.blas():
            found[:, mapped] = within_crops(prediction.state.fitted, crops, prediction.points)
    return found


def _notes(column: str | None, crops: list[Integers | None]) -> Iterator[Notice]:
    mixed = [each for each in crops if each is not None]
    if column is None:
        yield notices.note("seasons.no_crops")
    elif mixed:
        yield notices.note("seasons.several_crops", name=column, count=len(mixed))
    if left := sum(int((each < 0).sum()) for each in mixed):
        yield notices.note("seasons.left_out", count=left, fewest=_FEWEST_SITES)


def _warnings(stability: Stability) -> Iterator[Notice]:
    if len(stability.maps) < _FEW_SEASONS:
        yield notices.caution("seasons.two_seasons")
    anywhere = np.isfinite(stability.maps).any(axis=0).sum()
    if (share := np.count_nonzero(stability.classes) / anywhere) < 0.9:
        yield notices.warning("seasons.partly_covered", share=share)
