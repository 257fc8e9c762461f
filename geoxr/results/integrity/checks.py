"""The part of a record that shows whether a step's results are as the step left them.

It has the `order` of each dimension, a checksum of each variable's `values`, and one of the results
that the step `needs`. For predicted places it also has their number and their `spacing`.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoxr.catalog import STEPS
from geoxr.errors import refusal
from geoxr.notices import Notice
from geoxr.results.integrity import earlier
from geoxr.results.integrity.checksums import checksum
from geoxr.results.integrity.order import PLACES, order_of

# The records of a step and of the step that it rests on, by name.
Records = Mapping[str, dict[str, Any]]
# A lazy step's variables are checked up to this size. Larger ones would take long to read.
_MOST_CHECKED = 1_000_000


def integrity(ds: xr.Dataset, step: str, records: Records) -> dict[str, Any]:
    """That part for a step's new results."""
    record = records[step]
    own = {name: ds.variables[name] for name in record["variables"]}
    orders = {name: order_of(name, each) for name, each in own.items() if each.dims == (name,)}
    found: dict[str, Any] = {"order": {dim: order for dim, order in orders.items() if order}}
    if record.get("labelled"):
        # Labels may be selected, so each has the checksums in its own record.
        return found | {"values": {}, "places": {}, "spacing": {}}
    places = [dim for dim in PLACES if any(dim in each.dims for each in own.values())]
    found["values"] = _checksums(ds, step, records)
    found["places"] = {dim: ds.sizes[dim] for dim in places}
    found["spacing"] = {dim: gap for dim in places if dim in own and (gap := _spacing(own[dim]))}
    if record.get("needs") in records:
        found["needs"] = _combined(ds, record["needs"], records)
    return found


def require_unchanged(ds: xr.Dataset, step: str, records: Records, again: Notice) -> None:
    """Refuse results that were cut or edited, or that rest on such. `again` is the remedy.

    Results that are all given place by place still hold where they were cropped or masked. The
    record's `of_whole` lists figures that may stand beside them, and whose readers check for that.
    """
    record = records[step]
    own = {name: ds.variables[name] for name in record["variables"]}
    for dim in PLACES:
        if dim in own and dim in ds.dims and not ds.get_index(dim).is_unique:
            raise refusal("results.repeated_place", dim=dim)
    stored, needs = record.get("integrity"), str(record.get("needs"))
    placed = {name for name, each in own.items() if any(dim in PLACES for dim in each.dims)}
    lasting = placed.union(record.get("of_whole", []))
    by_place = all(name in lasting or each.dims == (name,) for name, each in own.items())
    if stored is None:
        moved = earlier.areas_differ(ds, step, record)
    else:
        moved = needs in records and stored.get("needs") != _combined(ds, needs, records)
    if moved and not (by_place and _is_cut(ds, needs, records)):
        raise refusal("results.basis_changed", needs=needs, step=step, call=again)
    if stored is None:
        return
    cropped = _is_cropped(ds, stored)
    for name, found in _checksums(ds, step, records).items():
        before = stored["values"].get(name, found)
        cut = by_place and name in placed and (cropped or found[0] < before[0])
        if found != before and not cut:
            raise refusal("results.edited", name=name, step=step, call=again)


def _is_cropped(ds: xr.Dataset, stored: dict[str, Any]) -> bool:
    return any(ds.sizes.get(dim, size) < size for dim, size in stored["places"].items())


def _is_cut(ds: xr.Dataset, step: str, records: Records) -> bool:
    """Whether results that have passed their own check may have lost places."""
    stored = records[step].get("integrity")
    return stored is None or _checksums(ds, step, records) != stored["values"]


def _checksums(ds: xr.Dataset, step: str, records: Records) -> dict[str, list[int]]:
    """Those of a step's variables as they are, less what is to stay lazy."""
    own = {name: ds.variables[name] for name in records[step]["variables"] if name in ds.variables}
    return {
        name: checksum(ds, name)
        for name, each in own.items()
        if not STEPS[step].lazy or (each.chunks is None and each.size <= _MOST_CHECKED)
    }


def _combined(ds: xr.Dataset, step: str, records: Records) -> int:
    # Which of a lazy step's variables are checked depends on how the archive was opened.
    found = {} if STEPS[step].lazy else _checksums(ds, step, records)
    return zlib.crc32(repr(sorted(found.items())).encode())


def _spacing(labels: xr.Variable) -> float | None:
    """The distance between labels that are evenly spaced."""
    gaps = np.abs(np.diff(labels.to_numpy())) if labels.dtype.kind == "f" else np.empty(0)
    return float(gaps.mean()) if gaps.size and np.ptp(gaps) <= 1e-6 * gaps.mean() else None
