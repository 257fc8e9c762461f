"""The results of each label, joined along the extra dimensions. `slices` takes them apart again."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.broadcast.labels.slices import Dims
from geoxr.errors import refusal
from geoxr.results import record

_FILL = {"b": False, "i": 0, "u": 0, "f": np.nan, "O": "", "U": ""}


@dataclass(frozen=True, eq=False)
class Part:
    """What a step left for one label. `indexes` has the labels of its variables' dimensions."""

    record: record.Record
    variables: dict[str, xr.Variable]
    coords: set[str]
    indexes: dict[str, pd.Index]

    @classmethod
    def of(cls, ds: xr.Dataset, step: str) -> Self:
        stored = record.read(ds, step)
        assert stored is not None
        variables = {name: ds.variables[name].to_base_variable() for name in stored["variables"]}
        dims = {str(dim) for variable in variables.values() for dim in variable.dims} - {"site"}
        indexes = {dim: ds.get_index(dim) for dim in dims}
        return cls(stored, variables, set(variables).intersection(ds.coords), indexes)


def with_stacked(
    ds: xr.Dataset,
    step: str,
    dims: Dims,
    parts: Sequence[Part],
    common: Collection[str] = (),
    together: Dims = (),
) -> xr.Dataset:
    """The Dataset with a step's results on `dims`, from a part for each label.

    Where a label lacks a result or one of its own labels, such as a factor's level, numbers are
    NaN, counts 0, flags False and texts empty. The variables in `common` are stored once for the
    labels along `together`, which were computed at once, and so rest on each other.
    """
    ds = record.without(ds, step)
    shape, done = tuple(ds.sizes[dim] for dim in dims), [part for part in parts if part.variables]
    own_dims = dict.fromkeys(dim for part in done for dim in part.indexes)
    indexes = {dim: _union(ds, step, dim, done) for dim in own_dims}
    if clash := [dim for dim in dims if dim in indexes]:
        raise refusal("labels.name_taken", step=step, dim=clash[0])
    variables, coords = dict[str, xr.Variable](), dict[str, xr.Variable]()
    for name in dict.fromkeys(name for part in done for name in part.variables):
        holders = [part for part in done if name in part.variables]
        first, attrs = holders[0].variables[name], _attrs([p.variables[name] for p in holders])
        is_coord = name in holders[0].coords
        if name in indexes:
            dtype = object if first.dtype.kind in "OU" and len(indexes[name]) else first.dtype
            stacked = xr.Variable(name, indexes[name].to_numpy(dtype), attrs)
        elif name in common and (apart := [dim for dim in dims if dim not in together]):
            data = _stacked(name, parts, indexes)
            axes = tuple(at for at, dim in enumerate(dims) if dim in together)
            # A label that failed has NaN, and the others are alike.
            data = np.fmax.reduce(data.reshape(shape + data.shape[1:]), axis=axes)
            stacked = xr.Variable((*apart, *first.dims), data, attrs)
        elif name in common or (
            is_coord
            and all(
                np.array_equal(p.variables[name], first, equal_nan=first.dtype.kind == "f")
                for p in holders
            )
        ):
            stacked = xr.Variable(first.dims, first.data, attrs)
        else:
            data = _stacked(name, parts, indexes)
            stacked = xr.Variable((*dims, *first.dims), data.reshape(shape + data.shape[1:]), attrs)
        (coords if is_coord else variables)[name] = stacked
    records = [json.dumps(_own_record(part, indexes, coords | variables)) for part in parts]
    failures = [part.record.get("failure", "") for part in parts]
    for name, texts, long_name in [
        ("failure", failures, f"why {step}() failed, or empty"),
        ("record", records, f"how {step}() ran, as JSON"),
    ]:
        values = np.array(texts, dtype=object).reshape(shape)
        variables[f"{step}_{name}"] = record.variable(dims, values, long_name)
    first_record = done[0].record
    details = {"needs": first_record["needs"]} if "needs" in first_record else {}
    if together:
        details["apart"] = [dim for dim in dims if dim not in together]
    options = first_record["options"] | _formula(parts)
    needed = max(2, *(part.record.get("format", 1) for part in parts))
    return record.attach(
        ds, step, variables, coords, options=options, labelled=True, format=needed, **details
    )


