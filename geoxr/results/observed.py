"""How a formula's response was observed: exactly, beyond a limit, or as a count."""

import ast
import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.counts import Binomial, NegativeBinomial, Poisson
from geoxr.core.model.observations.interface import Observations
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.design import Factor, Where, level_names
from geoxr.formula.expression import Expression
from geoxr.formula.parser import Formula, parse_expression
from geoxr.intake.cells.limits import as_written, censoring_of, censoring_variable
from geoxr.intake.cells.table import absent
from geoxr.intake.columns import find_column

COUNT_FAMILIES = ("poisson", "negbin", "binomial")
_MARKS = {"true": -1, "<": -1, ">": 1, "false": 0, "=": 0, "": 0, "-1": -1, "0": 0, "1": 1}
# A count may be this far from a whole number, as after n * share.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Observing:
    """A count `family`, or else the Gaussian one, and what marks `censored` values."""

    family: str = "gaussian"
    censored: str | None = None

    @property
    def counts(self) -> bool:
        return self.family in COUNT_FAMILIES

    def inputs(self, ds: xr.Dataset, formula: Formula) -> list[str]:
        """The variables that mark censored values."""
        columns = (find_column(ds, name) for name in formula.response.columns.values())
        marking = [censoring_variable(ds, each) for each in columns]
        if self.censored:
            named = _marking(ds, self.censored)[0].columns.values()
            marking += [find_column(ds, name) for name in named]
        return list(dict.fromkeys(filter(None, marking)))

    def require_suited(self, response: Expression, data: Mapping[str, Any]) -> None:
        """Refuse a response of two named levels in any family but the binomial."""
        if self.family != "binomial" and _has_two_named_levels(response, data):
            raise refusal("family.needs_binomial", response=response.label)

    def observations(
        self, ds: xr.Dataset, formula: Formula, data: Mapping[str, Any], used: Flags, where: Where
    ) -> Observations | None:
        """The rows that are `used`, unless all are seen exactly."""
        if formula.offsets and not self.counts:
            raise refusal("observed.offset_needs_counts")
        _require_measured_covariates(ds, formula, used)
        censored = self._censored(ds, formula, data, used, where)
        return self._counts(formula, data, where) if self.counts else censored

    def _counts(self, formula: Formula, data: Mapping[str, Any], where: Where) -> Observations:
        offset = sum(_one_column(each, data, where) for each in formula.offsets)
        response = formula.response
        if self.family == "binomial":
            values, trials = _successes(response, data, where)
            found: Observations = Binomial(values, offset + 0 * values, trials)
        else:
            values = _whole(response, _one_column(response, data, where), where, self.family)
            kind = Poisson if self.family == "poisson" else NegativeBinomial
            found = kind(values, offset + 0 * values)
        if found.is_uninformative:
            raise refusal("observed.all_equal", response=response.label, value=values[0])
        return found

    def _censored(
        self, ds: xr.Dataset, formula: Formula, data: Mapping[str, Any], used: Flags, where: Where
    ) -> Censored | None:
        """The response with its marks, if any value that is used is only a limit."""
        response, found = formula.response, {}
        for name in dict.fromkeys(response.columns.values()):
            marks = censoring_of(ds, find_column(ds, name))
            if marks is not None and marks[used].any():
                found[name] = marks[used].astype(int)
        if len(found) > 1:
            raise refusal("observed.several_censored", response=response.label, names=list(found))
        name = next(iter(found or response.columns.values()))
        marks = found.get(name, np.zeros(used.sum(), int))
        if self.censored:
            given = _marks(ds, self.censored, used, where)
            marks = np.where(given, given, marks)
        if not marks.any():
            return None
        if self.counts:
            raise refusal("observed.censored_family", name=name, family=self.family)
        values = _one_column(response, data, where)
        if len(np.unique(values[marks == 0])) < 2:
            raise refusal("observed.all_censored", name=name, measured=int((marks == 0).sum()))
        # A transform such as 1/y turns a value below its limit into one above.
        nudged = {**data, name: data[name] + 1e-6 * (np.abs(data[name]) + np.ptp(data[name]) / 1e6)}
        falling = np.ravel(response.evaluate(nudged, {})) < values
        return Censored(values, np.where(falling, -marks, marks))


def _require_measured_covariates(ds: xr.Dataset, formula: Formula, used: Flags) -> None:
    """Refuse a covariate or an offset that has limits in place of values."""
    for expression in (*formula.factors, *formula.offsets):
        for name in expression.columns.values():
            marks = censoring_of(ds, find_column(ds, name))
            if marks is not None and (count := np.count_nonzero(marks[used])):
                raise refusal("observed.censored_covariate", name=name, count=count)


def _has_two_named_levels(response: Expression, data: Mapping[str, Any]) -> bool:
    values = data[response.column] if response.column else np.empty(0)
    return values.dtype.kind in "OU" and len(pd.unique(values)) == 2


