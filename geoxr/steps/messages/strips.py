"""The warning that a treatment's sites are not as many trials of it as they seem."""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from geoxr import notices
from geoxr.core.inference.rate_plots import EXPLAINED, MOST_RATES, RatePlots, explained
from geoxr.core.inference.strips import FEWEST_SITES, Units, are_plots, laid_out
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.formula.design import Factor
from geoxr.formula.parser import quoted
from geoxr.intake.columns import measurements
from geoxr.intake.repeats import groups
from geoxr.notices import Notice
from geoxr.results.rates import is_rate
from geoxr.results.sample import Sample

# Plots of a logged rate are sought among this many sites at most, which bounds the wait.
_MOST_SITES = 100_000
# Columns that are tried, alone and together, as names of the strips.
_MOST_COLUMNS = 12
_BLOCK = re.compile(r"(bl(ock|oco|oque|oc|k)|rep(l\w*|eti\w*)?|row|col(umn)?)s?(\b|_|\d)", re.I)
_UNIT = re.compile(r"(?<![a-z])(strip|(whole|main)?plot|parcel+[ae]?|faixa)s?(?![a-z])", re.I)


def strip_warnings(
    ds: xr.Dataset, sample: Sample, factors: list[int] | None = None, rate: str | None = None
) -> list[Notice]:
    """One for each factor or interaction that is on strips or plots with no random term.

    With `factors`, only these and their interactions count. `rate` is a column that was applied.
    """
    design, warnings = sample.design, list[Notice]()
    levels = {k: _levels(factor, sample) for k, factor in enumerate(design.factors)}
    found = {k: codes for k, codes in levels.items() if codes is not None}
    terms = (tuple(sorted({k for k, _ in pieces})) for pieces in design.pieces)
    seen, ground = set[bytes](), sample.field.rows.ground
    for term in dict.fromkeys([*zip(found), *filter(None, terms)]):
        own = [design.factors[k] for k in term]
        blocks = any(_BLOCK.match(name) for f in own for name in f.expression.columns.values())
        if blocks or not found.keys() >= set(term) or not set(factors or term) >= set(term):
            continue
        codes = groups(found[k] for k in term)
        repeats = len(term) > 1 and any(codes.max() == found[k].max() for k in term)
        # A rate and its square are on the same strips.
        repeats |= codes.tobytes() in seen
        seen.add(codes.tobytes())
        # Whole grounds are not a treatment that was laid out on one.
        repeats |= ground is not None and _purity(codes, ground) == 1
        if not (repeats or any(_purity(codes, each) > 0.95 for each in sample.field.rows.levels)):
            others = [other for k, other in found.items() if k not in term]
            warnings += _messages(ds, sample, own, codes, others)
    numbers = (design.factors[k] for k in factors or levels if not design.factors[k].levels)
    for name in dict.fromkeys(c for each in numbers for c in each.expression.columns.values()):
        applied = name == rate or is_rate(ds, sample, name, as_if_set=True)
        warnings += _logged_rate(ds, sample, name, applied=applied)
    return warnings


