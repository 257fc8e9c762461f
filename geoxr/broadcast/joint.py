"""What ties the labels together: one grid, one covariance, or one set of zones."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geoxr import catalog, limits
from geoxr.arguments import as_list
from geoxr.broadcast.boundaries import for_each_label
from geoxr.broadcast.call import FITTING, Call
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.slices import Dims
from geoxr.core.estimation import tridiagonal
from geoxr.errors import GeoxrError, refusal
from geoxr.io.places.boundary import read_polygons
from geoxr.results import record
from geoxr.results.incomplete import Incomplete
from geoxr.results.state import State
from geoxr.results.whole import Part
from geoxr.steps import (
    correlated_fit,
    cross_variogram,
    exceedance,
    management_zones,
    select,
    shared_fit,
    stability_zones,
    zones,
)
from geoxr.steps.fit import changed_options
from geoxr.steps.mapping import grid

Inputs = Sequence[tuple[xr.Dataset, dict[str, Any]]]
Results = Sequence[xr.Dataset | Exception]
Setting = Callable[[], AbstractContextManager[Any]]


@dataclass(frozen=True, eq=False)
class Joint:
    """A function that takes all the labels along `dims` at once, and gives each its results.

    The variables in `common` are the same for them all.
    """

    function: Callable[[Inputs], Results]
    dims: Dims = ()
    common: Sequence[str] = ()


def joint_for(call: Call, function: Callable[..., xr.Dataset]) -> Joint | None:
    """How the labels are taken together, if they are."""
    if call.step in FITTING:
        again = function.__name__ == "refit"
        last = _shared_dims(call) if again else ()
        was_correlated = bool(last) and "together" in _stored_pool(call)
        if dims := _correlated_dims(call, last if was_correlated else ()):
            choose = partial(select.select_shared, correlated=True)
            fit = choose if call.step == "select" else correlated_fit.correlated_fits
            fits = partial(_shared_fits, fit, dims, again)
            return Joint(fits, dims, correlated_fit.COMMON)
        named = call.arguments.get("shared", () if was_correlated else last)
        names = [] if named is None else as_list(named)
        dims = tuple(name for name in names if name in call.dims)
        # Any other name must be the column of `within`, which each label's fit checks.
        rest = [name for name in names if name not in dims]
        if call.dims and rest and not (again or call.arguments.get("within")):
            raise refusal("labels.unknown_shared", dim=rest[0], allowed=call.dims)
        together = select.select_shared if call.step == "select" else shared_fit.shared_fits
        return Joint(partial(_shared_fits, together, dims, again), dims) if dims else None
    step = catalog.STEPS[call.step]
    whole = step.whole or (step.linked and "together" in _stored_pool(call))
    if whole and (dims := _shared_dims(call)):
        return Joint(partial(_parts_of_whole, function, call.step), dims)
    return catalog.function(step.joint)(call) if step.joint else None


def common_zones(call: Call) -> Joint | None:
    """K-means and stability each find one set of zones from all the maps."""
    method, common = call.arguments.get("method"), management_zones.COMMON
    if not (call.dims and zones.is_common_method(method)):
        return None
    if not stability_zones.is_stability(method):
        return Joint(_common_zones, call.dims, common)
    if len(several := [dim for dim in call.dims if call.ds.sizes[dim] > 1]) > 1:
        raise refusal("seasons.several_dimensions", names=several)
    return Joint(_common_zones, call.dims, (*common, *stability_zones.COMMON))


def cross_variograms(call: Call) -> Joint | None:
    """The residuals of correlated labels have cross-variograms too."""
    dims = _shared_dims(call) if call.needs and "together" in _stored_pool(call) else ()
    return Joint(cross_variogram.cross_variograms, dims) if dims else None


def alone(function: Callable[..., xr.Dataset]) -> Joint:
    """One label at a time."""
    return Joint(partial(_alone, function))


def prepared(call: Call) -> tuple[Call, Setting]:
    """The call with its boundary read once, and the context in which the labels run.

    In it, fits share the work that depends on the sites alone, and maps their grid. A limit on
    the size of a result counts all the labels.
    """
    path = catalog.STEPS[call.step].sharing
    call, sharing = catalog.function(path)(call) if path else (call, nullcontext)
    return call, partial(_together, math.prod(call.ds.sizes[dim] for dim in call.dims), sharing)


@contextmanager
def _together(count: int, sharing: Setting) -> Iterator[None]:
    with limits.for_labels(count), sharing():
        yield


def one_survey(call: Call) -> tuple[Call, Setting]:
    """Fits share the part of the likelihood's survey that depends on the sites alone."""
    return call, partial(tridiagonal.keeping, {})


