"""The rows of the design matrix that give a factor's adjusted means."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoxr import limits
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.design import Design, Factor
from geoxr.formula.parser import Formula, quoted


def factors_named(design: Design, formula: Formula, name: object) -> list[int]:
    """The factor with this label or column, or those of a name such as "variety:nitrogen"."""
    known: dict[str, int] = {}
    for at, factor in enumerate(design.factors):
        columns = list(factor.expression.columns.values())
        if factor.levels and any(k == at for pieces in design.whole.pieces for k, _ in pieces):
            known[factor.expression.label] = at
            for alias in (columns[0], quoted(columns[0])) if len(columns) == 1 else ():
                known.setdefault(alias, at)
    parts = [name] if name in list(known) else [part.strip() for part in str(name).split(":")]
    wrong = next((str(part) for part in parts if part not in known), None)
    if wrong is None:
        chosen = list(dict.fromkeys(known[str(part)] for part in parts))
        if (cells := math.prod(len(design.factors[k].levels or ()) for k in chosen)) <= (
            limits.DESIGN_COLUMNS
        ):
            return chosen
        raise refusal("term.too_many_means", factor=name, count=cells, limit=limits.DESIGN_COLUMNS)
    labels = [design.factors[at].expression.label for at in dict.fromkeys(known.values())]
    if wrong in formula.covariates and wrong not in design.categorical:
        raise refusal("term.means_of_number", factor=wrong, column=quoted(wrong))
    if wrong in design.categorical and any(len(f.levels or ()) == 1 for f in design.factors):
        raise refusal("term.means_of_one_level", factor=wrong)
    if random := [term for term in formula.random if wrong in term.columns]:
        term = min(random, key=lambda each: len(set(parts) ^ set(each.columns))).label
        raise refusal("term.means_of_random", factor=wrong, term=term, column=quoted(wrong))
    raise refusal("term.unknown_factor", factor=wrong, factors=labels or None)


@dataclass(frozen=True, eq=False)
class Margins:
    """The levels that have a mean, with their rows of X, and those that are not estimable.

    The means are over the combinations of the `restricted` factors that occur. Of the `nested`
    ones, the levels do not all have the same.
    """

    names: list[str]
    rows: Floats
    lost: list[str]
    restricted: list[int]
    nested: list[int]


def margins(design: Design, data: Mapping[str, Any], chosen: list[int]) -> Margins:
    """Each combination of the chosen factors' levels, and its row of X.

    Other factors are averaged with equal weights, and covariates are held at their means.
    Confounded factors are averaged together, over those of their combinations that occur.
    """
    factors = [design.factors[k] for k in chosen]
    cells = np.array(list(itertools.product(*(range(len(f.levels or ())) for f in factors))))
    held = {
        name: np.full(len(cells), values.mean())
        for name, values in data.items()
        if values.dtype.kind == "f"
    }
    for factor, levels in zip(factors, cells.T, strict=True):
        # A column may be both the factor and a number, as in C(rate) + rate:clay.
        codes = factor.codes(data, str).astype(int)
        for name in held.keys() & factor.expression.columns.values():
            held[name] = (np.bincount(codes, data[name]) / np.bincount(codes))[levels]
    values = []
    for k, factor in enumerate(design.factors):
        if not factor.levels:
            values.append(_at_mean(factor, data, held))
        elif k in chosen:
            values.append(np.eye(len(factor.levels))[cells[:, chosen.index(k)]])
        else:
            values.append(np.full((1, len(factor.levels)), 1 / len(factor.levels)))
    whole, restricted, nested = design.whole, list[int](), list[int]()
    rows = np.ones((len(cells), len(whole.pieces)))
    for confounded in design.confounded:
        at_sites = {k: _at_sites(design.factors[k], data) for k in confounded}
        own = [k for k in confounded if k in chosen]
        others = [k for k in confounded if k not in chosen and design.factors[k].levels]
        first, cell = _combinations(design, data, own, cells[:, [chosen.index(k) for k in own]])
        second = _combinations(design, data, others, np.zeros((0, len(others))))[0]
        # A number that the levels settle, such as a variety's maturity, goes with them.
        for k in (k for k in confounded if not design.factors[k].levels):
            if (settled := _by_code(at_sites[k], first, len(first) + len(cells))) is not None:
                values[k] = settled[cell]
            elif _by_code(at_sites[k], second, len(second)) is not None:
                others.append(k)
        if not others:
            continue
        weights = _weights(first, second, cell)
        sites = np.unique(second, return_index=True)[1]
        rows *= weights @ _products(whole, {k: at_sites[k][sites] for k in others}, len(sites))
        restricted += others
        nested += others * bool(np.ptp(weights[np.isin(cell, first)], axis=0).any())
    rest = {k: each for k, each in enumerate(values) if k not in restricted}
    rows *= _products(whole, rest, len(cells))
    names = np.array([":".join(c) for c in itertools.product(*(f.levels or () for f in factors))])
    if design.aliasing is None:
        return Margins(names.tolist(), rows, [], [], [])
    known = design.aliasing.null.estimable(rows)
    rows = rows[known][:, design.aliasing.null.kept]
    return Margins(names[known].tolist(), rows, names[~known].tolist(), restricted, nested)


def _products(design: Design, values: Mapping[int, Floats], count: int) -> Floats:
    """The part of each column of X that these factors give, (row, column)."""
    rows = np.ones((len(design.pieces), count))
    for column, pieces in zip(rows, design.pieces, strict=True):
        for k, at in pieces:
            if k in values:
                column *= values[k][:, at]
    return rows.T


def _at_sites(factor: Factor, data: Mapping[str, Any]) -> Any:
    if factor.levels:
        return factor.codes(data, str)[:, None] == np.arange(len(factor.levels))
    return factor.numbers(data, str)


def _combinations(
    design: Design, data: Mapping[str, Any], factors: list[int], cells: Any
) -> tuple[Integers, Integers]:
    """A number for each site's combination of these factors' levels, and for each cell's."""
    count = len(next(iter(data.values())))
    codes = np.zeros(count + len(cells), np.int64)
    for k, own in zip(factors, cells.T, strict=True):
        levels = np.append(design.factors[k].codes(data, str), own)
        codes = np.unique(codes * (levels.max() + 1) + levels, return_inverse=True)[1]
    return codes[:count], codes[count:]


