"""A campaign parted into its fields, each with its own sites, boundary and options."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.broadcast.labels import slices
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import GeoxrError, refusal, warn
from geoxr.intake.cells.headers import is_label_name
from geoxr.intake.cells.table import absent
from geoxr.intake.columns import find_column, is_measurement
from geoxr.intake.long_table import dimension_name, label_order
from geoxr.intake.storage.origins import inherit
from geoxr.io.places.areas import read_areas
from geoxr.io.places.boundary import read_polygons
from geoxr.io.places.field_polygons import field_areas, hull_of, label_key
from geoxr.results import record
from geoxr.results.farm import Farm, Field, node_names
from geoxr.results.fit_options import site_labels
from geoxr.steps.request import at_first_label

# With fewer sites for each of its values, a column holds measurements or the sites' labels.
_FEWEST_SITES = 3
# An area to average over is a field's if more than this share of either lies in the other. Less
# would count a neighbour whose edge was drawn a little off.
_SLIVER = 0.02


def farm_of(ds: xr.Dataset, options: Mapping[str, Any]) -> Farm:
    """The fields that the column `each` names: the campaign's, or else the boundary's."""
    each = str(options["each"])
    for step in record.present(ds):
        # What was found for the whole does not hold for a part. A log is cleaned again.
        ds = record.without(ds, step)
    if (dim := dimension_name(each)) in slices.measured_dims(ds, all_of_them=True):
        parts = {label: ds.sel({dim: label}, drop=True) for label in ds.get_index(dim).tolist()}
        parts = {label: _sampled(part, also=["site"]) for label, part in parts.items()}
    else:
        ds, column = _with_column(ds, each, options)
        parts = _parted(ds.drop_vars(column), ds[column], each)
    labels = [label if isinstance(label, int | float | str) else str(label) for label in parts]
    owns = (_with_own_labels(part, options.get("site")) for part in parts.values())
    fields = list(map(Field, node_names(labels), labels, owns))
    root = xr.Dataset(attrs={k: v for k, v in ds.attrs.items() if not k.startswith("geoxr_")})
    inherit(root, ds)
    farm = Farm(each, fields, root)
    for field in fields:
        field.ds.attrs = field.ds.attrs | {"title": farm.title(field)}
    return farm


def own_options(farm: Farm, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options of each field's analysis, with its own boundary, areas and sites to exclude."""
    owns = [dict(options) for _ in farm.fields]
    sites = {field.label: _points(field.ds) for field in farm.fields}
    places = xr.concat(
        [field.ds["x"].coords.to_dataset() for field in farm.fields],
        "site",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="outer",
    )
    given = options.get("boundary")
    areas: list[Any] = [None] * len(owns)
    if given is not None:
        boundary = read_polygons(given, places, options.get("na_values"))
        areas = field_areas(boundary, sites, farm.column)
    averaged = options.get("average", True)
    whole = averaged is True or (isinstance(averaged, str) and averaged in ("all", "zones"))
    polygons = {} if whole else read_areas(averaged, places)
    for own, field, area in zip(owns, farm.fields, areas, strict=True):
        own.pop("boundary", None)
        # Places that were given cover the whole farm.
        if area is None and "at" in options and len(sites[field.label]):
            area = hull_of(sites[field.label])
        own |= {} if area is None else {"boundary": area}
        if polygons and len(sites[field.label]):
            ground = area or hull_of(sites[field.label])
            own["average"] = {
                k: v
                for k, v in polygons.items()
                if (v & ground).area > _SLIVER * min(v.area, ground.area)
            }
            if not own["average"]:
                del own["average"]
        if "exclude" in options:
            own["exclude"] = _excluded(options["exclude"], field.ds, places)
    return owns


def _with_column(ds: xr.Dataset, each: str, options: Mapping[str, Any]) -> tuple[xr.Dataset, str]:
    """The campaign and its column of fields. One that it lacks may come from the boundary."""
    try:
        return ds, find_column(at_first_label(ds), each)
    except GeoxrError:
        if "boundary" not in options:
            raise
        boundary = read_polygons(options["boundary"], ds, options.get("na_values"))
        found = [
            own for name, own in boundary.columns.items() if label_key(name) == label_key(each)
        ]
        if not found:
            raise
    import shapely

    labels = np.full(ds.sizes["site"], None, dtype=object)
    x, y = ds["x"].to_numpy(), ds["y"].to_numpy()
    # Where polygons overlap, the smallest has the site.
    for at in np.argsort(-shapely.area(boundary.polygons), kind="stable"):
        if not absent(found[0][at : at + 1])[0]:
            labels[shapely.intersects_xy(boundary.polygons[at], x, y)] = found[0][at]
    return ds.assign({each: ("site", labels)}), each


