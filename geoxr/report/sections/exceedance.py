"""What a summary and a report show of the chances of exceedance."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from geoxr.plot import decisions
from geoxr.report.parts import Captioned, Section, Table
from geoxr.results.prediction import Prediction
from geoxr.text import percent, unit

# A chance beyond this, or below its complement, is called likely.
_LIKELY = 0.9
_MOST_SHOWN = 4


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
    whole = "the points" if "location" in ds["pred_mean"].dims else "the map"
    rows.index = pd.Index(
        [f"{v:g} {unit(own.units)}".strip() for v in rows.index], name="threshold"
    )
    findings = [
        f"Measurements of {own.name} are expected above {threshold} at "
        f"{percent(row['expected_above'])} of {whole}. The chance is {_LIKELY:.0%} or more at "
        f"{percent(row['likely_above'])}, and {1 - _LIKELY:.0%} or less at "
        f"{percent(row['likely_below'])}."
        for threshold, row in rows.head(_MOST_SHOWN).iterrows()
    ]
    rows = rows.rename(columns=lambda name: name.replace("_", " "))
    table = Table.of(f"Shares of {whole}", rows, dict.fromkeys(rows.columns, percent))
    return Section("Exceedance", findings, [table])


def plots(ds: xr.Dataset) -> Iterator[Captioned]:
    for threshold in ds["exceedance_threshold"].to_numpy()[:_MOST_SHOWN]:
        caption = f"The chance that a new measurement is above {threshold:g}."
        yield partial(decisions.exceedance, ds, threshold), caption
