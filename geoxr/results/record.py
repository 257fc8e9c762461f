"""What each step leaves in a Dataset: its variables, and a record of how they were made.

The record is JSON in the attribute ``geoxr_<step>``. It lists the step's variables, so that a
user's copy of one, which inherits its attributes, is never taken for the step's own.

`attach` notes the state of the results and of all that they rest on, and `require` checks it, so a
step needs no code of its own against stale results.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.catalog import STEPS
from geoxr.errors import GeoxrError, refusal, warn
from geoxr.intake.storage.conventions import as_archive
from geoxr.intake.storage.format_version import measurements_version, version_attrs
from geoxr.intake.storage.origins import inherit
from geoxr.notices import Notice, verbatim
from geoxr.notices.names import named
from geoxr.results.integrity.checks import integrity, require_unchanged
from geoxr.results.integrity.order import PLACES

Record = dict[str, Any]
_PLACES = frozenset(PLACES)
_PARTS = {"options": dict, "variables": list, "layout": dict, "notes": list, "warnings": list}
_INTEGRITY_PARTS = ("order", "values", "places", "spacing")


def variable(dims: Any, values: Any, long_name: str, **attrs: Any) -> xr.Variable:
    """A result. Attributes that are None are left out."""
    if isinstance(values, list | tuple) and all(isinstance(value, str) for value in values):
        values = np.array(values, dtype=object if values else str)
    given = {key: value for key, value in attrs.items() if value is not None}
    return xr.Variable(dims, values, named("long_name", long_name) | given)


def labels(**dims: tuple[Any, str]) -> dict[str, xr.Variable]:
    """Dimension coordinates, each from its labels and its long name."""
    return {dim: variable(dim, values, long_name) for dim, (values, long_name) in dims.items()}


def read(ds: xr.Dataset, step: str) -> Record | None:
    """A step's record, if it has run."""
    text = ds.attrs.get(f"geoxr_{step}")
    return None if text is None else _parsed(text, step)


def peek(ds: xr.Dataset, step: str) -> Record | None:
    """`read` for a caller that changes nothing in the record, which others then share."""
    text = ds.attrs.get(f"geoxr_{step}")
    return _shared(text, step) if isinstance(text, str) else read(ds, step)


def _parsed(text: Any, step: str) -> Record:
    try:
        record: Record = json.loads(text)
        whole = all(isinstance(record[part], kind) for part, kind in _PARTS.items())
        if "integrity" in record:
            whole &= all(isinstance(record["integrity"][part], dict) for part in _INTEGRITY_PARTS)
    except (TypeError, ValueError, KeyError, RecursionError):
        whole = False
    if not whole:
        raise refusal("results.damaged_record", step=step)
    return record


# One call asks many times for each step's record. This holds those of a few labels.
_shared = lru_cache(maxsize=128)(_parsed)


def notices_of(record: Record) -> list[Notice]:
    """A step's notes and warnings. An archive from before notices has their English text alone."""
    if isinstance(record.get("notices"), list):
        return list(map(Notice.restored, record["notices"]))
    notes = [verbatim(str(text), "note") for text in record["notes"]]
    return notes + [verbatim(str(text), "warning") for text in record["warnings"]]


def failure_of(record: Record) -> Notice | None:
    """Why a step gave a label no results. An older archive has the English text alone."""
    if "failure_notice" in record:
        return Notice.restored(record["failure_notice"])
    return verbatim(str(record["failure"]), "error") if record.get("failure") else None


def present(ds: xr.Dataset) -> list[str]:
    """The steps whose results the Dataset holds, for one label at least."""
    held = (step for step in STEPS if any(name in ds.data_vars for name in _own(ds, step)))
    return [step for step in held if not _failed_throughout(ds, step)]


def results(ds: xr.Dataset) -> set[str]:
    """The names of all steps' variables, but for those that stand for measurements."""
    return {name for step in STEPS for name in _own(ds, step) if name not in STEPS[step].measures}


