"""The figures that the report shows for each step, with their captions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from geoxr.plot import Plots
from geoxr.plot.sheets import Image, images

# More sites than this would hide the map under them.
_MOST_SITES_ON_A_MAP = 1500


@dataclass(frozen=True)
class Figure:
    caption: str
    images: list[Image]


def figures(ds: xr.Dataset, step: str) -> list[Figure]:
    return [Figure(caption, images(plot)) for plot, caption in _plots(ds, step)]


def _plots(ds: xr.Dataset, step: str) -> Iterator[tuple[Callable[..., Any], str]]:
    plot = Plots(ds)
    if step == "describe" and ds["describe_summary"].sel(describe_statistic="count").any():
        yield plot.postplot, "The sites, by the quartile of their value."
        yield plot.boxplot, "The values, with the farthest outliers named by site."
    elif step == "variogram":
        caption = "How much two sites differ, by the distance between them."
        if ds["variogram_lower"].notnull().any():
            caption += " Points below the grey envelope show spatial dependence."
        yield plot.variogram, caption
    elif step == "fit":
        yield plot.qq, "The whitened residuals. Points near the line agree with normal errors."
        if "fit_downweighted" in ds:
            yield plot.weights, "Each site's weight in the fit, with the lowest named."
    elif step == "cross_validate":
        yield plot.cross_validation, "Each site's value against its prediction from the others."
    elif step == "influence":
        yield plot.influence, "Each site's influence. Those above the dashed cutoff are flagged."
        yield plot.influence_map, "Where the flagged sites lie, with the most influential named."
    elif step == "bootstrap" and ds["boot_kept"].any():
        yield plot.bootstrap, "The replicates' estimates, with the fit's own and the intervals."
    elif step == "predict":
        sites = ds.sizes["site"] <= _MOST_SITES_ON_A_MAP
        caption = "The prediction's standard deviation" + ", with the sites as dots" * sites
        yield plot.map, "The kriged prediction."
        yield partial(plot.map, "pred_sd", sites=sites), f"{caption}."
    elif step == "zones":
        yield plot.zones, "The map in classes, with their areas."
