"""A Dataset with extra dimensions, such as `year`, as one plain Dataset for each label.

A step that ran over such dimensions keeps each label's record in the variable ``<step>_record``,
so that it follows the results through any selection. The step's attribute then only lists the
variables, and says ``"labelled": true``.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from geoxr.broadcast.labels.unstacking import unstacked, without_results
from geoxr.catalog import STEPS
from geoxr.errors import GeoxrError
from geoxr.intake.storage.loading import loaded
from geoxr.results import record
from geoxr.results.memory import once
from geoxr.text import joined

Dims = tuple[str, ...]
RESPONSE = "response"
# A dimension with more labels than this is more likely a spectrum's than seasons or depths, and is
# run over only where a formula names a variable on it.
_MOST_UNASKED = 60
_PARTICULARS = re.compile(r"\S*\d\S*|'[^']*'|\b(and|more)\b")


@dataclass(frozen=True)
class Label:
    """One place along the extra dimensions: its position and its value on each."""

    index: dict[str, int]
    values: dict[str, Any]

    @property
    def key(self) -> Any:
        """The value, or a tuple of them for several dimensions."""
        values = tuple(self.values.values())
        return values[0] if len(values) == 1 else values

    @property
    def texts(self) -> list[str]:
        return [str(value).removesuffix(" 00:00:00") for value in self.values.values()]

    def __str__(self) -> str:
        """Such as "year 1999", or "P, depth 0-10 cm"."""
        pairs = zip(self.values, self.texts, strict=True)
        return ", ".join(text if dim == RESPONSE else f"{dim} {text}" for dim, text in pairs)


def named(labels: Iterable[Label], most: int = 8) -> str:
    """Labels for a sentence, such as "year 1999 and 2000"."""
    first, *rest = labels
    if len(first.values) > 1:
        return joined((f"({label})" if rest else label for label in (first, *rest)), most)
    return joined([first, *(label.texts[0] for label in rest)], most)


def labels(ds: xr.Dataset, dims: Iterable[str]) -> list[Label]:
    """Every combination along these dimensions. With none, there is one label that is empty."""
    values = {dim: ds.get_index(dim).tolist() for dim in dims}
    if empty := [dim for dim, own in values.items() if not own]:
        raise GeoxrError(f"The dimension {empty[0]!r} has no labels left. Select one or more.")
    places = itertools.product(*(range(len(own)) for own in values.values()))
    indexes = (dict(zip(values, place, strict=True)) for place in places)
    return [Label(index, {dim: values[dim][at] for dim, at in index.items()}) for index in indexes]


def at(ds: xr.Dataset, label: Label) -> xr.Dataset:
    """The plain Dataset of one label, less the steps that ran over further dimensions."""
    return once(ds, tuple(sorted(label.index.items())), lambda: _taken(ds, label))


def _taken(ds: xr.Dataset, label: Label) -> xr.Dataset:
    # A label's columns are loaded here, once, since a task must not wait for other tasks.
    part = unpacked(loaded(ds.isel(label.index)) if label.index else ds)
    for step in labelled(part):
        part = record.without(part, step)
    return part


def each(ds: xr.Dataset, *steps: str) -> Iterator[tuple[Label, xr.Dataset]]:
    """Each label that these steps ran over and gave results for, with its plain Dataset."""
    for label in labels(ds, dims_of(ds, *steps)):
        part = at(ds, label)
        if not any(failure(part, step) for step in steps):
            yield label, part


def failure(part: xr.Dataset, step: str) -> str | None:
    """Why a label's Dataset has no results of a step, if the step failed there."""
    return (record.read(part, step) or {}).get("failure")


def required(ds: xr.Dataset, step: str) -> list[tuple[Label, xr.Dataset]]:
    """`each`, which must not be empty."""
    if parts := list(each(ds, step)):
        return parts
    raise GeoxrError(f"{step}() gave no results here. {failures(ds, step)[0][1]}")


