"""Which of the grounds of `within` a map is of. See "Separate grounds" in `docs/maps.md`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr.core.model import footprint
from geoxr.core.runtime.arrays import Flags
from geoxr.results import record
from geoxr.results.sample import Sample
from geoxr.results.state import State


@dataclass(frozen=True, eq=False)
class MappedGround:
    """How places get the columns of `within` that are neither held by the user nor given.

    One whose levels overlap is held at the level in `chosen`, and one in `nearest` has the level of
    the nearest of `sites`, which marks the used sites that have every held level.
    """

    chosen: dict[str, Any]
    nearest: list[str]
    sites: Flags

    @classmethod
    def of(cls, sample: Sample, held: Mapping[str, Any], given: Collection[str] = ()) -> Self:
        sites, chosen, nearest = sites_at(sample, held), {}, []
        for name in ground_columns(sample):
            if name in held or name in given:
                continue
            levels, codes = np.unique(sample.data[name][sites], return_inverse=True)
            if footprint.overlap(sample.field.points[sites], codes):
                chosen[name] = levels.tolist()[np.bincount(codes).argmax()]
                sites = sites & (sample.data[name] == chosen[name])
            else:
                nearest.append(name)
        return cls(chosen, nearest, sites)


def ground_columns(sample: Sample) -> list[str]:
    """The columns of `within`."""
    return list(sample.grounds.term.columns) if sample.grounds else []


def sites_at(sample: Sample, held: Mapping[str, Any]) -> Flags:
    """The used sites on the held grounds. A level that none has is passed over."""
    sites = np.ones(sample.field.n, bool)
    for name in ground_columns(sample):
        if name in held and (own := sites & (sample.data[name] == held[name])).any():
            sites = own
    return sites


def mapped_sites(ds: xr.Dataset) -> Flags:
    """Of all the sites, those that were fitted and lie on the grounds that the map shows."""
    used: Flags = ds["fit_used"].to_numpy().astype(bool)
    if not record.require(ds, "fit")["options"].get("within"):
        return used
    sample, stored = State.of(ds).sample, record.read(ds, "predict")
    if stored is None:
        return np.asarray(sample.spread(MappedGround.of(sample, {}).sites, False))
    return np.asarray(sample.spread(sites_at(sample, stored["options"].get("held") or {}), False))


def overlapping_grounds(ds: xr.Dataset) -> dict[str, Flags]:
    """Each ground's fitted sites, of all the sites, if a fit has grounds on top of each other."""
    if "fit" not in record.present(ds) or not record.require(ds, "fit")["options"].get("within"):
        return {}
    sample = State.of(ds).sample
    codes = sample.field.rows.column("ground")
    if not (sample.grounds and footprint.overlap(sample.field.points, codes)):
        return {}
    labels = sample.grounds.labels
    return {labels[at]: np.asarray(sample.spread(codes == at, False)) for at in np.unique(codes)}