def _by_code(values: Floats, codes: Integers, count: int) -> Floats | None:
    """Each code's row of values, if all its sites have the same."""
    rows = np.tile(values.mean(axis=0), (count, 1))
    rows[codes] = values
    return rows if np.allclose(rows[codes], values, 0, 1e-9 * np.ptp(values)) else None


def _weights(first: Integers, second: Integers, cells: Integers) -> Floats:
    """Each cell's equal weights on the combinations of other factors, (cell, combination).

    Levels that are linked by sharing a combination have the same weights, so that they compare
    fairly. A control or a nesting level shares none, and is averaged over its own.
    """
    start = max(first.max(), cells.max()) + 1
    size = start + second.max() + 1
    links = scipy.sparse.coo_array((np.ones(len(first)), (first, start + second)), (size, size))
    part = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    linked = part[cells, None] == part[start:]
    linked[~linked.any(axis=1)] = True
    weights: Floats = linked / linked.sum(axis=1, keepdims=True)
    return weights


def _at_mean(factor: Factor, data: Mapping[str, Any], held: Mapping[str, Floats]) -> Floats:
    """A covariate's columns at the data's means, or their own means where that has no value."""
    if held and held.keys() >= set(factor.expression.columns.values()):
        with suppress(GeoxrError):
            return factor.numbers(held, str)
    mean: Floats = factor.numbers(data, str).mean(axis=0, keepdims=True)
    return mean
