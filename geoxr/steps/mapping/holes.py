"""Places of a map whose trend the fitted sites cannot estimate."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoxr.core.runtime.arrays import Flags
from geoxr.errors import GeoxrError
from geoxr.formula.design import Design, Where, level_names
from geoxr.text import counted, joined, listing

# The number of places for each cause, which is the fault and the levels that have it.
Holes = Counter[tuple[str, str]]
_ALIASED = "a combination that the fitted sites cannot estimate"
# In a table of points, a level that is unknown at more than this share is taken for a misspelling.
# A lower share refuses tables that cover an unsampled patch, and a higher one lets slips pass.
_MISSPELT = 0.25


def holes(design: Design, data: Mapping[str, Any], rows: int, where: Where) -> tuple[Flags, Holes]:
    """Which places can be predicted, and why the others cannot."""
    known, found = np.ones(rows, bool), Holes()
    for factor in (factor for factor in design.factors if factor.levels):
        values = np.ravel(factor.expression.evaluate(data, factor.learnt))
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        names = np.array(level_names(distinct), dtype=object)
        unseen = known & ~pd.Index(names).isin(factor.levels or ())[codes]
        cause = f"a level that no fitted site has (they have {listing(factor.levels or ())})"
        for name, count in Counter(names[codes[unseen]]).items():
            found[cause, f"{factor.expression.label} is {name!r}"] += count
        known &= ~unseen
    if design.aliasing and known.any():
        places = np.flatnonzero(known)
        part = {name: values[places] for name, values in data.items()}
        lost = places[~design.estimable(part, len(places), lambda at: where(places[at]))]
        known[lost] = False
        factors = [design.factors[k] for own in design.confounded for k in own]
        columns = list(dict.fromkeys(c for f in factors for c in f.expression.columns.values()))
        levels = [name for name in columns if name in design.categorical]
        numbers = [name for name in columns if name not in levels]
        for cell, count in Counter(zip(*(data[n][lost] for n in levels), strict=True)).items():
            words = (f"{n} is {level_names([v])[0]!r}" for n, v in zip(levels, cell, strict=True))
            found[_ALIASED, joined(words) + f" with that {joined(numbers)}" * bool(numbers)] += (
                count
            )
    return known, found


def hole_warnings(found: Holes, predicted: int, *, table: bool) -> Iterator[str]:
    """A warning for each kind of hole. A map that is all holes is refused.

    `table` tells whether the levels come from a table of points.
    """
    total = predicted + found.total()
    for cause in dict.fromkeys(cause for cause, _ in found):
        own = {levels: count for (each, levels), count in found.most_common() if each == cause}
        what = ", or ".join(list(own)[:3]) + f", or one of {len(own) - 3:,} more" * (len(own) > 3)
        count = sum(own.values())
        text = f"At {count:,} of {counted(total, 'place')}, {what}, {cause}."
        if not predicted and cause == _ALIASED:
            raise GeoxrError(
                f"{text} Hold these covariates at values that were sampled together, or fit a "
                "formula without the aliased terms."
            )
        if not predicted or (table and cause != _ALIASED and count > _MISSPELT * total):
            raise GeoxrError(f"{text} Use levels that were sampled, or leave those places out.")
        yield f"{text} They have no prediction. To fill the gap, sample there or merge levels."