def require(ds: xr.Dataset, step: str) -> Record:
    """A step's record, if its results are whole and still describe the data."""
    record = _required_alone(ds, step)
    if "stale_peer" in record:
        raise refusal("results.stale_peer", step=step, label=record["stale_peer"], call=again(step))
    return record


def holds_alone(ds: xr.Dataset, step: str) -> bool:
    """Whether `require` accepts one label's results, whatever became of the other labels'."""
    try:
        _required_alone(ds, step)
    except GeoxrError:
        return False
    return True


def _required_alone(ds: xr.Dataset, step: str) -> Record:
    record, call = read(ds, step), again(step)
    if record is None:
        raise refusal(
            "results.missing", step=step, call=notices.phrase("results.call", method=step)
        )
    if "failure" in record:
        raise refusal("results.label_failed", step=step, reason=failure_of(record))
    if record.get("labelled") and (dims := getattr(ds.variables.get(f"{step}_record"), "dims", ())):
        example = repr(ds.get_index(dims[0]).tolist()[0])
        raise refusal("results.select_label", step=step, dim=dims[0], example=example)
    records = {step: record}
    if record.get("needs") in STEPS and record["needs"] != step != "fit":
        records[record["needs"]] = require(ds, record["needs"])
    if _is_stale(ds, record):
        raise refusal("results.stale", step=step, call=call)
    if lost := [name for name in record["variables"] if name not in ds.variables]:
        raise refusal("results.removed", name=lost[0], step=step, call=call)
    for name in record["variables"]:
        if _layout(ds.variables[name]) != record["layout"].get(name):
            raise refusal("results.reshaped", name=name, step=step, call=call)
    require_unchanged(ds, step, records, call)
    return record


def fingerprint(ds: xr.Dataset, names: Iterable[str]) -> Record:
    """The part of a record that shows later whether these variables or the sites have changed."""
    names = list(dict.fromkeys(["site", "x", "y", *names]))
    digest = hashlib.sha256()
    for name in names:
        values = ds.variables[name].to_numpy()
        if values.dtype.kind in "iufb":
            # A file may store numbers in another type, and NaN with other bits.
            numbers = values.astype("<f8") + 0.0
            digest.update(np.where(np.isnan(numbers), np.nan, numbers).tobytes())
        else:
            texts = np.where(pd.isna(values), "", values.astype(object)).ravel()
            digest.update("\0".join(map(str, texts)).encode(errors="replace"))
    return {"inputs": names, "fingerprint": digest.hexdigest()}


def attach(
    ds: xr.Dataset,
    step: str,
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, xr.Variable],
    *,
    options: Mapping[str, Any],
    notes: Iterable[Notice] = (),
    warnings: Iterable[Notice] = (),
    **details: Any,
) -> xr.Dataset:
    """A new Dataset with a step's results, less its old ones and all that depended on them.

    `details` go into the record. `needs` among them names a step that these results rest on, where
    the catalog names none, and `uses` lists others whose next run drops them too. `format` is the
    archive format that they need, if above the step's own.
    """
    ds = without(ds, step)
    new = {**coords, **variables}
    # Older results whose record was lost are replaced too.
    tagged = [n for n in variables if n in ds and ds.variables[n].attrs.get("geoxr_step") == step]
    ds = ds.drop_vars(tagged) if tagged else ds
    for name, result in new.items():
        result.attrs["geoxr_step"] = step
        _require_free(ds, step, name, result)
    said = [*notes, *warnings]
    record = {
        "options": dict(options),
        "notices": [notice.stored() for notice in said],
        # Earlier releases, and programs written for them, read these two.
        "notes": [str(notice) for notice in said if not notice.is_warning],
        "warnings": [str(notice) for notice in said if notice.is_warning],
        "variables": list(new),
        "layout": {name: _layout(result) for name, result in new.items()},
        **({"needs": STEPS[step].needs} if STEPS[step].needs else {}),
        **details,
    }
    kept = {name: ds.variables[name] for name in ds.coords if name not in new}
    own = {name: ds.variables[name] for name in ds.data_vars if name not in new}
    records = {name: other for name in STEPS if (other := peek(ds, name))} | {step: record}
    version = max(max(each.get("format", 1), STEPS[name].since) for name, each in records.items())
    attrs = ds.attrs | version_attrs(max(version, measurements_version(ds)))
    result_ds = xr.Dataset(own | dict(variables), kept | dict(coords), attrs)
    record["integrity"] = integrity(result_ds, step, records)
    result_ds.attrs[f"geoxr_{step}"] = json.dumps(record, default=_plain)
    inherit(result_ds, ds)
    for notice in said:
        if notice.is_warning:
            warn(notice)
    return as_archive(result_ds)


