"""The sites that `influence` has flagged."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments
from geoxr.errors import refusal
from geoxr.intake.campaign import as_campaign
from geoxr.results import record

# The level at which a summary and a map name sites.
LEVEL = 0.05


def flagged(
    ds: xr.Dataset,
    measure: str | Iterable[str] | None = None,
    *,
    scheme: str | Iterable[str] | None = None,
    objective: str | Iterable[str] | None = None,
    level: float | None = None,
) -> list[Any]:
    """The labels of the sites that `influence` flagged, most influential first."""
    ds = as_campaign(ds)
    stored = record.require(ds, "influence")
    given = {"measure": measure, "scheme": scheme, "objective": objective}
    if level is not None:
        if any(value is not None for value in given.values()):
            raise refusal("results.level_with_measure")
        return _beyond_chance(ds, arguments.number("level", level, 0, 1), stored["options"])
    chosen = {
        dim: arguments.choices(dim, value, ds[dim].to_numpy().tolist())
        for dim, value in given.items()
        if value is not None
    }
    part = ds[["influence_value", "influence_flag", "influence_cutoff"]].sel(chosen)
    size = part["influence_value"] / part["influence_cutoff"]
    if measure is None:
        size = part["influence_value"].sel(measure=["bi"])
    found = np.flatnonzero(part["influence_flag"].any(list(given)).to_numpy())
    order = np.argsort(-size.isel(site=found).fillna(0).max(list(given)).to_numpy(), kind="stable")
    return list(ds["site"].to_numpy()[found[order]].tolist())


def is_tested(ds: xr.Dataset) -> bool:
    """Whether `influence` simulated enough fields to name a site at `LEVEL`."""
    return bool(1 / (1 + record.require(ds, "influence")["options"].get("simulations", 0)) < LEVEL)


def _beyond_chance(ds: xr.Dataset, level: float, options: dict[str, Any]) -> list[Any]:
    count = options.get("simulations", 0)
    if 1 / (1 + count) >= level:
        code = "results.too_few_simulations" if count else "results.no_simulations"
        raise refusal(code, count=count, level=level, needed=max(round(10 / level), 1000) - 1)
    pvalue = ds["influence_pvalue"].to_numpy()
    order = np.argsort(-ds["influence_excess"].to_numpy(), kind="stable")
    return list(ds["site"].to_numpy()[order[pvalue[order] < level]].tolist())
