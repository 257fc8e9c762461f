"""The sites, response and design matrix that a formula takes from a campaign."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import limits, notices
from geoxr.broadcast.labels.slices import RESPONSE
from geoxr.core.model.field import Field
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.aliasing import require_distinct_numbers, without_aliased
from geoxr.formula.design import Design, Factor, Where, level_names
from geoxr.formula.expression import Expression
from geoxr.formula.grouping import Grouping
from geoxr.formula.parser import Formula, parse_expression, parse_formula
from geoxr.intake.cells.table import absent
from geoxr.intake.columns import find_column, measurements, require_clean, selected_labels
from geoxr.intake.repeats import originals
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.layout import Layout, in_passes, known_variances
from geoxr.results.observed import with_limits_as_levels

# Squares and products of values within these sizes neither overflow nor vanish.
_SMALLEST, _LARGEST = 1e-60, 1e60
# A season without a result at this share of the sites did not go there. Fewer are gaps.
_OTHER_PLACES = 0.25


@dataclass(frozen=True, eq=False)
class Sample:
    """`variables` maps the formula's names to the Dataset's. Arrays are for the `used` sites.

    `repeats` maps each site that was left out as a copy to the site that it repeats. `grounds` has
    the levels of `within`, and `inputs` every variable that the formula or an option reads.
    """

    formula: Formula
    variables: dict[str, str]
    missing: Flags
    used: Flags
    repeats: dict[Any, Any]
    data: dict[str, Any]
    design: Design
    matrix: Floats
    field: Field
    groupings: list[Grouping]
    grounds: Grouping | None
    inputs: list[str]

    @classmethod
    def of(
        cls,
        ds: xr.Dataset,
        text: str,
        exclude: Iterable[Any],
        layout: Layout = Layout(),  # noqa: B008 (frozen)
        *,
        keep_repeats: bool = False,
    ) -> Self:
        """Check that a model can be fitted to these data, and name the cause if not."""
        formula, within = formula_of(ds, text), layout.ground_term(ds)
        terms, along = [*formula.random, *filter(None, [within])], layout.pass_term(ds)
        grouped = [factor for term in terms for factor in term.factors]
        ds = with_limits_as_levels(ds, formula, grouped)
        variables = variables_of(ds, [formula.response, *formula.factors, *grouped])
        # A map needs no pass and no offset, so their columns are read but are no `variables`.
        inputs = variables | variables_of(ds, [*formula.offsets, *(along.factors if along else [])])
        data, missing, used = complete_rows(ds, inputs, exclude)
        layout.observing.require_suited(formula.response, data)
        # Two counts at one place are often equal, and no copies for that.
        counts = layout.observing.counts
        repeats = {} if keep_repeats or counts else _repeats(ds, formula, data, used)
        if repeats:
            data, missing, used = complete_rows(ds, inputs, [*exclude, *repeats])
        where, n = site_namer(ds, used), int(used.sum())
        points = points_of(ds, used)
        observed = layout.observing.observations(ds, formula, data, used, where)
        y = observed.values if observed else response_values(formula.response, data, where)
        design = Design.of(formula, data, where)
        _require_size(n, len(design.labels))
        with np.errstate(over="ignore"):
            matrix = design.matrix(data, n, where)
        for label, values in zip(design.labels, matrix.T, strict=True):
            _require_moderate(label, values)
        _require_moderate(notices.phrase("sample.coordinates"), points)
        design, matrix = without_aliased(design, matrix)
        # With no more sites than columns, some are aliased whatever the layout.
        _require_sites(n, len((design if len(design.labels) < n else design.whole).labels))
        if design.aliasing:
            require_distinct_numbers(design, data)
        groupings = [Grouping.random(term, data) for term in formula.random]
        rows = Rows(points, tuple(each.codes(data, n) for each in groupings))
        grounds = Grouping.of(within, data) if within else None
        if grounds:
            rows = rows.on_grounds(grounds.codes(data, n))
            _require_distances(grounds, rows)
        if along:
            rows, data = in_passes(rows, along, data), {name: data[name] for name in variables}
        if error := layout.error(ds):
            inputs |= (own := variables_of(ds, [error]))
            errors = {key: column_values(ds.variables[own[key]], key)[used] for key in own}
            rows = replace(rows, known=known_variances(error, errors, where), measured=y)
        field = Field.of(layout.on_grids(rows, grounds), matrix, y)
        field = field.observing(observed) if observed else field
        _require_distinct_groups(groupings, field)
        if np.linalg.norm(field.response) <= 1e-12 * np.linalg.norm(y) and not counts:
            raise refusal("sample.exact_response", response=formula.response.label)
        found = formula, variables, missing, used, repeats, data, design, matrix, field
        return cls(
            *found, groupings, grounds, [*inputs.values(), *layout.observing.inputs(ds, formula)]
        )

    def spread(self, values: Any, fill: Any = np.nan) -> Any:
        """Values on the used sites (last axis) as values on all of them."""
        result = np.full((*np.shape(values)[:-1], len(self.used)), fill)
        result[..., self.used] = values
        return result


def formula_of(ds: xr.Dataset, text: object) -> Formula:
    """The formula, with a dot standing for the campaign's other measurements."""
    return parse_formula(text, tuple(measurements(ds)))


