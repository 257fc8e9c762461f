"""The polygons that an export writes, as a table with their attributes."""

from collections.abc import Iterable

import pandas as pd
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.common import is_common
from geoxr.io.writing.gis import RESERVED
from geoxr.io.writing.zone_polygons import dissolved
from geoxr.results import record
from geoxr.results.maps import gridded
from geoxr.results.stability import has_stability

_AVERAGES = ("area", "mean", "sd", "lower", "upper", "size")


def zone_shapes(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each label's zone. Zones that all labels share have one, with each label's mean."""
    parts = slices.required(ds, "zones")
    if not is_common(parts[0][1], "zones"):
        return _flat(slices.concatenated(parts, _zones))
    frame = _zones(parts[0][1])
    for label, part in parts:
        name = free_name("_".join(["mean", *label.texts]), frame)
        frame[name] = part["zone_mean"].sel(zone_number=frame["zone"].to_numpy())
    return frame.drop(columns=["lower", "upper"]) if parts[0][0].values else frame


def average_shapes(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each label's averaged area."""
    return _flat(slices.concatenated(slices.required(ds, "average"), _averages))


def average_table(ds: xr.Dataset) -> pd.DataFrame:
    """The same without the polygons, and indexed by label and area."""

    def rows(part: xr.Dataset) -> pd.DataFrame:
        record.require(part, "average")
        columns = {name: part[f"average_{name}"].to_numpy() for name in _AVERAGES}
        return pd.DataFrame(columns).set_index("area")

    return slices.concatenated(slices.required(ds, "average"), rows)


def free_name(name: str, taken: Iterable[object]) -> str:
    """The name, with underscores after it until it differs from those taken in more than case.

    >>> free_name("Zone", ["zone", "area"])
    'Zone_'
    """
    folded = {str(each).casefold() for each in taken}
    while name.casefold() in folded:
        name += "_"
    return name


def _zones(ds: xr.Dataset) -> pd.DataFrame:
    polygons = dissolved(ds)
    area = "area_ha" if ds["zone_area"].attrs.get("units") == "ha" else "area"
    fields = {"zone": "number", "lower": "lower", "upper": "upper"}
    fields |= {area: "area", "percent": "percent"}
    fields |= {"name": "name"} if has_stability(ds) else {}
    chosen = ds.sel(zone_number=list(polygons))
    columns = {key: chosen[f"zone_{name}"].to_numpy() for key, name in fields.items()}
    return pd.DataFrame(columns).assign(polygon=list(polygons.values()))


def _averages(ds: xr.Dataset) -> pd.DataFrame:
    import shapely

    stored, labels = record.require(ds, "average"), ds["average_area"].to_numpy().tolist()
    if "shapes" in stored:
        polygons = dict(zip(labels, shapely.from_wkt(stored["shapes"]), strict=True))
    elif stored["options"]["areas"] == "zones":
        polygons = dissolved(ds)
    else:
        polygons = {labels[0]: dissolved(ds, gridded(ds, "pred_mean").notnull())[1]}
    chosen = ds.sel(average_area=list(polygons))
    columns = {name: chosen[f"average_{name}"].to_numpy() for name in _AVERAGES}
    return pd.DataFrame(columns).assign(polygon=list(polygons.values()))


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The labels as the first columns, under names that no attribute and no format has."""
    for at, dim in enumerate(frame.index.names[:-1]):
        name = free_name(str(dim), [*frame, *RESERVED])
        frame.insert(at, name, frame.index.get_level_values(at))
    return frame.reset_index(drop=True)