def _formula(parts: Sequence[Part]) -> dict[str, str]:
    """The one formula that has the responses of all parts, if they have several."""
    texts = [part.record["options"].get("formula") for part in parts]
    sides = dict(text.partition("~")[::2] for text in texts if isinstance(text, str))
    if len(sides) < 2:
        return {}
    return {"formula": f"cbind({', '.join(map(str.strip, sides))}) ~{next(iter(sides.values()))}"}


def _union(ds: xr.Dataset, step: str, dim: str, parts: Sequence[Part]) -> pd.Index:
    """The labels of all parts. Each part's own order is kept, so the covariance's stay last."""
    own = [part.indexes[dim] for part in parts if dim in part.indexes]
    if dim in ds.indexes and not any(dim in part.variables for part in parts):
        return ds.get_index(dim)
    if all(index.equals(own[0]) for index in own):
        return own[0]
    if all(index.dtype.kind in "iuf" for index in own):
        return pd.Index(np.unique(np.concatenate(own)))
    found: list[Any] = []
    for index in own:
        place = len(found)
        for label in reversed(index.tolist()):
            if label in found:
                place = found.index(label)
            else:
                found.insert(place, label)
    return pd.Index(found, dtype=object)


def _stacked(name: str, parts: Sequence[Part], indexes: dict[str, pd.Index]) -> Any:
    """A variable's values with the parts along a new first axis. Lazy ones stay lazy."""
    own = [part.variables[name] for part in parts if name in part.variables]
    dtype = np.result_type(*(object if v.dtype.kind == "U" else v.dtype for v in own))
    fill = np.array(_FILL[dtype.kind], dtype)
    shape = [len(indexes[str(d)]) if d in indexes else n for d, n in own[0].sizes.items()]
    layers = []
    for part in parts:
        variable = part.variables.get(name)
        if variable is None or not variable.size:
            layers.append(np.broadcast_to(fill, shape))
            continue
        data = variable.data.astype(dtype, copy=False)
        for axis, dim in enumerate(map(str, variable.dims)):
            if dim in indexes and not part.indexes[dim].equals(indexes[dim]):
                places = part.indexes[dim].get_indexer(indexes[dim])
                known = (places >= 0).reshape(-1, *[1] * (variable.ndim - axis - 1))
                data = np.where(known, data[(*[slice(None)] * axis, places.clip(0))], fill)
        layers.append(data)
    return np.stack(layers)


def _attrs(variables: Sequence[xr.Variable]) -> dict[str, Any]:
    """The attributes that hold for every label, and a long name that does."""
    first = variables[0].attrs
    attrs = {k: v for k, v in first.items() if all(_has(other, k, v) for other in variables)}
    if "long_name" not in attrs:
        names = [str(variable.attrs["long_name"]).split() for variable in variables]
        words = [word for word in names[0] if all(word in name for name in names)]
        # Names that end differently end in their response.
        if len({name[-1] for name in names}) > 1:
            words.append("response")
        attrs["long_name"] = " ".join(words)
    return attrs


def _has(variable: xr.Variable, key: str, value: Any) -> bool:
    own = variable.attrs.get(key)
    return own == value if type(own) is type(value) is str else np.array_equal(own, value)  # type: ignore[arg-type]


def _own_record(
    part: Part, indexes: dict[str, pd.Index], stacked: dict[str, xr.Variable]
) -> record.Record:
    """A label's record, with whatever of its labels, attributes and types the stack has lost."""
    attrs, types = {}, {}
    for name, variable in part.variables.items():
        lost = {k: v for k, v in variable.attrs.items() if not _has(stacked[name], k, v)}
        if lost:
            attrs[name] = {key: np.asarray(value).tolist() for key, value in lost.items()}
        if variable.dtype.kind in "biu" and variable.dtype != stacked[name].dtype:
            types[name] = variable.dtype.name
    labels = {
        dim: index.tolist()
        for dim, index in part.indexes.items()
        if dim in part.variables and not index.equals(indexes[dim])
    }
    lost = {"labels": labels, "attrs": attrs, "types": types}
    return part.record | {key: value for key, value in lost.items() if value}
