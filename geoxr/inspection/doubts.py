"""What looks wrong in a campaign, before any model is fitted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr.errors import GeoxrError
from geoxr.inspection.overview import columns, present
from geoxr.intake.columns import require_clean
from geoxr.intake.headers import fold
from geoxr.intake.labels import renumbering
from geoxr.io.read_options import undeclared_code
from geoxr.results.repeats import firsts, groups
from geoxr.steps.messages.rows import look_alikes
from geoxr.text import counted, joined, listing

# The spans of the middle 90% by which a wild value lies beyond that middle. Fewer would name the
# natural tail of a nutrient, and more would pass a slipped decimal point.
_WILD = 3
# With fewer values, the middle 90% takes in the wild one.
_FEWEST = 20
# A depth or a year has few values, and a measurement differs between any two samples.
_MOST_OCCASIONS = 50
# Labels that come at fewer than this share of the places mark duplicates, not a second survey.
_FEW_PARTED = 0.25
_OCCASIONS = {"year", "yr", "ano", "season", "safra", "harvest", "campana", "zafra"}


def doubts(ds: xr.Dataset) -> Iterator[str]:
    """A sentence for each thing to look into."""
    yield from filter(None, [renumbering(ds), *_of_places(ds)])
    for name, column in columns(ds).items():
        values = column.to_numpy()
        if values.dtype.kind in "iuf":
            yield from _of_numbers(name, column, ds["site"].to_numpy())
        elif values.dtype.kind in "OU":
            yield from _of_text(name, column, ds)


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


def occasions(ds: xr.Dataset) -> list[str]:
    """The columns, such as a year or a depth, whose labels should not be pooled in one fit."""
    named, place = _per_site(ds), _places(ds)
    few = {name: groups([values]) for name, values in named.items()}
    few = {name: codes for name, codes in few.items() if 0 < codes.max() < _MOST_OCCASIONS}
    found = [name for name in few if fold(name) in _OCCASIONS]
    found = [name for name in found if np.bincount(few[name]).min() >= _FEWEST][:1]
    while True:
        pooled = groups([place, *(few[name] for name in found)])
        parted = {name: _parted(pooled, codes) for name, codes in few.items()}
        best = max(parted, key=parted.__getitem__, default=None)
        if best is None or parted[best] < _FEW_PARTED * (pooled.max() + 1):
            return found
        found.append(best)


def _parted(pooled: NDArray[Any], codes: NDArray[Any]) -> int:
    """The groups that a column adds to the `pooled` ones, if it does so as a design would.

    A design has few labels, and repeats none at a place before it has used them all. A score or
    a class does so by chance.
    """
    sizes, levels = np.bincount(pooled), codes.max() + 1
    added = groups([pooled, codes]).max() + 1 - len(sizes)
    possible = (np.minimum(sizes, levels) - 1).sum()
    return int(added) if levels <= sizes.max() + 1 and added >= 0.9 * possible else 0


def _per_site(ds: xr.Dataset) -> dict[str, NDArray[Any]]:
    return {name: each.to_numpy() for name, each in columns(ds).items() if each.ndim == 1}


def _places(ds: xr.Dataset) -> NDArray[Any]:
    """A number for each place. A site without coordinates shares none."""
    points = ds["x"].to_numpy() + 1j * ds["y"].to_numpy()
    return groups([points, np.isnan(points) * np.arange(1, len(points) + 1)])


def _of_places(ds: xr.Dataset) -> Iterator[str]:
    labels, place = ds["site"].to_numpy(), _places(ds)
    if (lost := np.isnan(ds["x"].to_numpy() + ds["y"].to_numpy())).any():
        yield f"A fit leaves out {_at(labels[lost])}, for lack of coordinates."
    if names := occasions(ds):
        yield (
            f"The rows differ by {joined(map(repr, names))}, and one fit would pool them. "
            f"{' '.join(f'--by {name}' for name in names)} fits each on its own."
        )
        place = groups([place, *(_per_site(ds)[name] for name in names)])
    if place.max() + 1 == len(place):
        return
    first = firsts(groups([place, *_per_site(ds).values()]))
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
        if low > middle / 3 > 0:
            sites = _at(labels[zeros])
            yield f"{name!r} is 0 at {sites}. If that means no reading, empty the cells."


def _of_text(name: str, column: xr.Variable, ds: xr.Dataset) -> Iterator[str]:
    if column.ndim == 1:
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