def concatenated(
    parts: Iterable[tuple[Label, xr.Dataset]], frame: Callable[[xr.Dataset], pd.DataFrame]
) -> pd.DataFrame:
    """Each label's table, one below the other, with the labels as the first levels of the index."""
    frames = [(label, frame(part)) for label, part in parts]
    if not (dims := list(frames[0][0].values)):
        return frames[0][1]
    return pd.concat([own for _, own in frames], keys=[at.key for at, _ in frames], names=dims)


def failures(ds: xr.Dataset, step: str) -> list[tuple[Label, str]]:
    """The labels that have no results of a step, each with the reason."""
    found = ((label, failure(at(ds, label), step)) for label in labels(ds, dims_of(ds, step)))
    return [(label, reason) for label, reason in found if reason]


def first_failure(part: xr.Dataset, reason: str) -> str:
    """The step at which a label failed for this reason. Those that rest on it repeat the reason."""
    return next(step for step in ("fit", *STEPS) if failure(part, step) == reason)


def by_kind(messages: Iterable[tuple[Label, str]]) -> Iterator[tuple[str, str]]:
    """Each message once, as its labels and the text to follow them.

    Of more than two that differ only in their numbers and names, the first stands for all.
    """
    kinds: dict[str, dict[str, list[Label]]] = {}
    for label, text in messages:
        response = re.escape(str(label.values.get(RESPONSE, "")))
        kind = _PARTICULARS.sub("", re.sub(rf"(?<!\w){response}(?!\w)", "", text))
        kinds.setdefault(" ".join(kind.split()), {}).setdefault(text, []).append(label)
    for texts in kinds.values():
        if len(texts) <= 2:
            yield from ((named(own), f": {text}") for text, own in texts.items())
            continue
        text, (first, *_) = next(iter(texts.items()))
        everyone = {tuple(label.index.values()): label for own in texts.values() for label in own}
        yield named(everyone[place] for place in sorted(everyone)), f" (here {first}): {text}"


def labelled(ds: xr.Dataset) -> list[str]:
    """The steps that hold a record for each label."""
    return [step for step in STEPS if _records(ds, step) is not None]


def dims_of(ds: xr.Dataset, *steps: str) -> Dims:
    """The extra dimensions that these steps ran over."""
    found = (_records(ds, step) for step in steps)
    return merged(*(_beside_site(records) for records in found if records is not None))


def measured_dims(ds: xr.Dataset, *, all_of_them: bool = False) -> Dims:
    """The extra dimensions of the measurements, by default less those that look like spectra."""
    own = [v for k, v in ds.variables.items() if k not in ds.coords and "site" in v.dims]
    own = [variable for variable in own if "geoxr_step" not in variable.attrs]
    # A user's copy of a result is no measurement.
    results = {dim for name in record.results(ds) for dim in ds.variables[name].dims}
    results -= {dim for dim in results if dim in ds.coords and "geoxr_step" not in ds[dim].attrs}
    results -= set(dims_of(ds, *STEPS))
    dims = merged(*(_beside_site(v) for v in own if results.isdisjoint(_beside_site(v))))
    if all_of_them or not any(variable.ndim == 1 for variable in own):
        return dims
    return tuple(dim for dim in dims if dim in ds.coords and ds.sizes[dim] <= _MOST_UNASKED)


def merged(*groups: Iterable[str]) -> Dims:
    """Dimensions in order of first appearance, each once."""
    return tuple(dict.fromkeys(itertools.chain(*groups)))


def unpacked(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with each step of which one label was selected as if it had run alone."""
    selected = [step for step in labelled(ds) if not dims_of(ds, step)]
    return unstacked(ds, selected) if selected else ds


def with_failure(ds: xr.Dataset, step: str, options: Mapping[str, Any], reason: str) -> xr.Dataset:
    """The Dataset with such a record in place of the step's results."""
    text = json.dumps(without_results(options, reason))
    return record.without(ds, step).assign_attrs({f"geoxr_{step}": text})


def _records(ds: xr.Dataset, step: str) -> xr.Variable | None:
    variable = ds.variables.get(f"{step}_record")
    if variable is None or not (record.read(ds, step) or {}).get("labelled"):
        return None
    return variable


def _beside_site(variable: xr.Variable) -> Dims:
    return tuple(str(dim) for dim in variable.dims if dim != "site")
