"""The design matrix of a formula, at the fitted sites and at any other place."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from geoxr import limits, notices
from geoxr.core.model.parameters import BASIC
from geoxr.core.model.rank import NullSpace
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.errors import refusal
from geoxr.formula.expression import Expression
from geoxr.formula.parser import Formula, too_many_terms
from geoxr.notices import Notice

_PIECE = re.compile(r"f([0-9]+)(?:\[(T\.)?([0-9]+)\])?")
_RESERVED = ("Intercept", "all", *(parameter.name for parameter in BASIC))

# Names a row for a message, such as "site 12".
Where = Callable[[int], Notice | str]


@dataclass(eq=False)
class Factor:
    """An expression with what it learnt at the fitted sites. Only a categorical one has levels."""

    expression: Expression
    levels: list[str] | None = None
    learnt: dict[int, Any] = field(default_factory=dict)

    def numbers(self, data: Mapping[str, Any], where: Where) -> Floats:
        """Finite values, (site, column)."""
        values = np.asarray(self.expression.evaluate(data, self.learnt))
        if values.dtype.kind in "OU":
            raise refusal("term.text", term=self.expression.label)
        rows = len(next(iter(data.values())))
        values = np.broadcast_to(values.astype(np.float64).T, (*values.shape[1:], rows)).T
        values = values.reshape(rows, -1)
        if (wrong := ~np.isfinite(values).all(axis=1)).any():
            at = int(wrong.argmax())
            columns = self.expression.columns.values()
            inputs = [
                notices.phrase("term.input", column=name, value=level_names(data[name][[at]])[0])
                for name in columns
            ]
            raise refusal(
                "term.not_finite",
                term=self.expression.label,
                where=where(at),
                inputs=inputs,
                more=wrong.sum() - 1 or None,
            )
        return values

    def codes(self, data: Mapping[str, Any], where: Where) -> Floats:
        """Each row's position among the levels."""
        assert self.levels is not None
        codes, distinct = pd.factorize(np.ravel(self.expression.evaluate(data, self.learnt)))
        names = level_names(distinct)
        positions = pd.Index(self.levels).get_indexer(names)
        if (positions < 0).any():
            unseen = int(positions.argmin())
            raise refusal(
                "term.unseen_level",
                term=self.expression.label,
                level=names[unseen],
                where=where(int((codes == unseen).argmax())),
                levels=self.levels,
            )
        found: Floats = positions[codes]
        return found


@dataclass(frozen=True, eq=False)
class Aliasing:
    """The design with all of the formula's columns, and their null space at the fitted sites."""

    whole: "Design"
    null: NullSpace


@dataclass(frozen=True, eq=False)
class Design:
    """Each column is a product of `pieces`: a factor's number, and its level or column.

    With `aliasing`, the aliased columns are left out, and so is a term that has no others.
    """

    factors: list[Factor]
    pieces: list[list[tuple[int, int]]]
    labels: list[str]
    terms: dict[str, list[int]]
    aliasing: Aliasing | None = None

    @classmethod
    def of(cls, formula: Formula, data: Mapping[str, Any], where: Where) -> Self:
        """Learn the levels and the transforms from the fitted sites."""
        factors = [_learn(expression, data, where) for expression in formula.factors]
        widths = [len(f.levels) if f.levels else f.numbers(data, where).shape[1] for f in factors]
        names = [f.expression.label for f in factors]
        names = [f"`{name}`" if name in _RESERVED else name for name in names]
        kinds = tuple(zip(widths, (bool(f.levels) for f in factors), strict=True))
        pieces, labels, terms = [], list[str](), {}
        for term, columns in _layout(formula.structure, kinds):
            if term != "1":
                label = _PIECE.sub(lambda match: names[int(match[1])], term)
                terms[label] = list(range(len(labels), len(labels) + len(columns)))
            for column in columns:
                found = [(int(k), mark, int(at or 0)) for k, mark, at in _PIECE.findall(column)]
                pieces.append([(k, at) for k, _, at in found])
                parts = [names[k] + _suffix(factors[k], widths[k], m, at) for k, m, at in found]
                labels.append(":".join(parts) or "Intercept")
        return cls(factors, pieces, labels, terms)

    @property
    def whole(self) -> "Design":
        """The design with its aliased columns."""
        return self.aliasing.whole if self.aliasing else self

    @property
    def confounded(self) -> list[list[int]]:
        """The sets of factors whose effects the fitted sites cannot all tell apart."""
        sets: list[set[int]] = []
        for columns in self.aliasing.null.relations if self.aliasing else ():
            own = {k for column in columns for k, _ in self.whole.pieces[column]}
            linked = own.union(*(each for each in sets if each & own))
            sets = [*(each for each in sets if not each & own), linked]
        return sorted(map(sorted, sets))

    @property
    def categorical(self) -> set[str]:
        """The columns that are read as levels."""
        columns = (f.expression.columns.values() for f in self.factors if f.levels)
        return {name for names in columns for name in names}

    @property
    def references(self) -> dict[str, str]:
        """The level that each factor's coefficients are differences from, if they are."""
        references, confounded = {}, {k for own in self.confounded for k in own}
        for columns in self.terms.values():
            pieces = {piece for column in columns for piece in self.pieces[column]}
            for k in sorted({k for k, _ in pieces} - confounded):
                if (levels := self.factors[k].levels) and (k, 0) not in pieces:
                    references[self.factors[k].expression.label] = levels[0]
        return references

    def matrix(self, data: Mapping[str, Any], rows: int, where: Where) -> Floats:
        """X for `rows` places, none of which has a missing value."""
        values = [
            f.codes(data, where) if f.levels else f.numbers(data, where) for f in self.factors
        ]
        matrix = np.ones((len(self.pieces), rows))
        for column, pieces in zip(matrix, self.pieces, strict=True):
            for k, at in pieces:
                column *= values[k] == at if self.factors[k].levels else values[k][:, at]
        return matrix.T

    def estimable(self, data: Mapping[str, Any], rows: int, where: Where) -> Flags:
        """At which of these places the trend does not depend on which columns were dropped."""
        if self.aliasing is None:
            return np.ones(rows, bool)
        return self.aliasing.null.estimable(self.whole.matrix(data, rows, where))


