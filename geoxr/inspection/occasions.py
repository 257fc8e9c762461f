"""The columns that tell apart the rows at one place: years and depths, trials, or blocks."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr.inspection.overview import columns
from geoxr.intake.cells.headers import fold
from geoxr.intake.column_names import Role, named_role
from geoxr.intake.repeats import groups

# A year with fewer rows is not worth a fit of its own.
_FEWEST = 20
# A depth or a year has few values, and a measurement differs between any two samples.
_MOST_OCCASIONS = 50
# Labels that come at fewer than this share of the places mark duplicates, not a second survey.
_FEW_PARTED = 0.25
_APPLIED = (Role.TREATMENT, Role.DOSE)
_OCCASIONS = {"year", "yr", "ano", "season", "safra", "harvest", "campana", "zafra"}


class Occasions(NamedTuple):
    """The columns whose labels should be fitted `apart`, and the `blocks` that cannot be.

    A block holds a treatment once, so it compares nothing on its own. The `grounds` are the trials
    or the blocks that each number their rows and columns afresh.
    """

    apart: list[str]
    blocks: list[str]
    grounds: list[str]


def occasions(ds: xr.Dataset) -> Occasions:
    """The columns that tell apart the rows at one place."""
    named, place = per_site(ds), places(ds)
    few = {name: groups([values]) for name, values in named.items()}
    treatments = [codes for name, codes in few.items() if named_role(name) is Role.TREATMENT]
    applied = treatments + [codes for name, codes in few.items() if named_role(name) is Role.DOSE]
    few = {name: codes for name, codes in few.items() if 0 < codes.max() < _MOST_OCCASIONS}
    found = [name for name in few if fold(name) in _OCCASIONS]
    found = [name for name in found if np.bincount(few[name]).min() >= _FEWEST][:1]
    while True:
        pooled = groups([place, *(few[name] for name in found)])
        parted = {name: _parted(pooled, codes) for name, codes in few.items()}
        # Treatments differ between the blocks at one place too, but only as a result.
        best = max(parted, key=lambda name: (parted[name], -few[name].max()), default=None)
        if best is None or parted[best] < _FEW_PARTED * (pooled.max() + 1):
            break
        found.append(best)
    apart, blocks, grounds = list[str](), list[str](), list[str]()
    for name in found:
        labels = [few[each] for each in (*apart, name)]
        unreplicated = treatments and groups([*labels, *treatments]).max() + 1 == len(place)
        design = named_role(name) in (Role.BLOCK, Role.TREATMENT, Role.DOSE)
        # One plot cannot bear two treatments, unless in two seasons.
        plot = groups([place, *(few[each] for each in found if each != name)])
        afresh = groups([plot, *applied]).max() - plot.max() > _FEW_PARTED * (plot.max() + 1)
        if afresh and fold(name) not in _OCCASIONS and named_role(name) not in _APPLIED:
            grounds.append(name)
        if design or unreplicated:
            blocks.append(name)
        elif name not in grounds:
            apart.append(name)
    return Occasions(apart, blocks, grounds)


def _parted(pooled: NDArray[Any], codes: NDArray[Any]) -> int:
    """The groups that a column adds to the `pooled` ones, if it does so as a design would.

    A design has few labels, and repeats none at a place before it has used them all. A score or
    a class does so by chance.
    """
    sizes, levels = np.bincount(pooled), codes.max() + 1
    added = groups([pooled, codes]).max() + 1 - len(sizes)
    possible = (np.minimum(sizes, levels) - 1).sum()
    return int(added) if levels <= sizes.max() + 1 and added >= 0.9 * possible else 0


def per_site(ds: xr.Dataset) -> dict[str, NDArray[Any]]:
    return {name: each.to_numpy() for name, each in columns(ds).items() if each.ndim == 1}


def places(ds: xr.Dataset) -> NDArray[Any]:
    """A number for each place. A site without coordinates shares none."""
    points = ds["x"].to_numpy() + 1j * ds["y"].to_numpy()
    return groups([points, np.isnan(points) * np.arange(1, len(points) + 1)])
