"""`zones(method="kmeans")`: one set of zones from the maps of several labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.core import zoning
from geoxr.core.clustering import clusters
from geoxr.errors import refusal
from geoxr.notices.names import name_in
from geoxr.results import record
from geoxr.results.maps import cell_widths, gridded
from geoxr.results.prediction import mappable
from geoxr.results.units import area_unit

# The results that are the same for every label.
COMMON = ("zone_class", "zone_area", "zone_percent")


def is_kmeans(method: object) -> bool:
    return isinstance(method, str) and method.lower() == "kmeans"


def management_zones(
    parts: Sequence[xr.Dataset],
    classes: Any = 5,
    min_area: float | None = None,
    variable: str = "pred_mean",
) -> list[xr.Dataset]:
    """Each Dataset with the zones of all their maps, and its own map's values in each."""
    if arguments.is_many(classes):
        raise refusal("zones.kmeans_takes_count")
    count = arguments.whole("classes", classes, 1, limits.CLASSES)
    surfaces = [gridded(ds, mappable(ds, variable)) for ds in parts]
    maps = np.array([surface.to_numpy() for surface in surfaces])
    inside, anywhere = np.isfinite(maps).all(axis=0), np.isfinite(maps).any(axis=0)
    if not inside.any():
        raise refusal("zones.no_common_cell")
    factor, unit = area_unit(parts[0])
    areas = factor * np.outer(*(np.abs(cell_widths(parts[0], axis)) for axis in "yx"))
    found = np.zeros(inside.shape, dtype=np.int64)
    # A soil's map is the same in every year of a harvest, and must not count once for each.
    different = np.array(list({own.tobytes(): own for own in maps[:, inside]}.values()))
    found[inside] = clusters(different, count)
    if min_area is not None:
        min_area = arguments.number("min_area", min_area, closed=True)
        found = zoning.merge_specks(found, areas, min_area)
    found[inside] = np.unique(found[inside], return_inverse=True)[1] + 1
    area = np.bincount(found[inside], areas[inside])[1:]
    warnings = []
    if len(area) < count:
        warnings.append(
            notices.warning(
                "zones.fewer_zones", count=len(area), asked=count, merged=bool(min_area)
            )
        )
    if (share := inside.sum() / anywhere.sum()) < 0.9:
        warnings.append(notices.warning("zones.partly_covered", share=share))
    results, dim = [], "zone_number"
    for ds, surface, values in zip(parts, surfaces, maps[:, inside], strict=True):
        own, by_zone = surface.attrs.get("units"), pd.Series(values).groupby(found[inside])
        means = np.bincount(found[inside], values * areas[inside])[1:] / area
        name = notices.name("names.zone_mean", name=name_in(surface.attrs))
        variables = {
            "zone_class": record.variable(
                surface.dims, np.where(inside, found, np.nan), notices.name("names.management_zone")
            ),
            "zone_mean": record.variable(dim, means, name, units=own),
            "zone_lower": record.variable(dim, by_zone.min(), "zone's lowest value", units=own),
            "zone_upper": record.variable(dim, by_zone.max(), "zone's highest value", units=own),
            "zone_area": record.variable(dim, area, "area of the zone", units=unit),
            "zone_percent": record.variable(
                dim, 100 * area / area.sum(), "share of the mapped area", units="%"
            ),
        }
        options = {"classes": count, "method": "kmeans", "min_area": min_area}
        results.append(
            record.attach(
                ds,
                "zones",
                variables,
                record.labels(zone_number=(np.arange(1, len(area) + 1), "zone")),
                options=options | {"variable": surface.name},
                warnings=warnings,
                clustered=len(different),
                format=2,
            )
        )
    return results
