"""A Dataset with extra dimensions, such as `year`, as one plain Dataset for each label.

A step that ran over such dimensions keeps each label's record in the variable ``<step>_record``,
so that it follows the results through any selection. The step's attribute then only lists the
variables, and says ``"labelled": true``.
"""

import itertools
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.arguments import as_list
from geoxr.broadcast.labels.unstacking import unstacked, without_results
from geoxr.catalog import STEPS
from geoxr.errors import refusal
from geoxr.intake.storage.loading import loaded
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.memory import once

Dims = tuple[str, ...]
Value = TypeVar("Value")
RESPONSE = "response"
# A dimension with more labels than this is more likely a spectrum's than seasons or depths, and is
# run over only where a formula names a variable on it.
_MOST_UNASKED = 60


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

    @property
    def phrase(self) -> Notice:
        """Such as "year 1999", or "P, depth 0-10 cm"."""
        parts = [
            text if dim == RESPONSE else notices.phrase("labels.on_dimension", dim=dim, value=text)
            for dim, text in zip(self.values, self.texts, strict=True)
        ]
        return notices.phrase("labels.label", parts=parts)

    def __str__(self) -> str:
        return str(self.phrase)

    def without(self, dims: Collection[str]) -> "Label":
        """The same place, named by its other dimensions alone."""
        return replace(self, values={k: v for k, v in self.values.items() if k not in dims})


def named(labels: Iterable[Label]) -> Notice:
    """Labels for a sentence, such as "year 1999 and 2000"."""
    first, *rest = labels
    if not first.values:
        return notices.phrase("labels.this_label")
    if rest and len(first.values) > 1:
        each = [notices.phrase("labels.bracketed", label=label.phrase) for label in (first, *rest)]
        return notices.phrase("labels.several", labels=each)
    return notices.phrase("labels.several", labels=[first.phrase, *(at.texts[0] for at in rest)])


def labels(ds: xr.Dataset, dims: Iterable[str]) -> list[Label]:
    """Every combination along these dimensions. With none, there is one label that is empty."""
    values = {dim: ds.get_index(dim).tolist() for dim in dims}
    if empty := [dim for dim, own in values.items() if not own]:
        raise refusal("labels.none_left", dim=empty[0])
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


def failure(part: xr.Dataset, step: str) -> Notice | None:
    """Why a label's Dataset has no results of a step, if the step failed there."""
    return record.failure_of(record.read(part, step) or {})


def required(ds: xr.Dataset, step: str) -> list[tuple[Label, xr.Dataset]]:
    """`each`, which must not be empty. Labels that a step took `across` come as one."""
    if parts := once_across(each(ds, step), step):
        return parts
    raise refusal("labels.no_results", step=step, reason=failures(ds, step)[0][1])


def concatenated(
    parts: Iterable[tuple[Label, xr.Dataset]], frame: Callable[[xr.Dataset], pd.DataFrame]
) -> pd.DataFrame:
    """Each label's table, one below the other, with the labels as the first levels of the index."""
    frames = [(label, frame(part)) for label, part in parts]
    if not (dims := list(frames[0][0].values)):
        return frames[0][1]
    return pd.concat([own for _, own in frames], keys=[at.key for at, _ in frames], names=dims)


def failures(ds: xr.Dataset, step: str) -> list[tuple[Label, Notice]]:
    """The labels that have no results of a step, each with the reason."""
    found = ((label, failure(at(ds, label), step)) for label in labels(ds, dims_of(ds, step)))
    return [(label, reason) for label, reason in found if reason]


def new_failures(ds: xr.Dataset, step: str) -> list[tuple[Label, Notice]]:
    """`failures`, less those that only repeat the reason of a step that this one rests on."""

    def first(label: Label, reason: Notice) -> str:
        part = at(ds, label)
        return next(name for name in ("fit", *STEPS) if str(failure(part, name)) == str(reason))

    own = (pair for pair in failures(ds, step) if first(*pair) == step)
    return once_across(own, step)


def once_across(pairs: Iterable[tuple[Label, Value]], step: str) -> list[tuple[Label, Value]]:
    """Of the labels that a step took `across`, the first, named by its other dimensions alone."""
    across, found = STEPS[step].across, dict[Any, tuple[Label, Value]]()
    for label, value in pairs:
        place = tuple(at for dim, at in label.index.items() if dim not in across)
        found.setdefault(place, (label.without(across), value))
    return list(found.values())


def for_labels(labels: Notice, notice: Notice) -> Notice:
    """The notice with its own code, figures and remedy, whose text starts "For year 1999:"."""
    if labels.code == "labels.this_label":
        return notice
    return replace(notice, figures={**notice.figures, "for_labels": labels})


def failed(step: str, labels: Notice, reason: Notice) -> Notice:
    """The warning that a step gave these labels no results."""
    return notices.warning("labels.failed", step=step, labels=labels, reason=reason)


def by_code(
    pairs: Iterable[tuple[Label, Notice]], joined: Callable[[Notice, Notice], Notice] = for_labels
) -> list[Notice]:
    """Each notice once, `joined` to the phrase that names its labels.

    Of more than two of one code that differ only in their numbers, the first stands for all.
    """
    kinds: dict[Any, dict[str, tuple[Notice, list[Label]]]] = {}
    for label, notice in pairs:
        alike = kinds.setdefault(_kind(notice, label), {})
        # Figures that round to the same digits would repeat a sentence.
        alike.setdefault(str(notice), (notice, []))[1].append(label)
    found = []
    for alike in kinds.values():
        groups = list(alike.values())
        if len(groups) <= 2:
            found += [joined(named(own), notice) for notice, own in groups]
            continue
        notice, (first, *_) = groups[0]
        everyone = {tuple(label.index.values()): label for _, own in groups for label in own}
        names = named(everyone[place] for place in sorted(everyone))
        names = notices.phrase("labels.with_example", labels=names, example=first.phrase)
        found.append(joined(names, notice))
    return found


def _kind(figure: Any, label: Label) -> Any:
    """A notice's code, flags and words, which may change its sense, less the label's own name."""
    if isinstance(figure, Notice):
        parts = (*figure.figures.values(), figure.remedy)
        return figure.code, *(_kind(part, label) for part in parts)
    if isinstance(figure, list):
        return frozenset(_kind(item, label) for item in figure if isinstance(item, Notice))
    return figure if isinstance(figure, bool | str) and figure not in label.texts else None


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


def with_failure(
    ds: xr.Dataset, step: str, options: Mapping[str, Any], reason: Notice
) -> xr.Dataset:
    """The Dataset with such a record in place of the step's results."""
    text = json.dumps(without_results(options, reason))
    return record.without(ds, step).assign_attrs({f"geoxr_{step}": text})


def _records(ds: xr.Dataset, step: str) -> xr.Variable | None:
    variable = ds.variables.get(f"{step}_record")
    if variable is None or not (record.peek(ds, step) or {}).get("labelled"):
        return None
    return variable


def _beside_site(variable: xr.Variable) -> Dims:
    return tuple(str(dim) for dim in variable.dims if dim != "site")


def without_shared(arguments: Mapping[str, Any], dims: Dims) -> dict[str, Any]:
    """A fit's arguments for one label: `shared` keeps only what is not among these dimensions."""
    if arguments.get("shared") is None:
        return dict(arguments)
    rest = [name for name in as_list(arguments["shared"]) if name not in dims]
    return {**arguments, "shared": rest or None}
