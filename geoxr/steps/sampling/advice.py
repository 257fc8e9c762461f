"""What twenty more samples would gain, which an analysis stores for the report's advice."""

import contextlib
import json

import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.core.decisions.sampling.planner import ROUGH
from geoxr.core.runtime.threads import serial_blas
from geoxr.errors import GeoxrError, held_warnings
from geoxr.results import record
from geoxr.results.memory import remembering
from geoxr.results.sampling import MORE_SAMPLES
from geoxr.steps.request import fitted_sites
from geoxr.steps.sampling.maps import planner_of

COUNT = 20
# Each label adds to the wait, and one sentence cannot speak of many.
_MOST_LABELS = 4
# Rebuilding a larger fit would add to the wait too, and twenty samples among so many seldom matter.
_MOST_SITES = 5000


def with_sampling_gain(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with that gain in the record of each label's map, from a quick plan.

    It is left out where no plan can be made, and where there is a full one.
    """
    steps, dims = record.present(ds), slices.dims_of(ds, "predict")
    if "predict" not in steps or "plan" in steps or len(slices.labels(ds, dims)) > _MOST_LABELS:
        return ds
    if fitted_sites(ds) > _MOST_SITES:
        return ds
    with remembering(), serial_blas(), held_warnings(), contextlib.suppress(GeoxrError):
        parts = slices.required(ds, "predict")
        planner, order = planner_of([part for _, part in parts], dims, True, 0, ROUGH)
        if len(planner.places.allowed) < COUNT:
            return ds
        (errors,) = planner.errors([planner.chosen(COUNT)])
        ds = ds.copy()
        for at, own in zip(order, errors, strict=True):
            gain = {MORE_SAMPLES: {"count": COUNT, "gain": float(1 - own[-1] / (own[0] or 1))}}
            if not dims:
                ds.attrs["geoxr_predict"] = json.dumps(record.require(ds, "predict") | gain)
                continue
            records, place = ds.variables["predict_record"].copy(), parts[at][0].index
            records[place] = json.dumps(json.loads(records[place].to_numpy().item()) | gain)
            ds["predict_record"] = records
    return ds
