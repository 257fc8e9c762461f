"""The results that an export was asked for, as one layer of values after another."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import arguments, limits, notices
from geoxr.catalog import STEPS
from geoxr.errors import refusal
from geoxr.results import record

_PLACES = {"grid_y", "grid_x", "location"}


def bands(ds: xr.Dataset, results: Any) -> dict[str, xr.DataArray]:
    """The numeric results on the predicted places that these steps or variables name.

    One with thresholds or realizations gives a band for each.
    """
    mapped = (step for step in STEPS if "predict" in (step, STEPS[step].needs))
    steps = [step for step in mapped if not STEPS[step].table]
    known = {
        name: step
        for step in steps
        for name in (record.read(ds, step) or {}).get("variables", [])
        if name in ds.data_vars and _PLACES & set(ds[name].dims) and ds[name].dtype.kind == "f"
    }
    names = []
    for wanted in map(str, arguments.as_list(results) or [""]):
        if wanted not in known and wanted not in steps:
            alone = [step for step in record.present(ds) if STEPS[step].writer]
            raise refusal("export.no_such_map", name=wanted[:60], known=[*steps, *alone, *known])
        record.require(ds, known.get(wanted, wanted))
        names += [name for name, step in known.items() if wanted in (name, step)]
    size = sum(ds[name].size for name in set(names))
    remedy = notices.remedy("export.fewer_results")
    limits.require_room(
        notices.phrase("export.whole"), size, "values", limits.SAMPLE_VALUES, remedy
    )
    found = {}
    for name in names:
        array = ds[name].compute()
        dim = next((dim for dim in array.dims if dim not in _PLACES), None)
        if dim is None:
            found[name] = array
        for label in array[dim].to_numpy() if dim else []:
            title = f"{array.attrs['long_name']}: {label:.10g}"
            found[f"{name}_{label:.10g}"] = array.sel({dim: label}).assign_attrs(long_name=title)
    return found


def place_frame(ds: xr.Dataset, results: Any) -> pd.DataFrame:
    """A row for each point, or each cell that has a prediction, and a column for each band."""
    columns: dict[str, Any] = bands(ds, results)
    mean = ds["pred_mean"]
    if "location" in mean.dims:
        columns = {"x": ds["pred_x"], "y": ds["pred_y"]} | columns
        return pd.DataFrame({k: v.to_numpy() for k, v in columns.items()}, ds.get_index("location"))
    mapped = mean.notnull().to_numpy()
    axes = {axis: ds[f"grid_{axis}"].broadcast_like(mean) for axis in "xy"}
    values = {k: np.asarray(v.transpose(*mean.dims))[mapped] for k, v in (axes | columns).items()}
    return pd.DataFrame(values).set_index(["x", "y"])
