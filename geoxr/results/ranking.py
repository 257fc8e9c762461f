"""Adjusted means as a table and a plot read them."""

import itertools
import re
import string

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.core.inference.contrasts import Estimates
from geoxr.results import record
from geoxr.results.own_units import OwnUnits
from geoxr.results.ratios import WayBack, ratios
from geoxr.results.state import State


def mean_table(ds: xr.Dataset) -> pd.DataFrame:
    """Each level's mean, with its interval and letters, and after a transform in own units too.

    A count family's also have their ratio to the highest, of rates or of odds.
    """
    level = record.require(ds, "means")["options"]["level"]
    rows = pd.DataFrame({k: ds[f"means_{k}"].to_series() for k in ("estimate", "stderr", "df")})
    rows[["lower", "upper"]] = Estimates(*rows.to_numpy().T).bounds(level)
    rows["group"] = ds["means_group"].to_numpy()
    if (back := WayBack.of(ds, "means")).transform:
        rows["response_estimate"] = back(rows["estimate"].to_numpy())
        ends = back(rows[["lower", "upper"]].to_numpy())
        rows[["response_lower", "response_upper"]] = np.sort(ends, axis=1)
    if "means_ratio" in ds:
        highest = {"means_level_2": rows["estimate"].idxmax()}
        parts = (ds[f"means_difference{k}"].sel(highest).to_numpy() for k in ("", "_stderr", "_df"))
        rows["ratio"] = ds["means_ratio"].sel(highest).to_numpy()
        rows[["ratio_lower", "ratio_upper"]] = ratios(Estimates(*parts).bounds(level))
    return rows


def ranking(ds: xr.Dataset) -> pd.DataFrame:
    """The same from the highest mean in own units down."""
    turned = OwnUnits.of(ds, State.of(ds)).transform.sign < 0
    return mean_table(ds).sort_values("estimate", ascending=turned, kind="stable")


def in_own_units(rows: pd.DataFrame) -> pd.DataFrame:
    """Such a table with the means and their intervals in own units alone."""
    own = {name: rows[name] for name in rows.columns if name.startswith("response_")}
    plain = {name.removeprefix("response_"): values for name, values in own.items()}
    return rows.drop(columns=list(own)).assign(**plain)


def like_the_best(ds: xr.Dataset) -> list[str]:
    """The level with the highest mean, and then those that do not differ from it."""
    order, level = ranking(ds).index, record.require(ds, "means")["options"]["level"]
    pvalue = ds["means_pvalue"].sel(means_level=order[0]).to_series()
    return list(order[pvalue[order] >= 1 - level])


def shortened(group: str) -> str:
    """A level's letters, with a run of four or more as its ends.

    >>> shortened("abc"), shortened("abcdfXYZa2b2")
    ('abc', 'a–d f X–b2')
    """

    def rank(name: str) -> int:
        return string.ascii_letters.index(name[0]) + len(string.ascii_letters) * int(name[1:] or 1)

    names = re.findall(r"[a-zA-Z][0-9]*", group)
    grouped = itertools.groupby(enumerate(names), lambda item: rank(item[1]) - item[0])
    runs = [[name for _, name in run] for _, run in grouped]
    if all(len(run) < 4 for run in runs):
        return group
    return " ".join(f"{run[0]}–{run[-1]}" if len(run) > 3 else "".join(run) for run in runs)
