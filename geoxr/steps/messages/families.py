"""Advice on a Gaussian fit of outcomes, shares or small counts, which other families suit."""

import ast
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.expression import Expression
from geoxr.formula.parser import quoted
from geoxr.intake import counts
from geoxr.intake.cells.headers import split_units
from geoxr.intake.columns import measurements
from geoxr.notices import Notice
from geoxr.results.sample import Sample, response_values
from geoxr.results.state import State

# Kriging a measured end of the range gives that end only to rounding.
_ROUNDING = 1e-6


class Suited(NamedTuple):
    """What a response is, of "binary", "out_of" and "counts", and the fit that suits it."""

    kind: str
    remedy: Notice


def suited_family(ds: xr.Dataset, state: State) -> Suited | None:
    """The family for a response that was taken for a measurement, if it looks like none."""
    sample = state.sample
    response, names = sample.formula.response, _numeric_columns(sample)
    if state.fitted.field.observed or not names:
        return None
    name, values = names[0], sample.data[names[0]]
    if len(names) == 1 and counts.is_binary(values):
        return Suited("binary", notices.remedy("family.binomial", response=quoted(name)))
    if _is_comparison(response):
        return Suited("binary", notices.remedy("family.binomial", response=response.label))
    units = ds.variables[sample.variables[name]].attrs.get("units")
    if not counts.may_be_counted(name, units, values):
        return None
    if len(names) == 1:
        others = _other_columns(ds, sample, name)
    elif len(names) == 2 and _divides(response, *names):
        others = {names[1]: sample.data[names[1]]}
    else:
        return None
    small, count = counts.are_small_counts(name, units, values), quoted(name)
    for total, size in others.items():
        if counts.is_total(total, size, values) and (small or len(names) == 2 or total == "n"):
            pair = f"cbind({count}, {quoted(total)} - {count})"
            return Suited("out_of", notices.remedy("family.binomial", response=pair))
    if not small:
        return None
    over = (e for e, size in others.items() if e in names or counts.is_exposure(e, size, values))
    offset = next((f"offset(log({quoted(each)}))" for each in over), None)
    return Suited("counts", notices.remedy("family.poisson", response=count, offset=offset))


def family_warnings(ds: xr.Dataset, state: State) -> Iterator[Notice]:
    if suited := suited_family(ds, state):
        response = state.sample.formula.response.label
        said = notices.warning("family.not_gaussian", response=response, kind=suited.kind)
        yield said.with_remedy(suited.remedy)


def outside_range(ds: xr.Dataset, state: State, predicted: Floats) -> list[Notice]:
    """The warning for a map, in own units, of a share or a count that leaves what is possible."""
    if state.fitted.field.observed:
        return []
    sample, suited = state.sample, suited_family(ds, state)
    name, top = sample.formula.response.label, _top(ds, sample, suited)
    if state.fitted.field.power is not None or top is None:
        return []
    known = predicted[np.isfinite(predicted)]
    margin = _ROUNDING * (top if top < np.inf else 1)
    low, high = known < -margin, known > top + margin
    # A percentage that is only too low is as any other amount, which a transform keeps above 0.
    if not (high.any() or (low.any() and (suited or top == 1))):
        return []
    said = notices.warning(
        "family.impossible_map",
        name=name,
        count=int((low | high).sum()),
        total=known.size,
        top=top if top < np.inf else None,
        lowest=known.min(),
        highest=known.max(),
    )
    return [said.with_remedy(suited.remedy if suited else notices.remedy("family.read_as_end"))]


def _top(ds: xr.Dataset, sample: Sample, suited: Suited | None) -> float | None:
    """The most that the response can be, if it is a share or a count as it stands."""
    response = sample.formula.response
    values = response_values(response, sample.data, str)
    if (name := response.column) is None:
        if suited is None or suited.kind == "counts":
            return None
        first, *rest = (sample.data[each] for each in _numeric_columns(sample))
        tops = (top for top in (1.0, 100.0) if rest and np.allclose(values, top * first / rest[0]))
        return 1.0 if counts.is_binary(values) else next(tops, None)
    if suited:
        return 1.0 if suited.kind == "binary" else np.inf
    return counts.whole_of(name, ds.variables[sample.variables[name]].attrs.get("units"), values)


def _numeric_columns(sample: Sample) -> list[str]:
    """The response's columns in their order, unless it compares text."""
    names = list(dict.fromkeys(sample.formula.response.columns.values()))
    if _is_comparison(sample.formula.response):
        return names
    return names if all(sample.data[name].dtype.kind in "iuf" for name in names) else []


def _is_comparison(response: Expression) -> bool:
    tree = response.tree
    return isinstance(tree, ast.Call) and isinstance(tree.args[0], ast.Compare)


def _divides(response: Expression, part: str, whole: str) -> bool:
    """Whether the response has the one column over the other, as in 100 * part / whole."""

    def columns(node: ast.expr) -> set[str | None]:
        found = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
        return {response.columns.get(each) for each in found} - {None}

    return any(
        isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Div)
        and (columns(node.left), columns(node.right)) == ({part}, {whole})
        for node in ast.walk(response.tree)
    )


def _other_columns(ds: xr.Dataset, sample: Sample, name: str) -> dict[str, Floats]:
    """The campaign's other columns of numbers at the fitted sites, as a formula names them."""
    found = {}
    for key in measurements(ds):
        column = ds.variables[key]
        if key != sample.variables[name] and column.dtype.kind in "iuf":
            short = split_units(str(column.attrs.get("source_name", key)))[0]
            found[short] = column.to_numpy()[sample.used].astype(np.float64)
    return found
