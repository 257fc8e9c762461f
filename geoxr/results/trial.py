"""Whether a fit is of a trial on plots, which is for comparing treatments and not for a map."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.model.lattice import Lattice
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Integers
from geoxr.intake.column_names import Role, named_role
from geoxr.results.sample import Sample

# The sites in a mean patch of one level. Two levels at random on a grid make patches of up to 8
# plots, a split plot's make 4 to 6, and a harvester logs dozens or hundreds of readings in a strip.
_LARGEST_PATCH = 12
# The distances to the nearest site vary by half their mean among scattered samples, and among
# plots by the error of a GPS receiver.
_EVEN_SPACING = 0.2
# A factor whose name says nothing is a treatment if this share of its levels have the same number
# of plots. The others may be checks, or have lost a plot.
_BALANCED = 0.75
# A trial of more plots than this is rarer than a harvester's log with a column of rates.
_MOST_PLOTS = 20_000


@dataclass(frozen=True)
class Trial:
    """The `fixed` and the `random` treatment to rank, of which at least one is there."""

    fixed: str | None
    random: str | None
    on_grid: bool

    @classmethod
    def of(cls, sample: Sample) -> Self | None:
        """The trial, or None for a survey, a uniformity trial or a harvester's log of strips."""
        rows = sample.field.rows
        if len(rows) > _MOST_PLOTS or not (factors := list(_treatments(sample))):
            return None
        on_grid = all(Lattice.of(rows.points[own]) for own in rows.by_ground.values())
        if not (on_grid or _evenly_spaced(rows)):
            return None
        # A variety comes before a rate, and of two alike the one with more levels.
        factors.sort(key=lambda each: (each.role is not Role.TREATMENT, -each.codes.max()))
        factors = [each for each in factors if _patch(rows, each.codes) <= _LARGEST_PATCH]
        fixed, random = (
            next((each.label for each in factors if each.random == kind), None)
            for kind in (False, True)
        )
        return cls(fixed, random, on_grid) if factors else None


@dataclass(frozen=True, eq=False)
class _Factor:
    label: str
    role: Role | None
    codes: Integers
    random: bool


def _treatments(sample: Sample) -> Iterator[_Factor]:
    """The formula's factors that are named as treatments, or replicated as a design has them."""
    found = [
        (each.expression.label, [*each.expression.columns.values()], each.codes(sample.data, str))
        for each in sample.design.factors
        if each.levels
    ]
    fixed = len(found)
    for grouping, codes in zip(sample.groupings, sample.field.rows.levels, strict=True):
        found.append((grouping.term.label, [*grouping.term.columns], codes))
    grounds = sample.grounds.term.columns if sample.grounds else ()
    for at, (label, columns, codes) in enumerate(found):
        if len(columns) != 1 or columns[0] in grounds or not codes.any():
            continue
        role, codes = named_role(columns[0]), codes.astype(np.int64)
        if role in (Role.TREATMENT, Role.DOSE) or (role is None and _is_randomized(sample, codes)):
            yield _Factor(label, role, codes, at >= fixed)


def _is_randomized(sample: Sample, codes: Integers) -> bool:
    """Whether levels are equally replicated and apart, unlike blocks, depths and soil classes."""
    rows, sizes = sample.field.rows, np.bincount(codes)
    if np.bincount(sizes).max() < _BALANCED * len(sizes):
        return False
    # Depths, years and the samples of one place are balanced too.
    if len(np.unique(rows.places, axis=0)) < 0.95 * len(rows):
        return False
    near, chance = _neighbors(rows), ((sizes / len(codes)) ** 2).sum()
    return bool((codes[near] == codes[:, None]).mean() - chance < 0.15 * (1 - chance))


def _neighbors(rows: Rows) -> Integers:
    count = min(5, len(rows))
    near: Integers = scipy.spatial.KDTree(rows.places).query(rows.places, count)[1][:, 1:]
    return near


def _patch(rows: Rows, codes: Integers) -> float:
    """The mean number of sites in a patch of neighbours that have one level."""
    near = _neighbors(rows)
    site, at = np.nonzero(codes[near] == codes[:, None])
    links = scipy.sparse.coo_array((np.ones(len(site)), (site, near[site, at])), (len(rows),) * 2)
    return float(len(rows) / scipy.sparse.csgraph.connected_components(links, directed=False)[0])


def _evenly_spaced(rows: Rows) -> bool:
    """Whether the sites could be the centres of plots, on a grid that is turned or has alleys."""
    places = np.unique(rows.places, axis=0)
    distances = scipy.spatial.KDTree(places).query(places, 2)[0][:, 1]
    return bool(distances.std() < _EVEN_SPACING * distances.mean())
