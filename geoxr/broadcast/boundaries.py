"""Each label's own part of a boundary, where the labels are separate fields."""

from typing import Any

import numpy as np

from geoxr import notices
from geoxr.broadcast.call import Call, PerLabel
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.slices import RESPONSE, Dims
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import warn
from geoxr.io.places.boundary import Boundary
from geoxr.io.places.field_polygons import Matching, hull_of, sampled_grounds


def for_each_label(boundary: Boundary, call: Call, together: Dims) -> tuple[Any, Any]:
    """The argument that gives each label its boundary, and the bounds of them all.

    The responses have the same one, and so do the labels along the dimensions `together`.
    """
    import shapely

    dims = tuple(dim for dim in call.dims if dim not in (RESPONSE, *together))
    labels = slices.labels(call.ds, dims)
    if len(labels) < 2 or (len(boundary.polygons) < 2 and not boundary.sampled):
        return boundary.area, boundary.bounds
    sites = [_sites(call, label) for label in labels]
    areas = sampled_grounds(sites) if boundary.sampled else _own_polygons(boundary, labels, sites)
    if not areas:
        return boundary.area, boundary.bounds
    places = (tuple(label.index.values()) for label in labels)
    return PerLabel(dims, dict(zip(places, areas, strict=True))), shapely.total_bounds(areas)


def _sites(call: Call, label: slices.Label) -> Floats:
    used = call.ds["fit_used"].isel(label.index, missing_dims="ignore").astype(bool)
    rows = np.flatnonzero(used.any([dim for dim in used.dims if dim != "site"]))
    return np.column_stack([call.ds["x"], call.ds["y"]])[rows]


def _own_polygons(boundary: Boundary, labels: list[slices.Label], sites: list[Floats]) -> list[Any]:
    import shapely

    # The fields may be on one dimension, and each season may have sampled only some of them.
    owned = []
    for dim in labels[0].index:
        places = np.array([label.index[dim] for label in labels])
        merged = {
            labels[own[0]].values[dim]: np.vstack([sites[at] for at in own])
            for own in (np.flatnonzero(places == place) for place in np.unique(places))
        }
        if (matching := Matching.of(boundary, merged, dim)).separate:
            owned.append(matching.owns[places])
    if not owned:
        return []
    polygons = np.array(boundary.polygons, dtype=object)
    areas = [shapely.union_all(polygons[own]) if own.any() else None for own in np.all(owned, 0)]
    lacking = [
        label
        for label, area, own in zip(labels, areas, sites, strict=True)
        if area is None and len(own)
    ]
    if lacking:
        warn(notices.warning("farm.label_without_polygon", labels=slices.named(lacking)))
    return [
        (area or hull_of(own)) if len(own) else area for own, area in zip(sites, areas, strict=True)
    ]
