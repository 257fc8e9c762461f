"""A user's Dataset, made ready for code that reads results by position.

Every call of the accessor passes through `restored`. What it cannot put back, such as a cut or an
edit, `record.require` refuses.
"""

import contextlib
import json

import numpy as np
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.catalog import STEPS
from geoxr.errors import GeoxrError
from geoxr.intake.storage.format_version import check_format
from geoxr.intake.storage.loading import loaded
from geoxr.results import record
from geoxr.results.integrity import earlier
from geoxr.results.integrity.order import with_dims_ordered, with_labels_ordered
from geoxr.results.memory import remembering


def restored(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with its results in the order that their steps left them in.

    Where labels were computed together and one is stale, the records of the others say so.
    """
    records = {}
    for step in STEPS:
        # Whatever needs a damaged record names it.
        with contextlib.suppress(GeoxrError):
            if stored := record.peek(ds, step):
                records[step] = stored
    if not records:
        return ds
    check_format(ds)
    ds = loaded(ds)
    for stored in records.values():
        known = stored.get("integrity")
        orders = known["order"] if known else earlier.orders(ds, stored)
        ds = with_dims_ordered(with_labels_ordered(ds, orders), stored["layout"])
    # While no record changes the Dataset stays the same one, so each label is taken out once.
    with remembering():
        for step, stored in records.items():
            if stored.get("labelled"):
                with contextlib.suppress(GeoxrError):
                    ds = _with_stale_peers(ds, step, stored)
    return ds


def _with_stale_peers(ds: xr.Dataset, step: str, whole: record.Record) -> xr.Dataset:
    dims = slices.dims_of(ds, step)
    if not dims or ("integrity" in whole and "apart" not in whole):
        return ds
    variable = ds.variables[f"{step}_record"]
    if variable.dims != dims:
        return ds
    if "apart" in whole:
        apart = whole["apart"]
    else:
        first = next((record.read(part, step) for _, part in slices.each(ds, step)), None)
        if not (together := earlier.together(first or {}, dims)):
            return ds
        apart = [dim for dim in dims if dim not in together]
    groups: dict[tuple[int, ...], list[tuple[slices.Label, record.Record, bool]]] = {}
    for label, part in slices.each(ds, step):
        own = json.loads(variable.to_numpy()[tuple(label.index.values())])
        key = tuple(at for dim, at in label.index.items() if dim in apart)
        groups.setdefault(key, []).append((label, own, record.holds_alone(part, step)))
    texts = np.array(variable.to_numpy(), dtype=object)
    changed = False
    for group in groups.values():
        stale = next((str(label) for label, _, holds in group if not holds), None)
        for label, own, _ in group:
            if own.pop("stale_peer", None) != stale:
                marked = own | ({"stale_peer": stale} if stale else {})
                texts[tuple(label.index.values())] = json.dumps(marked)
                changed = True
    return ds.assign({f"{step}_record": variable.copy(data=texts)}) if changed else ds
