"""Places of a map whose trend the fitted sites cannot estimate."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoxr import notices
from geoxr.core.runtime.arrays import Flags
from geoxr.errors import refusal
from geoxr.formula.design import Design, Where, level_names
from geoxr.notices import Notice

# Each factor with its level.
_Cell = tuple[tuple[str, str], ...]
# The number of places in each cell, after the cause.
Holes = Counter[tuple["_Cause", _Cell]]
_MOST_NAMED = 3
# In a table of points, a level that is unknown at more than this share is taken for a misspelling.
# A lower share refuses tables that cover an unsampled patch, and a higher one lets slips pass.
_MISSPELT = 0.25


class _Cause(NamedTuple):
    """A level that is not among the fitted `levels`, or else one aliased with these `numbers`."""

    levels: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()


def holes(design: Design, data: Mapping[str, Any], rows: int, where: Where) -> tuple[Flags, Holes]:
    """Which places can be predicted, and why the others cannot."""
    known, found = np.ones(rows, bool), Holes()
    for factor in (factor for factor in design.factors if factor.levels):
        values = np.ravel(factor.expression.evaluate(data, factor.learnt))
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        names = np.array(level_names(distinct), dtype=object)
        unseen = known & ~pd.Index(names).isin(factor.levels or ())[codes]
        cause = _Cause(levels=tuple(factor.levels or ()))
        for name, count in Counter(names[codes[unseen]]).items():
            found[cause, ((factor.expression.label, name),)] += count
        known &= ~unseen
    if design.aliasing and known.any():
        places = np.flatnonzero(known)
        part = {name: values[places] for name, values in data.items()}
        lost = places[~design.estimable(part, len(places), lambda at: where(places[at]))]
        known[lost] = False
        factors = [design.factors[k] for own in design.confounded for k in own]
        columns = list(dict.fromkeys(c for f in factors for c in f.expression.columns.values()))
        levels = [name for name in columns if name in design.categorical]
        cause = _Cause(numbers=tuple(name for name in columns if name not in levels))
        for cell, count in Counter(zip(*(data[n][lost] for n in levels), strict=True)).items():
            named = tuple((n, level_names([v])[0]) for n, v in zip(levels, cell, strict=True))
            found[cause, named] += count
    return known, found


def hole_warnings(found: Holes, predicted: int, *, table: bool) -> Iterator[Notice]:
    """A warning for each kind of hole. A map that is all holes is refused.

    `table` tells whether the levels come from a table of points.
    """
    total = predicted + found.total()
    for cause in dict.fromkeys(cause for cause, _ in found):
        own = {cell: count for (each, cell), count in found.most_common() if each == cause}
        cells = [_named(cell, cause) for cell in list(own)[:_MOST_NAMED]]
        if len(own) > _MOST_NAMED:
            cells.append(notices.phrase("common.more", count=len(own) - _MOST_NAMED))
        count = sum(own.values())
        where = notices.phrase(
            "map.unknown_level" if cause.levels else "map.aliased_levels",
            count=count,
            total=total,
            cells=cells,
            levels=cause.levels,
        )
        if not (predicted or cause.levels):
            raise refusal("map.not_sampled_together", cause=where)
        if not predicted or (table and cause.levels and count > _MISSPELT * total):
            raise refusal("map.levels_not_sampled", cause=where)
        yield notices.warning("map.holes", cause=where)


def _named(cell: _Cell, cause: _Cause) -> Notice:
    levels = [notices.phrase("map.level_is", factor=name, level=level) for name, level in cell]
    return notices.phrase("map.cell", levels=levels, numbers=cause.numbers or None)
