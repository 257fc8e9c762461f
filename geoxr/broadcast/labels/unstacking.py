"""One label's results, given back the form that they had before `stacking`."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.errors import refusal
from geoxr.notices import Notice
from geoxr.results import record


def unstacked(ds: xr.Dataset, steps: list[str]) -> xr.Dataset:
    """The Dataset with these steps, of which one label was selected, as if they had run alone."""
    gone, texts = set[str](), dict[str, str]()
    lost: dict[str, dict[str, Any]] = {"labels": {}, "attrs": {}, "types": {}}
    layouts: dict[str, Any] = {}
    for step in steps:
        whole = record.read(ds, step)
        assert whole is not None
        try:
            own = _own_record(ds, step, whole)
            for key, found in lost.items():
                found.update(own.pop(key, {}))
            layouts.update(own["layout"])
            gone |= set(whole["variables"]) - set(own["variables"])
        except (TypeError, ValueError, KeyError, AttributeError, RecursionError) as error:
            raise refusal("labels.damaged_record", step=step) from error
        texts[f"geoxr_{step}"] = json.dumps(own)
    # Another step may share a dimension, and keeps its labels.
    gone -= {dim for name, other in ds.variables.items() if name not in gone for dim in other.dims}
    ds = ds.drop_vars(gone, errors="ignore")
    labels = {dim: pd.Index(own) for dim, own in lost["labels"].items() if dim in ds.indexes}
    places = {dim: ds.get_index(dim).get_indexer_for(own) for dim, own in labels.items()}
    ds = ds.isel({dim: found[found >= 0] for dim, found in places.items()}).copy()
    ds.attrs |= texts
    changed = {}
    for name in layouts.keys() & ds.variables.keys():
        variable = ds.variables[name]
        variable.attrs |= lost["attrs"].get(name, {})
        order = tuple(part[0] for part in layouts[name] if isinstance(part, list))
        if order != variable.dims and set(order) == set(variable.dims):
            variable = changed[name] = variable.transpose(*order)
        if name in lost["types"]:
            changed[name] = variable.astype(np.dtype(lost["types"][name]))
    return ds.assign(changed) if changed else ds


def without_results(options: Mapping[str, Any], reason: Notice) -> record.Record:
    """The record of a step that left nothing. `refit` can still take up its options."""
    empty: record.Record = {"notes": [], "warnings": [], "variables": [], "layout": {}}
    failure = {"failure": str(reason), "failure_notice": reason.stored()}
    return empty | failure | {"options": dict(options), "format": 2}


def _own_record(ds: xr.Dataset, step: str, whole: record.Record) -> Any:
    # Dataset.where spreads the record over the sites, and reindex makes labels that have none.
    for text in ds.variables[f"{step}_record"].to_numpy().ravel().tolist():
        if isinstance(text, str | bytes) and text:
            return json.loads(text)
    return without_results(whole["options"], notices.note("labels.added_later", step=step))