def one_grid(call: Call) -> tuple[Call, Setting]:
    """Maps share a grid, which spans the boundary or else the sites of every label."""
    if (boundary := call.arguments.get("boundary")) is not None:
        # Correlated labels are mapped wherever any of them was sampled.
        together = _shared_dims(call) if "together" in _stored_pool(call) else ()
        own, bounds = for_each_label(read_polygons(boundary, call.ds), call, together)
        call = replace(call, arguments=call.arguments | {"boundary": own})
        return call, partial(grid.spanning, np.reshape(bounds, (2, 2)))
    corners: list[Any] = []
    for _, part in slices.required(call.ds, "fit"):
        record.require(part, "fit")
        points, used = np.column_stack([part["x"], part["y"]]), part["fit_used"].to_numpy()
        if not used.all() and (incomplete := Incomplete.of(part, State.of(part))):
            used = used.astype(bool)
            used[incomplete.sites[incomplete.responding]] = True
        corners += grid.extent(points[used], points[~used])
    return call, partial(grid.spanning, np.array(corners))


def named_responses(call: Call) -> tuple[Call, Setting]:
    """Thresholds may name any of the responses, but nothing else."""
    if isinstance(thresholds := call.arguments["thresholds"], Mapping):
        parts = (slices.at(call.ds, label) for label in slices.labels(call.ds, call.dims))
        samples = [State.of(part).sample for part in parts if not slices.failure(part, "fit")]
        exceedance.require_responses(thresholds, samples)
    return call, nullcontext


def _alone(function: Callable[..., xr.Dataset], inputs: Inputs) -> Results:
    return [function(ds, **arguments) for ds, arguments in inputs]


def _parts_of_whole(function: Callable[..., xr.Dataset], step: str, inputs: Inputs) -> Results:
    """A step for each label of one fit. They share the work that it does on the whole."""
    results: list[xr.Dataset | Exception] = []
    for part, (ds, given) in zip(Part.of_all([ds for ds, _ in inputs], step), inputs, strict=True):
        try:
            with part.current():
                results.append(function(ds, **given))
        except (GeoxrError, np.linalg.LinAlgError) as error:
            results.append(error)
    return results


def _common_zones(inputs: Inputs) -> Results:
    return zones.common_zones([ds for ds, _ in inputs], **inputs[0][1])


def _stored_pool(call: Call) -> dict[str, Any]:
    """What the last fit says of the labels that it took together."""
    for _, part in slices.each(call.ds, "fit"):
        return dict((record.read(part, "fit") or {}).get("shared", {}))
    return {}


def _shared_dims(call: Call) -> Dims:
    """The dimensions whose labels the last fit took together."""
    return tuple(dim for dim in _stored_pool(call).get("dims", []) if dim in call.dims)


def _correlated_dims(call: Call, last: Dims) -> Dims:
    shared = [name for name in as_list(call.arguments.get("shared") or []) if name in call.dims]
    named = call.arguments.get("correlated", () if shared else last)
    dims = () if named is None else tuple(as_list(named))
    if set(dims) - set(call.dims):
        raise refusal("correlated.no_dimension", given=repr(named))
    if dims and shared:
        raise refusal("correlated.with_shared")
    return dims


def _shared_fits(
    together: Callable[[Inputs, Dims], Results], dims: Dims, again: bool, inputs: Inputs
) -> Results:
    own = [(ds, slices.without_shared(given, dims)) for ds, given in inputs]
    own = [(ds, {k: v for k, v in given.items() if k != "correlated"}) for ds, given in own]
    own = [(ds, changed_options(ds, given) if again else given) for ds, given in own]
    return together(own, dims)
