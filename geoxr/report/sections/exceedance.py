"""What a summary and a report show of the chances of exceedance."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.plot import decisions
from geoxr.report.cases import Case
from geoxr.report.explorer.layers import Layer, Values, View, on_places, slot
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results.prediction import Prediction
from geoxr.text import percent, unit

# A chance beyond this, or below its complement, is called likely.
_LIKELY = 0.9
_MOST_SHOWN, _MOST_LAYERS = 4, 8


def frame(ds: xr.Dataset) -> pd.DataFrame:
    """For each threshold, shares of the map."""
    prediction, rows = Prediction.of(ds), {}
    weights = prediction.sizes / prediction.sizes.sum()
    chances = prediction["exceedance_probability"]
    for threshold, chance in zip(ds["exceedance_threshold"].values, chances, strict=True):
        above, below = chance >= _LIKELY, chance <= 1 - _LIKELY
        rows[threshold] = [weights @ each for each in (chance, above, ~above & ~below, below)]
    columns = ["expected_above", "likely_above", "uncertain", "likely_below"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("threshold")


def section(ds: xr.Dataset) -> Section:
    rows, own = frame(ds), Prediction.of(ds).own
    gridded = "location" not in ds["pred_mean"].dims
    findings = [
        notices.finding(
            "decision.shares_above",
            name=own.name,
            threshold=(threshold, own.units),
            gridded=gridded,
            expected=row["expected_above"],
            likely=_LIKELY,
            above=row["likely_above"],
            unlikely=1 - _LIKELY,
            below=row["likely_below"],
        )
        for threshold, row in rows.head(_MOST_SHOWN).iterrows()
    ]
    rows = rows.rename(index=lambda threshold: f"{threshold:g} {unit(own.units)}".strip())
    rows.columns = [
        notices.phrase("decision.expected_above"),
        notices.phrase("decision.likely_above"),
        notices.phrase("decision.uncertain"),
        notices.phrase("decision.likely_below"),
    ]
    caption = notices.phrase("decision.shares_table", gridded=gridded)
    table = Table.of(caption, rows, dict.fromkeys(rows.columns, percent))
    return Section(notices.phrase("decision.exceedance"), findings, [table])


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    for threshold in ds["exceedance_threshold"].to_numpy()[:_MOST_SHOWN]:
        caption = notices.phrase("decision.exceedance_plot", threshold=threshold)
        yield partial(decisions.exceedance, ds, threshold), caption


def layers(case: Case, view: View) -> None:
    thresholds = case.ds["exceedance_threshold"].to_numpy()[:_MOST_LAYERS].tolist()
    chances = on_places(case.ds["exceedance_probability"])
    ends = {0: notices.phrase("decision.under_one"), 100: notices.phrase("decision.over_99")}
    for at, threshold in enumerate(thresholds):
        source, limit = f"chance{at}", (threshold, view.units)
        view.places[source] = Values(100 * chances[at], 0, ends)
        name = notices.phrase("decision.above", threshold=threshold)
        title = notices.phrase("decision.chance_layer", name=view.name, threshold=limit)
        view.layers.append(Layer(name, title, source, "RdBu_r", 0, 100))
        reading = notices.phrase("decision.read_chance", threshold=limit, chance=slot(source))
        view.read(reading, only=source)
