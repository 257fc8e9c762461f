"""What the names in a rule stand for: mapped responses, their covariates, and optimum rates."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from geoxr.core.decisions.signal_draws import Signal
from geoxr.core.model.observations.counts import Counts
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.errors import GeoxrError, refusal
from geoxr.formula.design import level_names
from geoxr.formula.inverse import unwrapped
from geoxr.formula.parser import parse_expression
from geoxr.formula.rate import Rate
from geoxr.intake.cells.conversion import conversion
from geoxr.intake.columns import find_column
from geoxr.results import record
from geoxr.results.prediction import GIVEN, INTERPOLATED, Prediction
from geoxr.results.prescription import Cells
from geoxr.results.sample import Sample, column_values, is_missing
from geoxr.results.units import Quantity
from geoxr.steps.prescribing.ground import Ground
from geoxr.steps.prescribing.rules import Rule

OPTIMUM = "optimum_rate"


@dataclass(frozen=True)
class Source:
    """Where a name's map is: in which response's Dataset, and under which `key` of what `kind`.

    The kinds are "response", "covariate" and "optimum".
    """

    response: int
    kind: str
    key: str


@dataclass(frozen=True, eq=False)
class Input:
    """A name's `values` at the cells of the ground, and what stands for the whole `field`.

    `gaps` is the share of the ground that its map does not reach. A response has its `signal`.
    `levels` are all that a factor may take. A count may have the `meaning` of a rate or a share.
    """

    source: Source
    units: str | None
    values: Any
    field: Any
    gaps: float = 0.0
    signal: Signal | None = None
    levels: list[str] | None = None
    interpolated: bool = False
    meaning: str | None = None


def sources_of(
    rules: Iterable[Rule], ds: xr.Dataset, samples: Sequence[Sample], optima: Sequence[bool]
) -> dict[str, Source]:
    """The source of each name, given each response's sample and whether it has an optimum."""
    known: dict[str, Source] = {}
    for at, sample in enumerate(samples):
        for name in (*sample.formula.covariates, *_grouping(sample)):
            if (key := sample.variables[name]) in ds.data_vars:
                known.setdefault(key, Source(at, "covariate", key))
    for at, sample in reversed(list(enumerate(samples))):
        # A response that is only rescaled is mapped in the new units, so not under its own name.
        inner = unwrapped(sample.formula.response.arguments("cbind")[0], boxcox=True)[0]
        key = sample.variables[inner.column] if inner.column else inner.label
        known[key] = Source(at, "response", key)
    found = {}
    for rule in rules:
        for name in rule.names:
            key = name
            with contextlib.suppress(GeoxrError):
                key = find_column(ds, name)
            if key in known:
                found[name] = known[key]
            elif name != OPTIMUM:
                named = {"product": rule.product, "name": name, "mapped": list(known)[::-1]}
                raise refusal("rules.unmapped", **named)
            elif sum(optima) == 1:
                found[name] = Source(list(optima).index(True), "optimum", name)
            else:
                raise refusal("rules.no_optimum", product=rule.product, several=any(optima))
    return found