def variables_of(ds: xr.Dataset, expressions: Iterable[Expression]) -> dict[str, str]:
    """The Dataset's variable for each column that the expressions name."""
    variables, results = {}, record.results(ds)
    for expression in expressions:
        for name in expression.columns.values():
            variable = variables[name] = find_column(ds, name)
            if variable in results:
                raise refusal("sample.is_result", name=name, variable=variable)
            if not expression.is_factor:
                require_clean(ds, variable)
    return variables


def column_values(variable: xr.Variable, name: str) -> Any:
    """A column as floats, with NaN for missing, or as text, with "" for missing."""
    values = variable.to_numpy()
    if values.dtype.kind in "iufb" and not hasattr(variable.dtype, "categories"):
        return values.astype(np.float64, copy=False)
    if values.dtype.kind in "Mmc":
        raise refusal("sample.bad_type", name=name, dtype=str(values.dtype))
    codes, distinct = pd.factorize(values.ravel().astype(object))
    texts = [level_names([v])[0] if isinstance(v, float) else _text(v) for v in distinct]
    return np.array([*texts, ""], dtype=object)[codes].reshape(values.shape)


def is_missing(values: Any) -> Flags:
    missing: Flags = values == "" if values.dtype.kind == "O" else np.isnan(values)
    return missing


def sampled(ds: xr.Dataset, variables: Iterable[str]) -> Flags:
    """Which sites were sampled: all, unless this season or depth has places of its own.

    The response's variable comes first.
    """
    response = ds.variables[next(iter(variables), "x")]
    empty = absent(response.to_numpy())
    if response.attrs.get("geoxr_step") == "clean":
        # Readings that cleaning removed are not missing by accident.
        return np.asarray(~empty)
    apart = bool(set(selected_labels(ds)) - {RESPONSE}) and empty.mean() >= _OTHER_PLACES
    return np.asarray(~(empty & apart))


def complete_rows(
    ds: xr.Dataset, variables: dict[str, str], exclude: Iterable[Any]
) -> tuple[dict[str, Any], Flags, Flags]:
    """The columns at the usable sites, the sites that miss a value, and the usable ones."""
    data = {name: column_values(ds.variables[key], name) for name, key in variables.items()}
    wanted = ~np.isin(ds["site"].to_numpy(), list(exclude))
    gaps = {name: is_missing(values) for name, values in data.items()}
    gaps |= {axis: np.isnan(ds[axis].to_numpy()) for axis in "xy" if axis not in gaps}
    missing = np.logical_or.reduce(list(gaps.values())) & wanted
    used = wanted & ~missing
    if used.sum() < 3:
        empty = [name for name, gap in gaps.items() if gap.any()]
        raise refusal(
            "sample.too_few_sites", used=used.sum(), total=len(used), missing_in=empty or None
        )
    data = {name: values[used] for name, values in data.items()}
    for name, values in data.items():
        if values.dtype.kind == "f" and np.isinf(values).any():
            where = site_namer(ds, used)(int(np.isinf(values).argmax()))
            raise refusal("sample.infinite", name=name, where=where)
    return data, missing & sampled(ds, variables.values()), used


