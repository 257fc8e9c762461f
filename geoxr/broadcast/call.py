"""Which extra dimensions a call concerns, and what its arguments are for each label."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import xarray as xr

from geoxr import notices
from geoxr.arguments import as_list, is_many
from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.slices import RESPONSE, Dims, Label
from geoxr.catalog import STEPS, in_stages
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.parser import parse_expression, parse_formula
from geoxr.formula.responses import has_several, is_pair, one_for_each
from geoxr.intake.columns import find_column, measurements
from geoxr.intake.storage.origins import files_among
from geoxr.results import record

# The steps that end in a new fit.
FITTING = in_stages("model")
# The arguments, of any step, that may name a column.
_NAMING = ("variable", "groups", "factor", "error_sd", "within", "along", "censored")
_RESPONSE_NAME = "left side of the formula"


@dataclass(frozen=True, eq=False)
class PerLabel:
    """An argument that has a value for each place along `dims`."""

    dims: Dims
    values: Mapping[tuple[int, ...], Any]


@dataclass(frozen=True, eq=False)
class Call:
    """A step's arguments, and the Dataset with the `dims` that the step is to run over.

    `needs` is the step whose results it takes. `varying` has the arguments that differ along the
    dimension `response`, with a value for each.
    """

    ds: xr.Dataset
    step: str
    arguments: dict[str, Any]
    dims: Dims
    needs: str | None = None
    varying: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, ds: xr.Dataset, step: str, arguments: Mapping[str, Any]) -> Self:
        given = {k: list(v) if isinstance(v, Iterator) else v for k, v in arguments.items()}
        needs = None if step in FITTING else STEPS[step].needs
        key, varying, dims = STEPS[step].subject, {}, list[Dims]()
        text, fitted = given.get(key), record.read(ds, "fit") is not None
        if step in FITTING and text is None and fitted:
            dims.append(slices.dims_of(ds, "fit"))
        elif key and step not in FITTING and fitted and text in (None, "fit_residual"):
            needs = "fit"
        elif key:
            if text is None and (text := ds.attrs.get("formula")) is not None:
                text = text if step in FITTING else str(text).partition("~")[0].strip()
            one = step in FITTING and _is_binomial(ds, given) and any(map(is_pair, as_list(text)))
            ds, texts = _with_responses(ds, step, "" if one else text)
            if texts:
                varying[key] = texts
                dims.append((RESPONSE,))
            dims += [column_dims(ds, each) for item in texts or [text] for each in as_list(item)]
        elif needs is None:
            dims.append(slices.measured_dims(ds))
        dims.insert(0, slices.dims_of(ds, *[needs] if needs else []))
        for name in (name for name in _NAMING if name != key):
            for item in as_list(given[name]) if isinstance(given.get(name), str | list) else []:
                with contextlib.suppress(GeoxrError):
                    dims.append(column_dims(ds, item))
        extra = slices.measured_dims(ds, all_of_them=True)
        dims += [tuple(d for d in extra if d in array.dims) for array in _arrays(given)]
        found = slices.merged(*dims)
        return cls(
            _cleared(ds, found) if step in FITTING else ds, step, given, found, needs, varying
        )

    def arguments_at(self, label: Label) -> dict[str, Any]:
        own = {name: values[label.index[RESPONSE]] for name, values in self.varying.items()}
        return arguments_at(self.arguments, label) | own

    @property
    def names_files(self) -> bool:
        """Whether the step would read files, which a cluster's workers may not have."""
        return bool(files_among(self.arguments.values()))


def column_dims(ds: xr.Dataset, text: object) -> Dims:
    """The extra dimensions of the columns in a formula or an expression, or of one column."""
    extra = slices.merged(slices.measured_dims(ds, all_of_them=True), slices.dims_of(ds, *STEPS))
    if text is None:
        # The default is the only measurement.
        return () if len(measurements(ds)) == 1 else slices.measured_dims(ds)
    if not extra or not isinstance(text, str):
        return ()
    one = _first(ds, extra)
    try:
        keys = [find_column(one, text)]
    except GeoxrError:
        if "~" in text:
            formula = parse_formula(text)
            parts = [formula.response, *formula.factors, *formula.offsets]
            parts += [factor for term in formula.random for factor in term.factors]
        else:
            parts = [parse_expression(text)]
        keys = [find_column(one, name) for part in parts for name in part.columns.values()]
    return slices.merged(*((str(d) for d in ds[key].dims if d != "site") for key in keys))


