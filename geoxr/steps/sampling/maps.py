"""The last prediction of one label or several, as a planner takes it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
import xarray as xr

from geoxr.core.decisions.sampling.errors import Surface, neighbour_correlation
from geoxr.core.decisions.sampling.places import Places, margin
from geoxr.core.decisions.sampling.planner import Effort, Planner
from geoxr.core.runtime.arrays import Flags
from geoxr.errors import refusal
from geoxr.results import record
from geoxr.results.maps import boundary_of, cell_widths
from geoxr.results.prediction import Prediction
from geoxr.results.state import State
from geoxr.results.whole import Part
from geoxr.steps.mapping.targets import targets_of

# Few samples seldom prove a dependence. Unproven, it is planned from if neighbouring samples have
# this correlation. A lower one would plan from what pure noise often shows.
_SLIGHT = 0.2


def planner_of(
    labels: Sequence[xr.Dataset], dims: Sequence[str], keep: bool, seed: int, effort: Effort
) -> tuple[Planner, list[int]]:
    """The planner for these labels along `dims`, and the label of each of its surfaces."""
    predictions = [Prediction.current(ds) for ds in labels]
    anywhere = np.logical_or.reduce([each.mapped for each in predictions])
    places, kept = _places(replace(predictions[0], mapped=anywhere), effort.places)
    fits, order = [], []
    for numbers in _by_fit(labels, dims):
        own = [labels[at] for at in numbers]
        parts = Part.of_all(own, "plan") if len(own) > 1 else [Part.linked(own[0], "plan")]
        pairs = sorted(zip(parts, numbers, strict=True), key=lambda pair: pair[0].response or 0)
        fits.append([_surface(predictions[at], part, kept) for part, at in pairs])
        order += [at for _, at in pairs]
    planner = Planner(fits, places, keep, seed, effort)
    # Interpolated covariates may have a pattern where the fit's residuals have none.
    shares = (each.targets.share for each in planner.surfaces if each.targets.scale)
    if not any(map(_has_pattern, labels)) and not any(
        share and share.covariance.partial_sill for share in shares
    ):
        raise refusal("plan.no_dependence")
    return planner, order


def is_dependent(ds: xr.Dataset) -> bool:
    """Whether the fit's spatial terms are clearly better than none."""
    return bool(record.require(ds, "fit").get("dependent"))


def _has_pattern(ds: xr.Dataset) -> bool:
    return is_dependent(ds) or neighbour_correlation(State.of(ds).fitted) >= _SLIGHT


def _by_fit(labels: Sequence[xr.Dataset], dims: Sequence[str]) -> list[list[int]]:
    """The labels that are correlated with each other, and each of the rest alone."""
    found: dict[object, list[int]] = {}
    for at, ds in enumerate(labels):
        shared = record.require(ds, "fit").get("shared", {})
        apart = (dim for dim in dims if dim not in shared.get("dims", ()) and dim in ds.coords)
        key = tuple(ds[dim].item() for dim in apart) if "together" in shared else at
        found.setdefault(key, []).append(at)
    return list(found.values())


def _surface(whole: Prediction, part: Part, kept: Flags) -> Surface:
    mapped = whole.mapped & kept
    # A map that thinning misses altogether has no say, but must still have a target.
    prediction = replace(whole, mapped=mapped if mapped.any() else whole.mapped)
    with part.blas():
        targets = targets_of(prediction, part)
    return Surface(
        part.whole,
        targets,
        np.where(mapped[kept], np.cumsum(mapped[kept]) - 1, -1),
        prediction["pred_mean"],
        prediction["pred_sd"] ** 2,
        prediction["pred_signal_sd"] ** 2,
        prediction.own.transform,
    )


def _places(whole: Prediction, most: int) -> tuple[Places, Flags]:
    """Every place of the map, or of a large one every second or third along each axis."""
    import shapely

    count, gridded = int(whole.mapped.sum()), whole.dims != ("location",)
    stride, kept = math.ceil(math.sqrt(count / most)), np.zeros_like(whole.mapped)
    some = (slice(stride // 2, None, stride),) * 2 if gridded else (slice(None, None, stride**2),)
    kept[some] = whole.mapped[some]
    kept = kept if kept.any() else whole.mapped
    thinned = replace(whole, mapped=kept)
    points, room = thinned.points, np.full(int(kept.sum()), np.inf)
    if gridded:
        sides = np.array([np.abs(cell_widths(whole.ds, axis)).mean() for axis in "yx"])
        cell = float(sides.max()) * stride
        inward = scipy.ndimage.distance_transform_edt(np.pad(whole.mapped, 1), sides)
        room, area = inward[1:-1, 1:-1][kept] - sides.min() / 2, count * sides.prod()
    else:
        # The points are taken to stand for the ground around them, as far as their fourth nearest.
        gaps = scipy.spatial.KDTree(points).query(points, [min(5, len(points))])[0]
        cell = float(np.median(gaps)) or float(np.ptp(points, axis=0).max()) or 1.0
        area = len(points) * cell**2
    clear, boundary = margin(area), boundary_of(whole.ds)
    # A narrow map, or one that is full of holes, keeps half its places at least.
    for distance in (*(clear / 2**halved for halved in range(4)), 0.0):
        allowed = room >= distance
        if boundary is not None and distance:
            shapely.prepare(inner := boundary.buffer(-distance))
            allowed &= shapely.contains_xy(inner, *points.T)
        if 2 * allowed.sum() >= len(points):
            break
    distinct = np.unique(points[allowed] @ [1, 1j], return_index=True)[1]
    return Places(points, thinned.sizes, np.flatnonzero(allowed)[np.sort(distinct)], cell), kept