def without(ds: xr.Dataset, step: str) -> xr.Dataset:
    """The Dataset less a step and those that rest on it. A new fit also clears stale results."""
    records = {name: record for name in STEPS if (record := peek(ds, name))}
    gone = {step}
    for name in (*records, *records):
        rests_on = [records[name].get("needs"), *records[name].get("uses", [])]
        if any(each in gone for each in rests_on) or (
            step == "fit" and _is_stale(ds, records[name])
        ):
            gone.add(name)
    names = {name for each in gone for name in _own(ds, each)}
    names -= {name for each in gone for name in STEPS[each].measures}
    # A user's variable may share a result's dimension, and keeps its labels.
    names -= {dim for key, kept in ds.variables.items() if key not in names for dim in kept.dims}
    ds = ds.drop_vars(names)
    ds.attrs = {key: v for key, v in ds.attrs.items() if key not in {f"geoxr_{s}" for s in gone}}
    return ds


def again(step: str) -> Notice:
    """The call that brings a step's results up to date."""
    return notices.phrase("results.call", method="refit" if step == "fit" else step)


def _failed_throughout(ds: xr.Dataset, step: str) -> bool:
    reasons = ds.variables.get(f"{step}_failure")
    if reasons is None or not reasons.size or reasons.attrs.get("geoxr_step") != step:
        return False
    return all(reasons.to_numpy().ravel().tolist())


def _own(ds: xr.Dataset, step: str) -> list[str]:
    listed = (peek(ds, step) or {}).get("variables", [])
    found = [name for name in listed if isinstance(name, str) and name in ds.variables]
    tags = {name: ds.variables[name].attrs.get("geoxr_step") for name in found}
    # Two steps may share a dimension, whose labels then bear the tag of the later.
    return [name for name, tag in tags.items() if tag == step or (tag and name in ds.dims)]


def _layout(result: xr.Variable) -> list[Any]:
    """Each dimension with its size. Predictions may be cropped or transposed, so have none."""
    if _PLACES.issuperset(result.dims):
        return sorted(map(str, result.dims))
    sized = [[dim, size] for dim, size in result.sizes.items() if dim not in _PLACES]
    return [*sized, *sorted(_PLACES.intersection(result.dims))]


def _is_stale(ds: xr.Dataset, record: Record) -> bool:
    inputs = record.get("inputs")
    if inputs is None:
        return False
    if not all(name in ds.variables for name in inputs):
        return True
    return bool(fingerprint(ds, inputs)["fingerprint"] != record.get("fingerprint"))


def _require_free(ds: xr.Dataset, step: str, name: str, result: xr.Variable) -> None:
    old = ds.variables.get(name)
    if old is None and ds.sizes.get(name, result.size) == result.size:
        return
    if name in ds.indexes and ds[name].attrs.get("geoxr_step") and np.array_equal(ds[name], result):
        return
    if old is None or old.attrs.get("geoxr_step") == step:
        # These are labels whose record was lost, or that a user's copy of a result needs.
        users = [
            str(key) for key, kept in ds.variables.items() if name in kept.dims and key != name
        ]
        if not users or (old is not None and np.array_equal(old, result)):
            return
        raise refusal("results.labels_in_use", step=step, dim=name, name=users[0])
    raise refusal("results.would_overwrite", step=step, name=name)


def _plain(value: Any) -> Any:
    return value.tolist()
