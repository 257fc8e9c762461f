"""How the fitted trend changes with each covariate, as far as one number can say it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from geoxr.core.runtime.arrays import Floats
from geoxr.formula.design import Factor
from geoxr.results import record
from geoxr.results.sample import Sample
from geoxr.results.state import coefficient_labels, stored_options

SIGNIFICANCE = 0.05
# Beyond about this many coefficients for each site, ML's Wald tests are too liberal.
_CROWDED = 0.2


@dataclass(frozen=True)
class Effect:
    """The terms that share `columns`, which can only be read together.

    `change` is on the modelled scale, with the ends of its interval if it has any. It is for

    - a ``"slope"``: a step of `between[1]` in the covariate;
    - a ``"contrast"``: going from one value or level of `between` to the other, or from
      False to True for a condition;
    - ``"levels"`` or a ``"curve"``: going from where the trend is lowest to where it is highest.

    ``"joint"`` terms have none, and `between` lists the columns of each that is clear. `clear` is
    None if nothing has tested the terms. `weight` is their standard deviation over the sites.
    Those that are `masked` are clear together, but too alike for any to be so alone.
    A factor is `confounded` if its levels are zones that differ, but no more than the spatial term
    can account for.
    """

    kind: Literal["slope", "contrast", "levels", "curve", "joint"]
    label: str
    columns: tuple[str, ...]
    clear: bool | None
    weight: float
    terms: int = 1
    change: tuple[float, ...] = ()
    between: tuple[Any, ...] = ()
    masked: bool = False
    confounded: bool = False

    @property
    def shows(self) -> bool:
        return self.clear or self.masked


def coefficients(ds: xr.Dataset) -> tuple[pd.DataFrame, float]:
    """Each coefficient with its interval, and their level: those of `intervals`, or Wald's."""
    names = coefficient_labels(ds)
    count = len(names)
    if "intervals" in record.present(ds):
        level = record.require(ds, "intervals")["options"]["level"]
        estimate = ds["interval_estimate"].to_numpy()[:count]
        lower, upper = ds["interval_bounds"].to_numpy()[:count].T
    else:
        level, estimate = 1 - SIGNIFICANCE, ds["fit_estimate"].to_numpy()[:count]
        half = scipy.special.ndtri((1 + level) / 2) * ds["fit_stderr"].to_numpy()[:count]
        lower, upper = estimate - half, estimate + half
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, names), level


def is_crowded(ds: xr.Dataset) -> bool:
    """Whether the fit has too many coefficients for Wald's tests."""
    stored = record.require(ds, "fit")
    if "notices" in stored:
        return any(notice.code == "fit.liberal_wald" for notice in record.notices_of(stored))
    share = len(coefficient_labels(ds)) / int(ds["fit_used"].sum())
    return share > _CROWDED and not stored_options(ds).model().reml


def effects(ds: xr.Dataset, sample: Sample) -> list[Effect]:
    """The effects of a fit, the largest first. The fit's record names those that may be hidden."""
    rows, pvalues = coefficients(ds)[0].to_numpy(), _pvalues(ds, sample)
    found = {terms[0]: _effect(sample, terms, rows, pvalues) for terms in term_groups(sample)}
    unclear = {term for term, effect in found.items() if effect.clear is False}
    stored = record.require(ds, "fit")
    masked, zones = set(stored.get("masked", [])), unclear.intersection(stored.get("zoned", []))
    if is_crowded(ds) or not masked <= unclear:
        masked = set()
    marked = (replace(each, masked=k in masked, confounded=k in zones) for k, each in found.items())
    return sorted(marked, key=lambda effect: -effect.weight)


def level_means(sample: Sample, effect: Effect, values: Floats) -> pd.Series:
    """The plain mean of these values at each level of an effect's factor."""
    own = (f for f in sample.design.factors if f.levels)
    factor = next(f for f in own if tuple(f.expression.columns.values()) == effect.columns)
    names = np.array(factor.levels)[factor.codes(sample.data, str).astype(np.int64)]
    return pd.Series(values).groupby(names).mean()


def factors_of(sample: Sample, term: str) -> list[Factor]:
    design = sample.design
    return [design.factors[k] for k, _ in design.pieces[design.terms[term][0]]]


def _columns(sample: Sample, *terms: str) -> tuple[str, ...]:
    factors = (factor for term in terms for factor in factors_of(sample, term))
    return tuple(dict.fromkeys(c for f in factors for c in f.expression.columns.values()))


def term_groups(sample: Sample) -> list[list[str]]:
    """The terms of each effect. Its first term stands for it in a record."""
    groups: list[list[str]] = []
    factors = sample.design.factors
    # How confounded factors share an effect depends on which columns were dropped.
    confounded = [
        {name for k in own for name in factors[k].expression.columns.values()}
        for own in sample.design.confounded
    ]
    for term in (term for term, columns in sample.design.terms.items() if columns):
        own = set(_columns(sample, term))
        own = own.union(*(each for each in confounded if each & own))
        linked = [group for group in groups if own.intersection(_columns(sample, *group))]
        groups = [group for group in groups if group not in linked]
        groups.append([*(each for group in linked for each in group), term])
    return groups