def _grouping(sample: Sample) -> list[str]:
    terms = [*sample.formula.random, *([sample.grounds.term] if sample.grounds else [])]
    return [name for term in terms for name in term.columns]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The ground, and each name that the rules read."""

    ground: Ground
    named: dict[str, Input]

    @classmethod
    def of(cls, rules: Sequence[Rule], predictions: Sequence[Prediction]) -> Self:
        first, cells = predictions[0].ds, Cells.of(predictions[0].ds)
        samples = [each.state.sample for each in predictions]
        optima = ["optimum" in record.present(each.ds) for each in predictions]
        sources = sources_of(rules, first, samples, optima)
        used = sorted({source.response for source in sources.values()}) or [0]
        masks = {at: cells.read(predictions[at].ds["pred_mean"].notnull()) for at in used}
        ground = Ground.of(first, cells, np.logical_or.reduce(list(masks.values())))
        maps = {at: _Maps(predictions[at], ground, mask) for at, mask in masks.items()}
        inputs = cls(ground, {})
        for rule in rules:
            for name in (name for name in rule.names if name not in inputs.named):
                inputs.named[name] = maps[sources[name].response].input(sources[name], rule)
            inputs._require_kinds(rule)
        return inputs

    def values(self, rule: Rule) -> dict[str, Any]:
        return {name: self.named[name].values for name in rule.names}

    def _require_kinds(self, rule: Rule) -> None:
        """Refuse what would silently give wrong rates, as a misspelt level that matches no cell."""
        if not isinstance(rule.body, Rate):
            for name in rule.names:
                if self.named[name].values.dtype.kind == "O":
                    raise refusal("rules.classes_of_text", product=rule.product, name=name)
            return
        if rule.body.column == OPTIMUM:
            own_units = self.named[OPTIMUM].units
            if conversion(own_units, rule.units) not in (None, (1, 0)):
                figures = {"product": rule.product, "units": rule.units, "own": own_units}
                raise refusal("rules.optimum_in_other_units", **figures)
        for name, value in rule.body.comparisons():
            own, named = self.named[name], {"product": rule.product, "name": name}
            if own.values.dtype.kind != "O":
                if isinstance(value, str):
                    raise refusal("rules.number_with_text", **named, value=value)
            elif value not in (own.levels or []):
                raise refusal("rules.unknown_level", **named, value=repr(value), levels=own.levels)


@dataclass(frozen=True, eq=False)
class _Maps:
    """One response's prediction, carried to the whole ground."""

    prediction: Prediction
    ground: Ground
    mapped: Flags

    def input(self, source: Source, rule: Rule) -> Input:
        if source.kind == "optimum":
            return self._optimum(source, rule)
        if source.kind == "covariate":
            return self._covariate(source, rule)
        ds, own = self.prediction.ds, self.prediction.own
        counted = isinstance(self.prediction.state.fitted.field.observed, Counts)
        column = ds[source.key].attrs.get("long_name", source.key) if source.key in ds else own.name
        # A transform that cannot be undone leaves the map on its own scale.
        if own.name != column and not counted:
            raise refusal("rules.unmapped", product=rule.product, name=column, mapped=[own.name])
        index, gaps = self.ground.nearest(self.mapped)
        names = ("pred_response_mean", "pred_mean", "pred_signal_sd", "pred_sd")
        values, mean, signal_sd, sd = (self._at(ds[name], index) for name in names)
        signal = Signal(mean, signal_sd, sd, own.transform)
        found = Input(source, own.units, values, self.ground.mean(values), gaps, signal)
        return replace(found, meaning=own.name) if counted else found

    def _at(self, array: xr.DataArray, index: Integers) -> Any:
        return self.ground.cells.read(array).ravel()[index]

    def _covariate(self, source: Source, rule: Rule) -> Input:
        prediction, ground, key = self.prediction, self.ground, source.key
        ds, sample = prediction.ds, prediction.state.sample
        name = next(name for name, own in sample.variables.items() if own == key)
        stored = (prediction.columns(GIVEN) | prediction.columns(INTERPOLATED)).get(name)
        if stored:
            grid = ds[stored].copy(data=column_values(ds[stored].variable, name))
            index, gaps = ground.nearest(self.mapped & ~is_missing(ground.cells.read(grid)))
            values = self._at(grid, index)
        elif name in prediction.held:
            held, gaps = prediction.held[name], 0.0
            values = np.full(len(ground.areas), held, object if isinstance(held, str) else float)
        else:
            mapped = [prediction.own.name]
            raise refusal("rules.unmapped", product=rule.product, name=name, mapped=mapped)
        units = Quantity.of(ds, parse_expression(f"`{key}`")).units
        interpolated = stored == INTERPOLATED + key
        if values.dtype.kind != "O" and name not in sample.design.categorical:
            return Input(source, units, values, ground.mean(values), gaps, None, None, interpolated)
        codes, distinct = pd.factorize(values)
        commonest = distinct[np.bincount(codes, ground.areas).argmax()]
        levels = level_names(np.unique(column_values(ds[key].variable, name)))
        levels = sorted({*levels, *level_names(distinct)} - {"", "nan"})
        return Input(source, units, values, commonest, gaps, None, levels, interpolated)

    def _optimum(self, source: Source, rule: Rule) -> Input:
        """Each cell has its zone's rate, and the field's where its zone has none."""
        ds, sample = self.prediction.ds, self.prediction.state.sample
        by = record.require(ds, "optimum")["options"]["by"]
        rates: Floats = ds[OPTIMUM].to_numpy()
        flat = np.full(len(self.ground.areas), rates[-1])
        whole = Input(source, ds[OPTIMUM].attrs.get("units"), flat, float(rates[-1]))
        if by is None:
            return whole
        factor = next(each for each in sample.formula.factors if each.label == by)
        columns = {
            name: self._covariate(replace(source, key=sample.variables[name]), rule)
            for name in factor.columns.values()
        }
        zones = factor.evaluate({name: own.values for name, own in columns.items()}, {})
        codes, distinct = pd.factorize(zones)
        places = ds.get_index("optimum_zone")[:-1].get_indexer(level_names(distinct))
        return replace(
            whole,
            values=rates[places][codes],
            gaps=max(own.gaps for own in columns.values()),
        )
