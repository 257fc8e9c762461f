"""The variogram of correlated labels' residuals: each one's own, and those between them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoxr import arguments, notices
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.variogram import Lags, cross_variogram, pseudo_cross_variogram
from geoxr.results import record
from geoxr.results.correlated import common_scale, matrices_of, name_of, place_of
from geoxr.results.record import variable
from geoxr.results.residuals import trend_residuals
from geoxr.results.sample import points_of
from geoxr.results.state import State
from geoxr.results.units import length_unit
from geoxr.steps.variogram import usual_cutoff, variogram

# A cross-variogram pairs only the sites that have both labels. It takes this many of them, or half
# of the rarer label's. With fewer, the pseudo cross-variogram of all the sites is steadier.
_ENOUGH_IN_COMMON = 100


@dataclass(frozen=True, eq=False)
class _Residuals:
    sites: Integers
    rows: Rows
    values: Floats
    known_error: float

    @classmethod
    def of(cls, ds: xr.Dataset) -> "_Residuals":
        fitted, used = State.of(ds).fitted.field.rows, ds["fit_used"].to_numpy()
        rows, known = Rows(points_of(ds, used), ground=fitted.ground), fitted.column("known").mean()
        values, added = trend_residuals(ds)
        return cls(np.flatnonzero(used), rows, values, known + added)


@dataclass(frozen=True, eq=False)
class _Cross:
    kind: str
    values: Floats
    pairs: Integers
    distance: Floats
    thinned: bool = False


def cross_variograms(inputs: Sequence[tuple[xr.Dataset, dict[str, Any]]]) -> list[xr.Dataset]:
    """Each label's variogram in the same bins, with its cross-variogram with every label."""
    residuals = [_Residuals.of(ds) for ds, _ in inputs]
    given = inputs[0][1]
    if given.get("cutoff") is None and not arguments.is_many(given.get("bins")):
        given = given | {"cutoff": max(usual_cutoff(own.rows) for own in residuals)}
    # One seed, in case it is drawn.
    given = given | {"seed": arguments.seed_or_new(given.get("seed", 0))}
    each = [variogram(ds, **given) for ds, _ in inputs]
    options = record.require(each[0], "variogram")["options"]
    angles = options["directions"] and np.array(options["directions"])
    lags = Lags(np.array(options["bins"]), angles, options["tolerance"])
    # Together, the pairs of labels take no longer than the labels' own variograms may.
    most = options["max_sites"]
    most = most and math.ceil(most / math.sqrt(max((len(each) - 1) / 2, 1)))
    generator, robust = np.random.default_rng(options["seed"]), options["estimator"] != "matheron"
    found = {(a, a): _own(ds) for a, ds in enumerate(each)}
    matrices = matrices_of(each[0])
    for a, b in itertools.combinations(range(len(each)), 2):
        scale = common_scale(matrices, place_of(each[a]), place_of(each[b]))
        cross = _between(residuals[a], residuals[b], scale, lags, most, generator, robust=robust)
        found[a, b] = found[b, a] = cross
    names = [name_of(ds) for ds in each]
    return [
        _with_row(ds, names, [found[a, b] for b in range(len(each))], most)
        for a, ds in enumerate(each)
    ]


def _own(ds: xr.Dataset) -> _Cross:
    arrays = (ds[f"variogram_{name}"].to_numpy() for name in ("gamma", "pairs", "distance"))
    return _Cross("variogram", next(arrays), next(arrays), next(arrays))


def _between(
    a: _Residuals,
    b: _Residuals,
    scale: tuple[float, float],
    lags: Lags,
    most: int | None,
    generator: np.random.Generator,
    *,
    robust: bool,
) -> _Cross:
    def some(count: int) -> Integers:
        return generator.choice(count, most, False) if most and count > most else np.arange(count)

    _, here, there = np.intersect1d(a.sites, b.sites, return_indices=True)
    if len(here) >= min(_ENOUGH_IN_COMMON, len(a.sites) / 2, len(b.sites) / 2):
        kept = some(len(here))
        first, second = a.values[here[kept]], b.values[there[kept]]
        found = cross_variogram(a.rows.take(here[kept]), first, second, lags, robust=robust)
        return _Cross("variogram", *found, thinned=len(kept) < len(here))
    ours, theirs = some(len(a.sites)), some(len(b.sites))
    first, second = a.values[ours] / scale[0], b.values[theirs] / scale[1]
    gamma, pairs, distance = pseudo_cross_variogram(
        a.rows.take(ours), first, b.rows.take(theirs), second, lags, robust=robust
    )
    # Known errors are each label's own, and no part of what lies between the two.
    gamma -= (a.known_error / scale[0] ** 2 + b.known_error / scale[1] ** 2) / 2
    thinned = len(ours) + len(theirs) < len(a.sites) + len(b.sites)
    return _Cross("pseudo", math.prod(scale) * gamma, pairs, distance, thinned=thinned)


def _with_row(ds: xr.Dataset, names: list[str], row: list[_Cross], most: int | None) -> xr.Dataset:
    """One label's variogram, with what lies between it and each of the labels."""
    stored, dims = record.require(ds, "variogram"), ("variogram_label", "direction", "lag")
    own = {name: ds.variables[name].to_base_variable() for name in stored["variables"]}
    coords = {name: own.pop(name) for name in ("direction", "lag")}
    coords |= record.labels(variogram_label=(names, "the other label"))
    values, pairs, distance = (
        np.array([getattr(each, name) for each in row]) for name in ("values", "pairs", "distance")
    )
    own |= {
        "variogram_cross": variable(dims, values, "cross-variogram of the residuals"),
        "variogram_cross_pairs": variable(dims, pairs, "pairs of sites"),
        "variogram_cross_distance": variable(
            dims, distance, "mean distance of the pairs", units=length_unit(ds)
        ),
        "variogram_cross_kind": variable(
            "variogram_label",
            [each.kind for each in row],
            "variogram, or pseudo for labels at other sites",
        ),
    }
    notes = record.notices_of(stored)
    apart = [name for name, each in zip(names, row, strict=True) if each.kind == "pseudo"]
    if apart:
        notes.append(notices.note("together.few_in_common", name=name_of(ds), others=apart))
    if any(each.thinned for each in row):
        notes.append(notices.note("together.subsample", count=most))
    return record.attach(
        ds, "variogram", own, coords, options=stored["options"], notes=notes, needs="fit", format=3
    )
