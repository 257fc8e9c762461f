"""What looks wrong in a campaign, before any model is fitted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr.core.gridded import looks_interpolated
from geoxr.errors import GeoxrError
from geoxr.formula.parser import quoted
from geoxr.inspection.names import FACTORS, Role
from geoxr.inspection.occasions import occasions, per_site, places
from geoxr.inspection.overview import columns, present
from geoxr.inspection.roles import Column
from geoxr.intake.cells.spellings import look_alikes
from geoxr.intake.columns import require_clean
from geoxr.intake.labels import renumbering
from geoxr.intake.repeats import firsts, groups
from geoxr.io.read_options import undeclared_code
from geoxr.steps.messages.gridded import already_interpolated
from geoxr.text import counted, joined, listing

# The spans of the middle 90% by which a wild value lies beyond that middle. Fewer would name the
# natural tail of a nutrient, and more would pass a slipped decimal point.
_WILD = 3
# With fewer values, the middle 90% takes in the wild one.
_FEWEST = 20


def doubts(ds: xr.Dataset, roles: dict[str, Column]) -> Iterator[str]:
    """A sentence for each thing to look into."""
    yield from filter(None, [renumbering(ds), *_of_places(ds, roles), *_of_grids(ds, roles)])
    for name, column in columns(ds).items():
        values, role = column.to_numpy(), roles[name].role
        if values.dtype.kind in "OU":
            yield from _of_text(roles[name], column, ds)
        # A clock may jump, and a rate or a speed may be 0.
        elif values.dtype.kind in "iuf" and role not in (Role.RECORD, Role.EXPOSURE, *FACTORS):
            yield from _of_numbers(name, column, ds["site"].to_numpy())


def wild(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Which values lie far from the rest."""
    finite = values[np.isfinite(values)].astype(np.float64)
    if finite.size < _FEWEST:
        return np.zeros(values.shape, bool)
    low = np.quantile(finite, 0.05, method="higher")
    high = np.quantile(finite, 0.95, method="lower")
    reach = _WILD * (high - low) or np.inf
    ceiling, middle = high + reach, np.median(finite)
    # A concentration or a count whose bulk is skewed has a long tail by nature.
    if low >= 0 and high > 2 * middle:
        ceiling = max(ceiling, high * (high / middle) ** 2) if middle else np.inf
    return np.asarray(np.isfinite(values) & ((values < low - reach) | (values > ceiling)))


def _of_places(ds: xr.Dataset, roles: dict[str, Column]) -> Iterator[str]:
    labels, place = ds["site"].to_numpy(), places(ds)
    if (lost := np.isnan(ds["x"].to_numpy() + ds["y"].to_numpy())).any():
        yield f"A fit leaves out {_at(labels[lost])}, for lack of coordinates."
    names, blocks = occasions(ds)
    if names:
        yield (
            f"The rows differ by {joined(map(repr, names))}, and one fit would pool them. "
            f"{' '.join(f'--by {name}' for name in names)} fits each on its own."
        )
        place = groups([place, *(per_site(ds)[name] for name in names)])
    treatments = [name for name in per_site(ds) if roles[name].role in (Role.TREATMENT, Role.DOSE)]
    # Replicates of one plot have one treatment.
    if blocks and groups([place, *map(per_site(ds).__getitem__, treatments)]).max() > place.max():
        yield (
            f"The same places come again in each {joined(map(repr, blocks))} with other "
            "treatments, as if rows and columns were numbered afresh. A fit takes those plots for "
            "one piece of ground, which misjudges its errors and spoils its map. Give each plot "
            "its place in the whole field."
        )
        place = groups([place, *(per_site(ds)[name] for name in blocks)])
    if place.max() + 1 == len(place):
        return
    first = firsts(groups([place, *per_site(ds).values()]))
    copies = np.flatnonzero(first != np.arange(len(first)))
    if copies.size:
        pairs = joined((f"site {labels[at]} repeats site {labels[first[at]]}" for at in copies), 3)
        yield f"Some rows have the place and the values of an earlier one: {pairs}."
    sizes = np.bincount(np.delete(place, copies))
    if shared := np.count_nonzero(sizes > 1):
        yield (
            f"{sizes[sizes > 1].sum():,} samples share {counted(shared, 'place')}. A fit takes "
            "them for replicates."
        )


def _of_grids(ds: xr.Dataset, roles: dict[str, Column]) -> Iterator[str]:
    points = np.column_stack([ds[axis].to_numpy() for axis in "xy"])
    # A covariate is often smooth, or joined from a raster, and no harm comes of it.
    smooth = [
        repr(name)
        for name, each in roles.items()
        if each.role in (Role.HARVEST, Role.MEASUREMENT)
        and any(looks_interpolated(points, row) for row in each.numbers.reshape(-1, len(points)))
    ]
    if smooth:
        yield already_interpolated(smooth)


def _of_numbers(name: str, column: xr.Variable, labels: NDArray[Any]) -> Iterator[str]:
    values = column.transpose(..., "site").to_numpy()
    labels = np.broadcast_to(labels, values.shape)
    if undeclared_code(values.ravel()):
        # The reader has warned of it.
        values = np.where(values == np.nanmin(values), np.nan, values)
    if np.isinf(values).any():
        yield f"{name!r} is infinite at {_at(labels[np.isinf(values)])}. Correct the cells."
    if (far := wild(values)).any():
        rest = values[np.isfinite(values) & ~far]
        order = np.argsort(-np.abs(values[far] - np.median(rest)), kind="stable")
        yield (
            f"{name!r} has {counted(far.sum(), 'value')} far from the rest, which run from "
            f"{rest.min():.4g} to {rest.max():.4g}: {'as far as ' * int(far.sum() > 1)}"
            f"{values[far][order[0]]:.6g}, at {_at(labels[far][order])}."
        )
    zeros, others = (values == 0) & ~far, values[np.isfinite(values) & (values != 0)]
    # Among a few rates, or where the values come down to it by steps, 0 is one of them.
    if zeros.any() and np.unique(others).size >= _FEWEST:
        low, middle = np.quantile(others, [0.05, 0.5])
        if low > middle / 3 > 0 and not (others.min() == 1 and (others % 1 == 0).all()):
            sites = _at(labels[zeros])
            yield f"{name!r} is 0 at {sites}. If that means no reading, empty the cells."


def _of_text(read: Column, column: xr.Variable, ds: xr.Dataset) -> Iterator[str]:
    name = read.name
    if read.role in FACTORS and read.lost:
        yield (
            f"{name!r} has both numbers and names, such as {read.strays[0]!r}. Write "
            f"C({quoted(name)}) in a formula, which takes each as a level."
        )
    elif column.ndim == 1 and read.role is not Role.RECORD:
        try:
            require_clean(xr.Dataset({name: column}, {"site": ds["site"].variable}), name)
        except GeoxrError as error:
            yield str(error)
            return
    levels = list(dict.fromkeys(map(str, present(column.to_numpy()))))
    if alike := look_alikes(levels):
        yield (
            f"In {name!r}, {'; '.join(map(listing, alike[:3]))} look alike, but count as different "
            "levels. If they are the same, spell them alike."
        )


def _at(labels: NDArray[Any]) -> str:
    distinct = list(dict.fromkeys(labels.tolist()))
    return f"site{'s' * (len(distinct) > 1)} {joined(distinct, 4)}"
