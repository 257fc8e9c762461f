"""The ground that each place of a map lies on."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from geoxr import notices
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Flags, Floats, Integers, blocks
from geoxr.errors import refusal
from geoxr.formula.design import level_names
from geoxr.formula.grouping import Grouping
from geoxr.notices import Notice
from geoxr.results.grounds import MappedGround
from geoxr.results.incomplete import Incomplete
from geoxr.results.sample import Sample
from geoxr.results.state import State

_SEARCHED_AT_ONCE = 2**18


def ground_codes(
    grounds: Grouping | None, covariance: Covariance, data: Mapping[str, Any], count: int
) -> Integers | None:
    """Each place's ground. Those that the fit has not seen are numbered after its own."""
    if grounds is None:
        return None
    codes = grounds.codes(data, count).copy()
    if (new := codes < 0).any():
        columns = [np.asarray(data[name])[new] for name in grounds.term.columns]
        numbers, levels = pd.MultiIndex.from_arrays(columns).factorize()
        if covariance.sum.grounds:
            name, level = grounds.term.label, ":".join(level_names(list(levels[0])))
            raise refusal("map.unknown_ground", name=name, level=level, levels=grounds.names)
        codes[new] = len(grounds.levels) + numbers
    return codes


def nearest_levels(
    sample: Sample,
    ground: MappedGround,
    x: Floats,
    y: Floats,
    wanted: Flags,
    incomplete: Incomplete | None = None,
) -> dict[str, Any]:
    """The columns that come from the nearest site. They are missing where it is not `wanted`."""
    if not ground.nearest:
        return {}
    sites = sample.field.rows.take(ground.sites)
    sites = incomplete.beside(sites) if incomplete else sites
    # A ground's first fitted site has its levels.
    first = np.unique(sample.field.rows.column("ground"), return_index=True)[1]
    tree, cells = scipy.spatial.KDTree(sites.points), np.flatnonzero(wanted)
    near = np.full(x.size, -1)
    for part in blocks(len(cells), _SEARCHED_AT_ONCE):
        some = cells[part]
        near[some] = tree.query(np.column_stack([x.flat[some], y.flat[some]]))[1]
    found = {}
    for name in ground.nearest:
        values = sample.data[name][first[sites.column("ground")]]
        missing = np.array(["" if values.dtype.kind == "O" else np.nan], values.dtype)
        found[name] = np.append(values, missing)[near].reshape(x.shape)
    return found


def require_defined(covariance: Covariance, places: Rows) -> None:
    """Refuse places at which the signal has no meaning."""
    if not covariance.is_defined_at(places):
        raise refusal("map.between_plots")


def require_surface(state: State, sites: Flags, points: Floats | None = None) -> None:
    """The same for a grid on the grounds of these sites, which is by default any grid."""
    rows = state.sample.field.rows
    if points is None:
        # The middle of a cell is off its lattice's lines along both axes.
        steps = [each.origin + each.step / 2 for each in rows.lattices]
        points = np.array(steps).reshape(-1, 2)
    for ground in np.unique(rows.column("ground")[sites]) if rows.lattices else ():
        places = rows.targets(points, (), np.full(len(points), ground))
        require_defined(state.fitted.covariance, places)


def ground_notes(sample: Sample, ground: MappedGround, places: Rows) -> Iterator[Notice]:
    """How the places came by their grounds."""
    if ground.nearest:
        yield notices.note("map.nearest_ground", names=ground.nearest)
    if sample.grounds and max(places.by_ground) >= len(sample.grounds.levels):
        yield notices.note("map.new_ground", name=sample.grounds.term.label)


def chosen_grounds(sample: Sample, ground: MappedGround) -> Iterator[Notice]:
    """A warning for each level that was held because the user named none."""
    for name, value in ground.chosen.items():
        (level,), levels = level_names([value]), level_names(np.unique(sample.data[name]))
        others = [each for each in levels if each != level]
        rate = not isinstance(value, str)
        hold = notices.phrase("map.hold_option", name=name, level=others[0], rate=rate)
        yield notices.warning("map.one_ground", name=name, level=level, others=others, hold=hold)