def _pvalues(ds: xr.Dataset, sample: Sample) -> dict[str, float]:
    """Each term's p-value from the best test that has run, or NaN."""
    present, design = record.present(ds), sample.design
    if "anova" in present:
        return dict(ds["anova_pvalue"].to_series())
    wald, found = ds["fit_pvalue"].to_numpy() * (math.nan if is_crowded(ds) else 1), {}
    if "lr_test" in present and not record.require(ds, "lr_test").get("crowded"):
        found = dict(ds["lr_pvalue"].to_series())
    members = {term: set(factors_of(sample, term)) for term, own in design.terms.items() if own}
    confounded = {design.factors[k] for own in design.confounded for k in own}
    for term, own in members.items():
        columns = design.terms[term]
        alone = len(columns) == 1 and not own & confounded
        found.setdefault(term, wald[columns[0]] if alone else math.nan)
        # Beside its interaction, or in the intercept's place, such a test depends on the coding.
        stands_in = "Intercept" not in design.labels and any(factor.levels for factor in own)
        if stands_in or any(own < others for others in members.values()):
            found[term] = math.nan
    return found


def _effect(sample: Sample, terms: list[str], rows: Floats, pvalues: dict[str, float]) -> Effect:
    places = [at for term in terms for at in sample.design.terms[term]]
    trend = sample.matrix[:, places] @ rows[places, 0]
    factors = list(dict.fromkeys(f for term in terms for f in factors_of(sample, term)))
    columns, tests = _columns(sample, *terms), np.array([pvalues[term] for term in terms])
    clear = True if (tests < SIGNIFICANCE).any() else None if np.isnan(tests).any() else False
    first = factors[0]
    label = first.expression.column or first.expression.label
    effect = Effect("joint", label, columns, clear, float(trend.std()), len(terms))
    extremes, whole = [trend.argmin(), trend.argmax()], (float(np.ptp(trend)),)
    if len(factors) == 1 == len(places) and (found := _single(sample, effect, first, places[0])):
        effect, size = found
        estimate, lower, upper = size * rows[places[0]]
        change = estimate, min(lower, upper), max(lower, upper)
        return replace(effect, change=change, clear=clear and bool(lower * upper > 0))
    if len(factors) == 1 and first.levels:
        levels = tuple(first.levels[int(at)] for at in first.codes(sample.data, str)[extremes])
        return replace(effect, kind="levels", change=whole, between=levels)
    values = sample.data[columns[0]]
    if len(columns) == 1 and values.dtype.kind == "f":
        ends = tuple(values[extremes].tolist())
        return replace(effect, kind="curve", label=columns[0], change=whole, between=ends)
    shown = (term for term, p in zip(terms, tests, strict=True) if p < SIGNIFICANCE)
    return replace(effect, between=tuple(dict.fromkeys(_columns(sample, t) for t in shown)))


def _single(
    sample: Sample, effect: Effect, factor: Factor, place: int
) -> tuple[Effect, float] | None:
    """An effect of one coefficient, and how far its column moves. None if that rises and falls."""
    if factor.levels:
        return replace(effect, kind="contrast", between=tuple(factor.levels)), 1.0
    column, name = sample.matrix[:, place], effect.columns[0]
    values = sample.data[name]
    if set(column) == {0, 1} and (len(effect.columns) > 1 or len(set(values)) > 2):
        condition = re.sub(r"^I\((.*)\)$", r"\1", factor.expression.label)
        return replace(effect, kind="contrast", label=condition, between=(False, True)), 1.0
    derived = len(effect.columns) > 1 or values.dtype.kind != "f"
    if derived:
        values = column
    else:
        effect = replace(effect, label=name)
    distinct, first = np.unique(values, return_index=True)
    if len(distinct) <= 2:
        moved = float(column[first[-1]] - column[first[0]])
        return replace(effect, kind="contrast", between=tuple(distinct.tolist())), moved
    rises = np.diff(column[first])
    if rises.min() < 0 < rises.max():
        return None
    slope = rises.sum() / np.ptp(distinct)
    if np.allclose(
        column[first], column[first[0]] + slope * (distinct - distinct[0]), 0, _tiny(column)
    ):
        step = _step(values)
        return replace(effect, kind="slope", between=(0, step)), float(step * slope)
    for ends in _spans(values):
        if moved := float(np.diff(factor.numbers({name: ends}, str)[:, 0])[0]):
            return replace(effect, kind="contrast", between=tuple(ends.tolist())), moved
    return None


def _tiny(column: Floats) -> float:
    return 1e-7 * float(np.ptp(column))


def _step(values: Floats) -> float:
    """The largest power of ten that the bulk of the values span."""
    bulk = np.ptp(np.quantile(values, [0.025, 0.975])) or np.ptp(values)
    return float(10.0 ** math.floor(math.log10(bulk)))


def _spans(values: Floats) -> Iterator[Floats]:
    """The quartiles, in round numbers where those stay among the values, and then the extremes."""
    quartiles = np.quantile(values, [0.25, 0.75], method="nearest")
    if width := np.ptp(quartiles):
        rounded = quartiles.round(1 - math.floor(math.log10(width)))
        yield rounded if values.min() <= rounded[0] < rounded[1] <= values.max() else quartiles
    yield np.array([values.min(), values.max()])