def arguments_at(arguments: Mapping[str, Any], label: Label) -> dict[str, Any]:
    """The arguments with each array, and a mapping of sites to exclude, taken at the label."""
    own = {name: _value_at(name, value, label) for name, value in arguments.items()}
    if label.values and isinstance(excluded := own.get("exclude"), Mapping):
        own["exclude"] = excluded.get(label.key)
    return own


def without_idle_responses(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset less the dimension `response`, once no result is on it."""
    if _has_responses(ds) and RESPONSE in ds.dims:
        users = (key for key, variable in ds.variables.items() if RESPONSE in variable.dims)
        return ds.drop_vars(RESPONSE) if list(users) == [RESPONSE] else ds
    return ds


def _value_at(name: str, value: Any, label: Label) -> Any:
    if isinstance(value, PerLabel):
        value = value.values[tuple(label.index[dim] for dim in value.dims)]
    if isinstance(value, list) and any(isinstance(v, xr.Dataset | xr.DataArray) for v in value):
        return [_value_at(name, item, label) for item in value]
    if not isinstance(value, xr.Dataset | xr.DataArray):
        # A geometry builds its index on first use, which two threads must not do at once.
        return copy.copy(value) if hasattr(type(value), "wkb") else value
    try:
        value = value.sel({dim: at for dim, at in label.values.items() if dim in value.dims})
    except (KeyError, IndexError, ValueError) as error:
        raise refusal(
            "labels.argument_lacks_label", argument=(name, ""), label=label.phrase
        ) from error
    return slices.unpacked(value) if isinstance(value, xr.Dataset) else value


def _arrays(arguments: Mapping[str, Any]) -> Iterator[xr.Dataset | xr.DataArray]:
    for value in arguments.values():
        items = value if isinstance(value, list) else [value]
        yield from (item for item in items if isinstance(item, xr.Dataset | xr.DataArray))


def _first(ds: xr.Dataset, dims: Dims) -> xr.Dataset:
    slices.labels(ds, [dim for dim in dims if not ds.sizes[dim]])
    return ds.isel(dict.fromkeys(dims, 0))


def _is_binomial(ds: xr.Dataset, given: Mapping[str, Any]) -> bool:
    """Whether the family is the binomial: as it is given, or else as a refit inherits it."""
    last = record.read(ds, "fit")
    family = given.get("family", last and last["options"].get("family"))
    return "binomial" in (str(each).lower() for each in as_list(family))


def _has_responses(ds: xr.Dataset) -> bool:
    return RESPONSE in ds.coords and ds[RESPONSE].attrs.get("long_name") == _RESPONSE_NAME


def _with_responses(ds: xr.Dataset, step: str, text: Any) -> tuple[xr.Dataset, list[Any]]:
    """The Dataset with the responses of a cbind as a dimension, and the argument for each."""
    texts = as_list(text)
    if not any(map(has_several, texts)):
        if step in FITTING and _has_responses(ds) and RESPONSE not in ds.dims:
            # The label of a response that was selected would not describe another one.
            left = str(texts[0]).partition("~")[0].strip()
            ds = ds if left == ds[RESPONSE].item() else ds.drop_vars(RESPONSE)
        return ds, []
    columns = measurements(_first(ds, slices.measured_dims(ds)))
    split = [one_for_each(each, columns) if has_several(each) else {} for each in texts]
    names = list(split[0])
    if any(list(each) != names for each in split):
        raise refusal("labels.responses_differ")
    values = [[each[name] for each in split] if is_many(text) else split[0][name] for name in names]
    if _has_responses(ds):
        if RESPONSE in ds.dims and ds[RESPONSE].to_numpy().tolist() == names:
            return ds, values
        if step not in FITTING and RESPONSE in slices.dims_of(ds, "fit"):
            raise refusal("labels.other_responses", step=step)
        ds = _cleared(ds, ()) if step in FITTING else ds
        for other in slices.labelled(ds):
            ds = record.without(ds, other) if RESPONSE in slices.dims_of(ds, other) else ds
        ds = without_idle_responses(ds) if RESPONSE in ds.dims else ds.drop_vars(RESPONSE)
    if RESPONSE in ds.variables or RESPONSE in ds.dims:
        raise refusal("labels.response_taken")
    return ds.assign_coords(record.labels(response=(names, _RESPONSE_NAME))), values


def _cleared(ds: xr.Dataset, dims: Dims) -> xr.Dataset:
    """The Dataset less a fit over other dimensions than these, but for its options."""
    last = record.read(ds, "fit")
    if last is None or set(slices.dims_of(ds, "fit")) <= set(dims):
        return ds
    return slices.with_failure(ds, "fit", last["options"], notices.note("labels.replaced"))
