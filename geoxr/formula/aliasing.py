"""Designs with aliased columns, as in a factorial with a control or with a lost cell."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geoxr import notices
from geoxr.core.model.field import first_dependent
from geoxr.core.model.rank import NullSpace, independent
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import refusal
from geoxr.formula.design import Aliasing, Design
from geoxr.notices import Notice


def without_aliased(design: Design, matrix: Floats) -> tuple[Design, Floats]:
    """The design and its matrix, less each column that is a combination of those before it."""
    if first_dependent(matrix) is None:
        return design, matrix
    null = NullSpace.of(matrix)
    places = {column: at for at, column in enumerate(null.kept)}
    terms = {term: [places[c] for c in own if c in places] for term, own in design.terms.items()}
    reduced = replace(
        design,
        pieces=[design.pieces[column] for column in null.kept],
        labels=[design.labels[column] for column in null.kept],
        terms={term: own for term, own in terms.items() if own or not design.terms[term]},
        aliasing=Aliasing(design, null),
    )
    return reduced, matrix[:, null.kept]


def require_distinct_numbers(design: Design, data: Mapping[str, Any]) -> None:
    """Refuse a numeric covariate that is constant or copies others, which no design intends."""
    whole, rows = design.whole, len(next(iter(data.values())))
    numeric = ([(k, at) for k, at in own if not whole.factors[k].levels] for own in whole.pieces)
    products = sorted(dict.fromkeys(map(tuple, numeric)), key=len)
    matrix = replace(whole, pieces=list(map(list, products))).matrix(data, rows, str)
    if (column := first_dependent(matrix)) is None:
        return

    def label(at: int) -> str:
        if (own := list(products[at])) in whole.pieces:
            return whole.labels[whole.pieces.index(own)]
        return ":".join(whole.factors[k].expression.label for k, _ in own) or "Intercept"

    values = matrix[:, column]
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise refusal("term.constant", term=label(column), value=values[0])
    *partners, _ = NullSpace.of(matrix[:, : column + 1]).relations[0]
    raise refusal("term.collinear", term=label(column), others=map(label, partners))


def aliasing_notes(design: Design) -> Iterator[Notice]:
    """What a fit says of the columns that it dropped."""
    if design.aliasing is None:
        return
    whole, dropped = design.whole, design.aliasing.null.aliased
    names = (whole.factors[k].expression.label for own in design.confounded for k in own)
    yield notices.note("term.aliased", factors=names, columns=[whole.labels[at] for at in dropped])


def given_columns(design: Design, columns: list[int]) -> list[int]:
    """The columns of the terms that do not contain the one with these columns."""
    factors = [{factor for factor, _ in pieces} for pieces in design.pieces]
    return [column for column, own in enumerate(factors) if not own >= factors[columns[0]]]


def nested_models(design: Design, data: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats]]:
    """For each term, the columns of those that do not contain it, and what it adds to them.

    Together they have full rank. Dropped columns count, so their choice makes no difference.
    """
    whole, rows = design.whole, len(next(iter(data.values())))
    matrix = np.column_stack([whole.matrix(data, rows, str), np.ones(rows)])
    constant = len(whole.labels)
    # A factor that stands in for the intercept is still tested for differences, not for zero.
    stands_in = [] not in whole.pieces and constant not in independent(matrix)
    models = {}
    for term, columns in whole.terms.items():
        if columns:
            given = [constant] * (stands_in and len(columns) > 1) + given_columns(whole, columns)
            both = matrix[:, given + columns]
            kept = np.array(independent(both), dtype=int)
            models[term] = both[:, kept[kept < len(given)]], both[:, kept[kept >= len(given)]]
    return models


def untestable_notes(df: Mapping[str, int]) -> Iterator[Notice]:
    """Why the terms without degrees of freedom have no test."""
    if terms := [term for term, count in df.items() if not count]:
        yield notices.note("term.untestable", terms=terms)