def level_names(values: Any) -> list[str]:
    """Values as text, so that 2, 2.0 and "2" are one level."""
    return [
        value if isinstance(value, str) else np.format_float_positional(value + 0.0, trim="-")
        for value in np.asarray(values).tolist()
    ]


def _learn(expression: Expression, data: Mapping[str, Any], where: Where) -> Factor:
    factor = Factor(expression)
    values = np.asarray(expression.evaluate(data, factor.learnt))
    if values.dtype.kind not in "OU":
        if not expression.is_factor:
            return factor
        values = factor.numbers(data, where)
        if values.shape[1] > 1:
            raise refusal("term.no_factor", term=expression.label)
    levels = level_names(np.sort(pd.unique(values.ravel())))
    if expression.reference is not None:
        reference = level_names([expression.reference])[0]
        if reference not in levels:
            raise refusal(
                "term.unknown_reference", term=expression.label, level=reference, levels=levels
            )
        levels.insert(0, levels.pop(levels.index(reference)))
    if len(levels) > limits.DESIGN_COLUMNS:
        raise refusal(
            "term.too_many_levels",
            term=expression.label,
            levels=len(levels),
            limit=limits.DESIGN_COLUMNS,
        )
    factor.levels = levels
    return factor


def _suffix(factor: Factor, width: int, mark: str, at: int) -> str:
    if factor.levels:
        return f"[{mark}{factor.levels[at]}]"
    return f"[{at + 1}]" if width > 1 else ""


@lru_cache(maxsize=64)
def _layout(structure: str, kinds: tuple[tuple[int, bool], ...]) -> list[tuple[str, list[str]]]:
    """Each term with its columns. formulaic expands the terms and chooses a full-rank coding."""
    import formulaic

    try:
        parsed = formulaic.Formula(structure)
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, TypeError) as error:
        raise refusal("formula.bad_structure") from error
    if len(parsed) > limits.FORMULA_TERMS:
        raise too_many_terms()
    sizes = [[kinds[int(k)] for k, _, _ in _PIECE.findall(str(term))] for term in parsed]
    most = sum(math.prod(width for width, _ in term) for term in sizes)
    fewest = sum(math.prod(width - coded for width, coded in term) for term in sizes)
    if fewest > limits.DESIGN_COLUMNS or most > 20 * limits.DESIGN_COLUMNS:
        raise refusal("formula.too_many_columns", limit=limits.DESIGN_COLUMNS)
    frame, context = pd.DataFrame(index=[0]), {}
    for k, (width, coded) in enumerate(kinds):
        if coded or width == 1:
            frame[f"f{k}"] = pd.Categorical([0], range(width)) if coded else 1.0
        else:
            context[f"f{k}"] = np.ones((1, width))
    spec = parsed.get_model_matrix(frame, context=context, output="numpy").model_spec
    return [(str(entry.term), list(entry.columns)) for entry in spec.structure]