def _parted(ds: xr.Dataset, column: xr.DataArray, each: str) -> dict[Any, xr.Dataset]:
    column = column.transpose(..., "site")
    values = column.to_numpy()
    known = ~absent(values)
    codes = np.full(values.shape, -1)
    codes[known], found = pd.factorize(values[known])
    found, sites = np.array(found.tolist()), ds.sizes["site"]
    if not len(found):
        raise refusal("farm.no_labels", column=each)
    if len(found) > max(sites / _FEWEST_SITES, 1):
        raise refusal("farm.too_many", column=each, count=len(found), sites=sites)
    if lost := int((~known.reshape(-1, sites).any(axis=0)).sum()):
        warn(notices.warning("farm.unlabelled", column=each, count=lost))
    parts = {}
    for code in label_order(found):
        label, own = found[code].item(), (codes == code).reshape(-1, sites).any(axis=0)
        part = ds.isel(site=own)
        # A site may belong to one field in one season, and to another in the next.
        if (others := (known & (codes != code))[..., own]).any():
            part = _without(part, xr.Variable(column.dims, others))
        whole = isinstance(label, float) and label.is_integer()
        parts[int(label) if whole else label] = _sampled(part)
    return parts


def _without(ds: xr.Dataset, others: xr.Variable) -> xr.Dataset:
    ds = ds.copy()
    for name, array in ds.data_vars.items():
        if is_measurement(array) and set(others.dims) <= set(array.dims):
            ds[name] = array.where(~others, "" if array.dtype.kind in "OU" else np.nan)
    return ds


def _sampled(ds: xr.Dataset, also: list[str] | None = None) -> xr.Dataset:
    """Less the seasons or depths at which this field has no value, and `also` such sites."""
    for dim in (*slices.measured_dims(ds), *(also or [])):
        arrays = [own for own in ds.data_vars.values() if is_measurement(own) and dim in own.dims]
        # Of sites, only what differed between the fields tells which they belong to.
        filled = [_filled(own, dim) for own in arrays if own.dtype.kind in "fOUM"]
        if filled and (kept := np.any(filled, axis=0)).any():
            ds = ds.isel({dim: kept})
    return ds


def _filled(array: xr.DataArray, dim: str) -> Flags:
    values = array.transpose(dim, ...).to_numpy()
    return np.asarray(~absent(values).reshape(len(values), -1).all(axis=1))


def _with_own_labels(ds: xr.Dataset, column: str | None) -> xr.Dataset:
    """With the samples' own labels, if only their starting again in each field had hidden them."""
    first = at_first_label(ds)
    names = [str(name) for name in ds.data_vars if is_label_name(str(name))]
    if "source_name" in ds["site"].attrs:
        return ds
    for name in [find_column(first, column)] if column else names:
        if "site" not in ds[name].dims:
            continue
        cells = ds[name].transpose(..., "site").to_numpy().reshape(-1, ds.sizes["site"])
        known = ~absent(cells)
        labels = cells[known.argmax(axis=0), np.arange(cells.shape[1])]
        if (
            known.any(axis=0).all()
            and (cells == labels)[known].all()
            and pd.Index(labels).is_unique
        ):
            if labels.dtype.kind == "f" and not (labels % 1).any():
                labels = labels.astype(np.int64)
            attrs = {"long_name": "site", "source_name": ds[name].attrs.get("source_name", name)}
            return ds.drop_vars(name).assign_coords(site=("site", labels, attrs))
    return ds


def _points(ds: xr.Dataset) -> Floats:
    points = np.column_stack([ds["x"], ds["y"]])
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _excluded(given: Any, ds: xr.Dataset, everyone: xr.Dataset) -> Any:
    if isinstance(given, xr.DataArray):
        return given.reindex(site=ds["site"], fill_value=False) if "site" in given.dims else given
    if isinstance(given, Mapping):
        return {key: _excluded(own, ds, everyone) for key, own in given.items()}
    own = set(ds["site"].to_numpy().astype(str))
    return [label for label in site_labels(everyone, given) if str(label) in own]