def site_namer(ds: xr.Dataset, used: Flags) -> Where:
    return lambda row: notices.phrase("sample.site", label=ds["site"].to_numpy()[used][row])


def points_of(ds: xr.Dataset, used: Flags) -> Floats:
    """The coordinates of the used sites, which must be at two places or more."""
    points = np.column_stack([ds[axis].to_numpy()[used] for axis in "xy"])
    if (points == points[0]).all():
        raise refusal("sample.one_place", x=points[0, 0], y=points[0, 1])
    return points


def response_values(
    expression: Expression, data: dict[str, Any], where: Where, *, may_be_constant: bool = False
) -> Floats:
    """The values of a formula's left side."""
    values = Factor(expression).numbers(data, where)
    if values.shape[1] > 1 or expression.is_factor:
        raise refusal("sample.response_not_numbers", response=expression.label)
    _require_moderate(expression.label, values)
    if not may_be_constant and np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise refusal("sample.constant_response", response=expression.label, value=values[0, 0])
    return values[:, 0]


def measured(ds: xr.Dataset, name: str) -> tuple[Expression, list[str], Floats, Flags]:
    """A column or an expression of columns: its variables, values, and sites with a value."""
    try:
        expression = parse_expression(f"`{find_column(ds, str(name))}`")
    except GeoxrError:
        expression = parse_expression(name)
    variables = variables_of(ds, [expression])
    data, _, used = complete_rows(ds, variables, [])
    values = response_values(expression, data, site_namer(ds, used))
    return expression, list(variables.values()), values, used


def _repeats(ds: xr.Dataset, formula: Formula, data: dict[str, Any], used: Flags) -> dict[Any, Any]:
    if formula.response.column and data[formula.response.column].dtype.kind in "OU":
        # The check of the response comes later, and names the family for two levels.
        return {}
    points = points_of(ds, used)
    y = response_values(formula.response, data, site_namer(ds, used), may_be_constant=True)
    others = (ds.variables[name].to_numpy()[used] for name in measurements(ds))
    first = originals(points, y, list(data.values()), others)
    sites, copies = ds["site"].to_numpy()[used], first != np.arange(len(first))
    return dict(zip(sites[copies].tolist(), sites[first[copies]].tolist(), strict=True))


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _require_moderate(label: str | Notice, values: Floats) -> None:
    size = np.abs(values).max()
    if size and not _SMALLEST < size < _LARGEST:
        raise refusal("sample.extreme", name=label, size=size)


def _require_sites(n: int, p: int) -> None:
    if n < p + 2:
        raise refusal("sample.too_many_coefficients", used=n, coefficients=p)


def _require_size(n: int, p: int) -> None:
    if p == 0:
        raise refusal("sample.no_terms")
    if n * p > limits.DESIGN_CELLS:
        raise refusal("sample.design_too_large", rows=n, columns=p, limit=limits.DESIGN_CELLS)


def _require_distances(grounds: Grouping, rows: Rows) -> None:
    if len(grounds.levels) == 1:
        raise refusal("ground.one_level", name=grounds.term.label)
    if not any(np.ptp(rows.points[own], axis=0).any() for own in rows.by_ground.values()):
        raise refusal("ground.no_distances", name=grounds.term.label)


def _require_distinct_groups(groupings: list[Grouping], field: Field) -> None:
    """Refuse a random term whose variance the data cannot show."""
    for at, (grouping, codes) in enumerate(zip(groupings, field.rows.levels, strict=True)):
        label, count = grouping.term.label, len(grouping.levels)
        within = sum((np.bincount(codes, column) ** 2).sum() for column in field.basis.T)
        if within > (1 - 1e-9) * field.n:
            raise refusal("sample.fixed_and_random", term=label)
        for other, others in zip(groupings[:at], field.rows.levels, strict=False):
            if len(other.levels) == count == len(np.unique(others * count + codes)):
                raise refusal("sample.same_grouping", first=other.term.label, second=label)