def _logged_rate(ds: xr.Dataset, sample: Sample, name: str, *, applied: bool) -> Iterator[Notice]:
    """The same for a rate as an applicator logs it, which has too many values to be levels.

    Unless it is known to be `applied`, its plots must have straight sides.
    """
    rates, rows = sample.data[name], sample.field.rows
    if rates.dtype.kind != "f" or sample.variables[name] in ("x", "y"):
        return
    sites = slice(None, None, len(rates) // _MOST_SITES + 1)
    if len(np.unique(rates[sites])) <= MOST_RATES:
        return
    plots = RatePlots.of(rows.places[sites], rates[sites])
    count, known = int(plots.codes.max()) + 1, [*rows.levels, rows.column("ground")]
    if not plots.distinct or any(explained(rates, each) > EXPLAINED for each in known):
        return
    units = laid_out(rows.places[sites], plots.codes)
    if not (applied or units):
        return
    figures = {"term": name, "unit": "strip" if units and units.long else "plot"}
    for column, codes in _columns(ds, sample).items():
        own = int(codes.max()) + 1
        names_them = _UNIT.search(column) or count <= own <= 2.5 * count
        if names_them and explained(rates, codes) > EXPLAINED:
            sizes = {"count": own, "sites": len(rates) / own}
            yield notices.warning(
                "layout.units_not_modelled", random=quoted(column), **figures, **sizes
            )
            return
    notice = notices.warning(
        "layout.units_not_named", count=count, sites=len(rates) / count, **figures
    )
    yield notice.with_remedy(notices.remedy("optimum.join_with_margin", rate=name))


def _messages(
    ds: xr.Dataset, sample: Sample, factors: list[Factor], codes: Integers, others: list[Integers]
) -> Iterator[Notice]:
    label, count = ":".join(factor.expression.label for factor in factors), codes.max() + 1
    units = laid_out(sample.field.rows.places, codes)
    columns = _columns(ds, sample)
    term = _naming(units, codes, columns, len(factors) + 1, sample.field.basis)
    term = term or _in_blocks(sample, factors, columns)
    if units is None and term is None:
        return
    long = units.long if units else "strip" in str(term).lower()
    kind, number = "strip" if long else "plot", term[1] if term else units.count if units else 0
    plain = len(factors) == 1 and factors[0].levels
    if term or number > max(count, 3):
        # Strips side by side that share a level look like one, so only a column counts them all.
        yield notices.warning(
            "layout.units_not_modelled" if term else "layout.units_not_named",
            term=label,
            unit=kind,
            count=number,
            sites=len(codes) / number,
            random=term and term[0],
        )
    # Bands within which another treatment varies are blocks, and those of a number are a trend.
    elif long and plain and all(_purity(other, codes) > 0.9 for other in others):
        yield notices.warning("layout.one_strip_each", term=label)


def _levels(factor: Factor, sample: Sample) -> Integers | None:
    """Each site's level or rate, unless the sites have too many of them."""
    if factor.levels:
        codes = factor.codes(sample.data, str).astype(np.int64)
    elif len(names := list(factor.expression.columns.values())) == 1:
        if len(pd.unique(sample.data[names[0]][:1000])) > MOST_RATES:
            return None
        codes = pd.factorize(sample.data[names[0]])[0]
    else:
        return None
    most = min(len(codes) / FEWEST_SITES, np.inf if factor.levels else MOST_RATES)
    return codes if 1 < codes.max() + 1 <= most else None


def _columns(ds: xr.Dataset, sample: Sample) -> dict[str, Integers]:
    """The columns that sort the fitted sites into groups of several, likely names first."""
    columns: dict[str, Integers] = {}
    used = set(sample.variables.values())
    for name in sorted(
        measurements(ds), key=lambda n: (not (_UNIT.search(n) or _BLOCK.match(n)), n not in used)
    ):
        if ds[name].dims == ("site",) and len(columns) < _MOST_COLUMNS:
            codes = pd.factorize(ds[name].to_numpy()[sample.used])[0]
            if codes.min() == 0 and 1 < codes.max() + 1 <= len(codes) / FEWEST_SITES:
                columns[name] = codes
    return columns


def _naming(
    units: Units | None, codes: Integers, columns: dict[str, Integers], most: int, basis: Floats
) -> tuple[str, int] | None:
    """Up to `most` columns that together name these strips, and how many they name."""
    found, sizes = [], range(1, most + 1 if units else 2)
    for names in (each for size in sizes for each in itertools.combinations(columns, size)):
        strips = groups(columns[name] for name in names)
        count = int(strips.max()) + 1
        if codes.max() + 1 < count <= len(codes) / FEWEST_SITES and _purity(codes, strips) > 0.95:
            # Strips that follow the contours are known by their column's name alone.
            called = len(names) == 1 and _UNIT.search(names[0])
            lie = units and units.count > codes.max() + 1 and units.are_named_by(strips)
            if (called or lie) and not _have_own_means(strips, basis):
                found.append((not called, count, ":".join(map(quoted, names))))
    best = min(found, key=lambda each: each[:2], default=None)
    return (best[2], best[1]) if best else None


def _in_blocks(
    sample: Sample, factors: list[Factor], columns: dict[str, Integers]
) -> tuple[str, int] | None:
    """The same for plots that each block has one of, perhaps within another treatment's."""
    own = [sample.variables[name] for f in factors for name in f.expression.columns.values()]
    blocks = [name for name in columns if _BLOCK.match(name)]
    within = [[name] for name in columns if name in sample.variables.values()]
    for block, outer in itertools.product(
        blocks if columns.keys() >= set(own) else [], [[], *within]
    ):
        names = list(dict.fromkeys([block, *outer, *own]))
        plots = groups(columns[name] for name in names)
        count = math.prod(int(columns[name].max()) + 1 for name in names)
        complete = plots.max() + 1 == count and not _have_own_means(plots, sample.field.basis)
        if complete and are_plots(sample.field.rows.places, plots):
            return ":".join(map(quoted, names)), count
    return None


def _have_own_means(strips: Integers, basis: Floats) -> bool:
    """Whether the formula gives each strip a mean, so that they cannot be a random term."""
    sizes = np.bincount(strips)
    if len(sizes) > basis.shape[1]:
        return False
    sums = np.array([np.bincount(strips, column) for column in basis.T])
    return bool(np.allclose((sums**2).sum(axis=0), sizes))


def _purity(values: Integers, strips: Integers) -> float:
    """The share of sites that have their strip's most common value."""
    size = int(values.max()) + 1
    pairs, counts = np.unique(strips.astype(np.int64) * size + values, return_counts=True)
    most = np.zeros(strips.max() + 1, dtype=np.int64)
    np.maximum.at(most, pairs // size, counts)
    return float(most.sum() / len(values))
