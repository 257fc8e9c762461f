"""The rows of the design matrix that give a factor's adjusted means."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from geoxr import limits
from geoxr.core.runtime.arrays import Floats
from geoxr.errors import GeoxrError
from geoxr.formula.design import Design, Factor
from geoxr.formula.parser import Formula, quoted
from geoxr.text import listing


def factors_named(design: Design, formula: Formula, name: object) -> list[int]:
    """The factor with this label or column, or those of a name such as "variety:nitrogen"."""
    known: dict[str, int] = {}
    for at, factor in enumerate(design.factors):
        columns = list(factor.expression.columns.values())
        if factor.levels and any(k == at for pieces in design.pieces for k, _ in pieces):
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
        raise GeoxrError(
            f"{name} has {cells:,} combinations, and means are limited to "
            f"{limits.DESIGN_COLUMNS:,}. Take one factor at a time."
        )
    labels = [design.factors[at].expression.label for at in dict.fromkeys(known.values())]
    remedy = f"Choose from {listing(labels)}." if labels else "Add a factor to it, and fit again."
    if wrong in formula.covariates and wrong not in design.categorical:
        raise GeoxrError(
            f"{wrong!r} is a number in the formula, so it has no levels. To compare its values, "
            f"fit with C({quoted(wrong)}) in its place."
        )
    if wrong in design.categorical and any(len(f.levels or ()) == 1 for f in design.factors):
        raise GeoxrError(f"{wrong!r} has one level at the fitted sites, so nothing to compare.")
    if any(wrong in term.columns for term in formula.random):
        raise GeoxrError(
            f"{wrong!r} is a random term, whose predicted effects are in fit_effect. For means, "
            f"fit it as the fixed term C({quoted(wrong)})."
        )
    raise GeoxrError(f"The formula has no factor {wrong[:60]!r}. {remedy}")


def margins(design: Design, data: Mapping[str, Any], chosen: list[int]) -> tuple[list[str], Floats]:
    """Each combination of the chosen factors' levels, and its row of X.

    Other factors are averaged with equal weights, and covariates are held at their means.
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
    rows = np.ones((len(design.pieces), len(cells)))
    for column, pieces in zip(rows, design.pieces, strict=True):
        for k, at in pieces:
            column *= values[k][:, at]
    return [":".join(c) for c in itertools.product(*(f.levels or () for f in factors))], rows.T


def _at_mean(factor: Factor, data: Mapping[str, Any], held: Mapping[str, Floats]) -> Floats:
    """A covariate's columns at the data's means, or their own means where that has no value."""
    if held and held.keys() >= set(factor.expression.columns.values()):
        with suppress(GeoxrError):
            return factor.numbers(held, str)
    mean: Floats = factor.numbers(data, str).mean(axis=0, keepdims=True)
    return mean
