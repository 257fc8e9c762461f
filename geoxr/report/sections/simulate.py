"""What a summary and a report show of the realizations."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.core.runtime.arrays import blocks
from geoxr.plot import decisions
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results import record
from geoxr.results.prediction import Prediction
from geoxr.text import counted, span

# With fewer realizations, the ends of a 95% interval are not to be had.
_ENOUGH = 40
# Lazy realizations are read about this many values at a time.
_VALUES = 2**24


def frame(ds: xr.Dataset) -> pd.DataFrame:
    """Statistics of each realization over the places."""
    prediction, rows = Prediction.of(ds), []
    weights = prediction.sizes / prediction.sizes.sum()
    values = ds["sim_value"].transpose("realization", *prediction.dims)
    size = max(_VALUES // prediction.mapped.size, *(values.chunks or [[1]])[0])
    for part in blocks(len(values), size):
        for each in values[part].to_numpy():
            own = each[prediction.mapped]
            mean = weights @ own
            rows.append([mean, np.sqrt(weights @ (own - mean) ** 2), own.min(), own.max()])
    return pd.DataFrame(rows, ds.get_index("realization"), ["mean", "sd", "minimum", "maximum"])


def section(ds: xr.Dataset) -> Section:
    options, values = record.require(ds, "simulate")["options"], ds["sim_value"]
    count, drawn = values.sizes["realization"], options["parameters"] == "drawn"
    how = "carry the uncertainty of the" if drawn else "take as known the"
    notes = [f"The realizations {how} covariance parameters. The seed is {options['seed']}."]
    what = (
        f"{counted(count, 'realization')} of {values.attrs['long_name'].removeprefix('simulated ')}"
    )
    # Realizations in a file are quick to read, but others would have to be drawn.
    if values.chunks and "source" not in values.encoding:
        return Section(
            "Simulation", [], [], [f"{what} are not loaded, and so not summed up.", *notes]
        )
    rows = frame(ds)
    if count < _ENOUGH:
        ends, verb = rows["mean"].agg(["min", "max"]), "runs from"
    else:
        ends, verb = rows["mean"].quantile([0.025, 0.975], "linear"), "has the 95% interval"
    reach = span(ends.min(), ends.max(), values.attrs.get("units"))
    finding = f"Over {what}, the mean of all places {verb} {reach}."
    shown = rows.quantile([0.025, 0.5, 0.975]).T.set_axis(["2.5%", "median", "97.5%"], axis=1)
    table = Table.of("Statistics of a realization, across the realizations", shown)
    return Section("Simulation", [finding], [table] * (count >= _ENOUGH), notes)


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    caption = (
        "Fields that agree with the data. Each is as rough as the real one; the map is smoother."
    )
    yield partial(decisions.realizations, ds, min(ds.sizes["realization"], 2)), caption
