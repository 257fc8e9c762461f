"""What a summary and a report show of the realizations."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import blocks
from geoxr.notices.names import heading
from geoxr.plot import decisions
from geoxr.report.parts import Captioned, Section, Table, as_cell
from geoxr.results import record
from geoxr.results.prediction import Prediction
from geoxr.text import Numeral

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
    section, name = Section(notices.phrase("decision.simulation")), Prediction.of(ds).own.name
    section.notes = [notices.note("decision.parameters", drawn=drawn, seed=options["seed"])]
    what = name if options["noise"] else notices.phrase("decision.without_nugget", name=name)
    # Realizations in a file are quick to read, but others would have to be drawn.
    if values.chunks and "source" not in values.encoding:
        section.notes.insert(0, notices.note("decision.not_loaded", count=count, name=what))
        return section
    rows = frame(ds)
    if count < _ENOUGH:
        code, ends = "decision.realizations_span", rows["mean"].agg(["min", "max"])
    else:
        code, ends = "decision.realizations_interval", rows["mean"].quantile([0.025, 0.975])
        shown = rows.quantile([0.025, 0.5, 0.975]).T.rename(
            index=lambda name: as_cell(heading(name))
        )
        shown.columns = [as_cell(Numeral("2.5%")), "median", as_cell(Numeral("97.5%"))]
        section.tables = [Table.of(notices.phrase("decision.realizations_table"), shown)]
    units = values.attrs.get("units")
    section.findings = [notices.finding(code, count=count, name=what, ends=(*ends, units))]
    return section


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    caption = notices.phrase("decision.realizations_plot")
    yield partial(decisions.realizations, ds, min(ds.sizes["realization"], 2)), caption
