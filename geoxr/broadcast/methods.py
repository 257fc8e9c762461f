"""The accessor's functions, made to take a Dataset with extra dimensions.

The modules that do the work are imported only then, so that a plain Dataset does not wait for them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from geoxr.broadcast.labels import slices
from geoxr.broadcast.labels.common import distinct
from geoxr.broadcast.labels.restoring import restored
from geoxr.catalog import STEPS
from geoxr.formula.responses import has_several
from geoxr.intake.campaign import as_campaign
from geoxr.intake.storage.origins import files_among, inherit
from geoxr.results import record
from geoxr.results.memory import remembering, remembering_arrays

Function = Callable[..., Any]


def called(function: Function, way: str, step: str, ds: xr.Dataset, given: dict[str, Any]) -> Any:
    """The function's result for a Dataset, with or without extra dimensions.

    Its results for all labels are ``"stacked"`` in a Dataset, ``"listed"`` or ``"drawn"``; or it
    takes the labels itself, in a ``"whole"`` Dataset.
    """
    with remembering_arrays():
        ordered, keywords = restored(ds), {name: _restored(each) for name, each in given.items()}
        if all(map(_is_plain, (ordered, *keywords.values()))):
            result = function(ordered, **keywords)
        else:
            result = _WAYS[way](function, step, slices.unpacked(as_campaign(ordered)), keywords)
    if isinstance(result, xr.Dataset):
        inherit(result, ds, files_among(given.values()))
    return result


def _restored(value: Any) -> Any:
    return restored(value) if isinstance(value, xr.Dataset) else value


def _is_plain(value: Any) -> bool:
    if not isinstance(value, xr.Dataset):
        return not any(map(has_several, value if isinstance(value, list | tuple) else [value]))
    variables = value.variables
    return not (
        has_several(value.attrs.get("formula"))
        or any(f"{step}_record" in variables for step in STEPS)
        or any(v.ndim > 1 and "geoxr_step" not in v.attrs for v in variables.values())
        or slices.RESPONSE in value.coords
        or '"shared": ' in str(value.attrs.get("geoxr_fit"))
    )


def _whole(function: Function, step: str, ds: xr.Dataset, given: dict[str, Any]) -> Any:
    """For a function that takes the labels itself."""
    with remembering():
        return function(ds, **given)


def _stacked(function: Function, step: str, ds: xr.Dataset, given: dict[str, Any]) -> xr.Dataset:
    from geoxr.broadcast.run import over_labels

    return over_labels(function, step, ds, given)


def _listed(function: Function, step: str, ds: xr.Dataset, given: dict[str, Any]) -> Any:
    """A mapping from each label to its answer. Tables become one, with the labels first."""
    from geoxr.broadcast.call import arguments_at

    dims = slices.dims_of(ds, step)
    answers = {
        label.key: function(part, **arguments_at(given, label))
        for label, part in slices.required(ds, step)
    }
    if not dims:
        return answers[()]
    tables = all(isinstance(answer, pd.DataFrame) for answer in answers.values())
    return pd.concat(answers, names=list(dims)) if tables else answers


def _drawn(function: Function, step: str, ds: xr.Dataset, given: dict[str, Any]) -> Any:
    from geoxr.broadcast.call import Call, arguments_at, column_dims
    from geoxr.plot.multiples import small_multiples

    if step != "describe":
        parts = distinct(ds, step)
        # A response that was given no threshold has nothing to draw.
        parts = [
            own for own in parts if step != "exceedance" or own[1].sizes.get("exceedance_threshold")
        ] or parts
    elif given.get("variable") is None and record.read(ds, "fit"):
        parts = slices.required(ds, "fit")
    elif given.get("variable") is None and has_several(ds.attrs.get("formula")):
        call = Call.of(ds, "fit", {})
        parts = [
            (label, slices.at(call.ds, label).assign_attrs(call.arguments_at(label)))
            for label in slices.labels(call.ds, call.dims)
        ]
    else:
        # These plots are of a column, and need no results.
        formula = ds.attrs.get("formula")
        name = given.get("variable") or (formula and str(formula).partition("~")[0].strip())
        parts = [(at, slices.at(ds, at)) for at in slices.labels(ds, column_dims(ds, name))]
    if not parts[0][0].values:
        return function(parts[0][1], **arguments_at(given, parts[0][0]))
    ax = given.pop("ax", None)
    plots = [(label, partial(function, ds, **arguments_at(given, label))) for label, ds in parts]
    return small_multiples(plots, ax)


_WAYS: dict[str, Function] = {
    "whole": _whole,
    "stacked": _stacked,
    "listed": _listed,
    "drawn": _drawn,
}