def with_limits_as_levels(
    ds: xr.Dataset, formula: Formula, grouped: list[Expression]
) -> xr.Dataset:
    """The campaign with text such as ">2" in the columns that the model takes only for levels."""
    factors = [each for each in formula.factors if each.is_factor]
    numeric = [formula.response, *formula.offsets, *(e for e in formula.factors if not e.is_factor)]
    names = {find_column(ds, each.column) for each in (*factors, *grouped) if each.column}
    names -= {find_column(ds, name) for each in numeric for name in each.columns.values()}
    limited = [name for name in sorted(names) if censoring_of(ds, name) is not None]
    texts = {
        name: ("site", as_written(ds, name), ds[name].attrs | {"categorical": 1})
        for name in limited
    }
    return ds.assign(texts) if texts else ds


def success_level(response: Expression, data: Mapping[str, Any]) -> str | None:
    """Of a response with two named levels, the one whose chance is modelled: the later by name."""
    values = np.ravel(response.evaluate(data, {}))
    if values.dtype.kind not in "OU" and not response.is_factor:
        return None
    levels = level_names(np.sort(pd.unique(values)))
    if len(levels) != 2:
        raise refusal("observed.not_two_levels", response=response.label, levels=levels)
    reference = level_names([response.reference])[0] if response.reference is not None else None
    return levels[0] if reference == levels[1] else levels[1]


def _successes(
    response: Expression, data: Mapping[str, Any], where: Where
) -> tuple[Floats, Floats]:
    """The successes and the trials."""
    if (level := success_level(response, data)) is not None:
        found = np.array(level_names(np.ravel(response.evaluate(data, {})))) == level
        return found.astype(float), np.ones(len(found))
    values = Factor(response).numbers(data, where)
    if values.shape[1] == 1:
        if (wrong := ~np.isin(values[:, 0], (0, 1))).any():
            first = int(wrong.argmax())
            share = bool(values.min() >= 0 and values.max() <= 1)
            figures = {"response": response.label, "value": values[first, 0], "share": share}
            raise refusal("observed.not_binary", where=where(first), **figures)
        return values[:, 0], np.ones(len(values))
    if values.shape[1] != 2:
        raise refusal("sample.response_not_numbers", response=response.label)
    successes = _whole(response, values[:, 0], where, "binomial")
    if (wrong := values[:, 1] < -_ROUNDING).any():
        first, more = int(wrong.argmax()), wrong.sum() - 1 or None
        figures = {"successes": successes[first], "trials": values[first].sum(), "more": more}
        raise refusal("observed.too_many_successes", where=where(first), **figures)
    trials = successes + _whole(response, values[:, 1], where, "binomial")
    if not trials.all():
        first, more = int(trials.argmin()), (trials == 0).sum() - 1 or None
        raise refusal("observed.no_trials", response=response.label, where=where(first), more=more)
    return successes, trials


def _one_column(expression: Expression, data: Mapping[str, Any], where: Where) -> Floats:
    values = Factor(expression).numbers(data, where)
    if values.shape[1] > 1 or expression.is_factor:
        raise refusal("sample.response_not_numbers", response=expression.label)
    return values[:, 0]


def _whole(response: Expression, values: Floats, where: Where, family: str) -> Floats:
    faults = {
        "observed.negative": values < 0,
        "observed.fractional": np.abs(values - values.round()) > _ROUNDING,
    }
    for code, wrong in faults.items():
        if wrong.any():
            first = int(wrong.argmax())
            figures = {"response": response.label, "value": values[first], "family": family}
            raise refusal(code, where=where(first), **figures)
    return values.round()


def _marking(ds: xr.Dataset, text: str) -> tuple[Expression, int]:
    """The option's column or expression, and −1 if a minus before a column reverses its marks."""
    for name, sign in ((text, 1), (text.removeprefix("-"), -1)):
        with contextlib.suppress(GeoxrError):
            return parse_expression(f"`{find_column(ds, name)}`"), sign
    return parse_expression(text), 1


def _marked(ds: xr.Dataset, marking: Expression, used: Flags) -> Any:
    """The column itself, or the expression's value where none of its cells is empty."""
    names = marking.columns.values()
    data = {name: ds.variables[find_column(ds, name)].to_numpy()[used] for name in names}
    if marking.column:
        return data[marking.column]
    empty = np.logical_or.reduce([absent(values) for values in data.values()])
    data = {k: v.astype(float if v.dtype.kind in "iufb" else object) for k, v in data.items()}
    values = np.where(empty, 0, np.ravel(marking.evaluate(data, {})))
    if isinstance(marking.arguments("I")[0].tree, ast.Compare):
        return values != 0
    # Adding 0 turns −0 into 0.
    return values + 0.0 if values.dtype.kind == "f" else values


def _marks(ds: xr.Dataset, column: str, used: Flags, where: Where) -> Integers:
    """The option as −1, 0 and 1. An empty cell is a measured value."""
    marking, sign = _marking(ds, column)
    values = _marked(ds, marking, used)
    if values.dtype.kind == "b":
        return np.where(values, -sign, 0)
    codes, distinct = pd.factorize(values)
    texts = [f"{each:g}" if isinstance(each, float) else str(each) for each in distinct.tolist()]
    known = [_MARKS.get(text.strip().lower()) for text in texts]
    if None in known:
        at = known.index(None)
        first = where(int((codes == at).argmax()))
        raise refusal("observed.bad_mark", name=column, value=texts[at], where=first)
    marks: Integers = sign * np.array([*known, 0])[codes]
    return marks
