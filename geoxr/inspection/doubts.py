"""What looks wrong in a campaign, before any model is fitted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.core.gridded import looks_interpolated
from geoxr.errors import GeoxrError
from geoxr.formula.parser import quoted
from geoxr.inspection.occasions import occasions, per_site, places
from geoxr.inspection.overview import columns, present
from geoxr.inspection.roles import Column
from geoxr.inspection.separate_fields import separate_fields
from geoxr.intake.cells.spellings import look_alikes, spelling_groups
from geoxr.intake.column_names import FACTORS, Role
from geoxr.intake.columns import require_clean
from geoxr.intake.labels import renumbering_note
from geoxr.intake.repeats import firsts, groups
from geoxr.io.read_options import undeclared_code
from geoxr.notices import Notice
from geoxr.steps.messages.gridded import already_interpolated

# The spans of the middle 90% by which an outlier lies beyond that middle. Fewer would name the
# natural tail of a nutrient, and more would pass a slipped decimal point.
_OUTLYING = 3
# With fewer values, the middle 90% takes in the outlier.
_FEWEST = 20


def doubts(ds: xr.Dataset, roles: dict[str, Column]) -> Iterator[Notice]:
    """A notice of each thing to look into."""
    yield from filter(None, [renumbering_note(ds), *_of_places(ds, roles), *_of_grids(ds, roles)])
    # A year or a trial that has its own ground is named among those of the places.
    if (found := separate_fields(ds)) and not any(found.column in own for own in occasions(ds)):
        yield found.notice(ds)
    for name, column in columns(ds).items():
        values, role = column.to_numpy(), roles[name].role
        if values.dtype.kind in "OU":
            yield from _of_text(roles[name], column, ds)
        # A clock may jump, and a rate or a speed may be 0.
        elif values.dtype.kind in "iuf" and role not in (Role.RECORD, Role.EXPOSURE, *FACTORS):
            yield from _of_numbers(name, column, ds["site"].to_numpy())


def outlying(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Which values lie far from the rest."""
    finite = values[np.isfinite(values)].astype(np.float64)
    if finite.size < _FEWEST:
        return np.zeros(values.shape, bool)
    low = np.quantile(finite, 0.05, method="higher")
    high = np.quantile(finite, 0.95, method="lower")
    reach = _OUTLYING * (high - low) or np.inf
    ceiling, middle = high + reach, np.median(finite)
    # A concentration or a count whose bulk is skewed has a long tail by nature.
    if low >= 0 and high > 2 * middle:
        ceiling = max(ceiling, high * (high / middle) ** 2) if middle else np.inf
    return np.asarray(np.isfinite(values) & ((values < low - reach) | (values > ceiling)))


def _of_places(ds: xr.Dataset, roles: dict[str, Column]) -> Iterator[Notice]:
    labels, place = ds["site"].to_numpy(), places(ds)
    if (lost := np.isnan(ds["x"].to_numpy() + ds["y"].to_numpy())).any():
        yield notices.warning("inspect.no_coordinates", sites=_distinct(labels[lost]))
    names, blocks, grounds = occasions(ds)
    if names:
        yield notices.warning("inspect.pooled", columns=map(repr, names), by=names)
        place = groups([place, *(per_site(ds)[name] for name in names)])
    treatments = [name for name in per_site(ds) if roles[name].role in (Role.TREATMENT, Role.DOSE)]
    # Replicates of one plot have one treatment.
    if blocks and groups([place, *map(per_site(ds).__getitem__, treatments)]).max() > place.max():
        grounds = grounds or blocks
    if grounds:
        within = ":".join(grounds)
        yield notices.warning("inspect.places_restart", columns=map(repr, grounds), within=within)
        place = groups([place, *(per_site(ds)[name] for name in grounds)])
    if place.max() + 1 == len(place):
        return
    first = firsts(groups([place, *per_site(ds).values()]))
    copies = np.flatnonzero(first != np.arange(len(first)))
    if copies.size:
        pairs = [
            notices.phrase("inspect.copy", site=labels[at], original=labels[first[at]])
            for at in copies
        ]
        yield notices.warning("inspect.copies", pairs=pairs)
    sizes = np.bincount(np.delete(place, copies))
    if shared := np.count_nonzero(sizes > 1):
        yield notices.warning(
            "inspect.shared_places", samples=sizes[sizes > 1].sum(), places=shared
        )


def _of_grids(ds: xr.Dataset, roles: dict[str, Column]) -> Iterator[Notice]:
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


def _of_numbers(name: str, column: xr.Variable, labels: NDArray[Any]) -> Iterator[Notice]:
    values = column.transpose(..., "site").to_numpy()
    labels = np.broadcast_to(labels, values.shape)
    if undeclared_code(values.ravel()):
        # The reader has warned of it.
        values = np.where(values == np.nanmin(values), np.nan, values)
    if np.isinf(values).any():
        yield notices.warning(
            "inspect.infinite", column=name, sites=_distinct(labels[np.isinf(values)])
        )
    if (far := outlying(values)).any():
        rest = values[np.isfinite(values) & ~far]
        order = np.argsort(-np.abs(values[far] - np.median(rest)), kind="stable")
        yield notices.warning(
            "inspect.outliers",
            column=name,
            count=far.sum(),
            low=rest.min(),
            high=rest.max(),
            farthest=values[far][order[0]],
            sites=_distinct(labels[far][order]),
        )
    zeros, others = (values == 0) & ~far, values[np.isfinite(values) & (values != 0)]
    # Among a few rates, or where the values come down to it by steps, 0 is one of them.
    if zeros.any() and np.unique(others).size >= _FEWEST:
        low, middle = np.quantile(others, [0.05, 0.5])
        if low > middle / 3 > 0 and not (others.min() == 1 and (others % 1 == 0).all()):
            yield notices.warning("inspect.zeros", column=name, sites=_distinct(labels[zeros]))


def _of_text(read: Column, column: xr.Variable, ds: xr.Dataset) -> Iterator[Notice]:
    name = read.name
    if read.role in FACTORS and read.lost:
        yield notices.warning(
            "inspect.numbers_and_names", column=name, example=read.strays[0], term=quoted(name)
        )
    elif column.ndim == 1 and read.role is not Role.RECORD:
        try:
            require_clean(xr.Dataset({name: column}, {"site": ds["site"].variable}), name)
        except GeoxrError as error:
            yield error.notice
            return
    levels = list(dict.fromkeys(map(str, present(column.to_numpy()))))
    if alike := look_alikes(levels):
        yield notices.warning("inspect.levels_alike", column=name, groups=spelling_groups(alike))


def _distinct(labels: NDArray[Any]) -> list[Any]:
    return list(dict.fromkeys(labels.tolist()))
