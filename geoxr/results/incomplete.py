"""The sites that a fit left out for a missing value, and what of theirs a map can use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from geoxr.core.estimation.responses import Response
from geoxr.core.model import boxcox
from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.counts import Counts
from geoxr.core.model.observations.interface import Observations
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.errors import GeoxrError
from geoxr.formula.design import Factor, level_names
from geoxr.formula.expression import Expression
from geoxr.formula.grouping import Grouping
from geoxr.intake.cells.limits import known_censoring
from geoxr.results import record
from geoxr.results.grounds import mapped_sites
from geoxr.results.memory import once
from geoxr.results.own_units import OwnUnits
from geoxr.results.residuals import is_latent
from geoxr.results.sample import column_values, is_missing, variables_of
from geoxr.results.state import State


@dataclass(frozen=True, eq=False)
class Incomplete:
    """`sites` are positions in the Dataset, and `y` is the modelled response, or NaN.

    `has` marks each covariate's usable values. In `data`, any other is the nearest complete site's,
    so that the formula can be evaluated. In `rows`, a level that the fit has not seen is numbered
    after its own, and each missing one is a level to itself. Where any is `observed` as a count or
    a limit, `y` has the link of its rate or share, which may be infinite, or the limit.
    """

    sites: Integers
    rows: Rows
    data: dict[str, Any]
    has: dict[str, Flags]
    y: Floats
    observed: Observations | None = None

    @classmethod
    def of(cls, ds: xr.Dataset, state: State) -> Self | None:
        """Those that have a place on a fitted ground, and are not in `exclude`."""
        return once(ds, "incomplete", lambda: cls._found(ds, state))

    @property
    def responding(self) -> Integers:
        """The positions among these of the sites with a response."""
        return np.flatnonzero(~np.isnan(self.y))

    def beside(self, fitted: Rows) -> Rows:
        """These fitted sites, and then those on the same grounds that have a response."""
        rows = self.rows.take(self.responding)
        return fitted.followed_by(
            rows.take(np.isin(rows.column("ground"), fitted.column("ground")))
        )

    @classmethod
    def _found(cls, ds: xr.Dataset, state: State) -> Self | None:
        sample, fitted = state.sample, state.fitted
        if sample.used.all() or not (sample.formula.covariates or sample.groupings):
            return None
        columns = {k: column_values(ds.variables[v], k) for k, v in sample.variables.items()}
        points = np.column_stack([ds["x"], ds["y"]]).astype(float)
        wanted = np.logical_or.reduce([is_missing(values) for values in columns.values()])
        wanted &= ~np.isin(ds["site"].to_numpy(), list(state.options.exclude))
        wanted &= np.isfinite(points).all(axis=1)
        ground = sample.grounds.codes(columns, len(points)) if sample.grounds else None
        sites = np.flatnonzero(wanted if ground is None else wanted & (ground >= 0))
        if not sites.size:
            return None
        own, data = sample.field.rows, {name: values[sites] for name, values in columns.items()}
        levels = tuple(_codes(each, data, len(sites)) for each in sample.groupings)
        rows = own.targets(points[sites], levels, None if ground is None else ground[sites])
        y, observed = _recorded(ds, state, sites, data)
        rows = _with_known_errors(ds, state, sites, y, replace(rows, spread=None))
        if rows.cells is not None and not fitted.covariance.is_defined_at(rows):
            y[~np.isclose(rows.cells, np.rint(rows.cells)).all(axis=1)] = np.nan
        if not state.options.counts:
            y[_copies(own, sample.field.measured, rows, y)] = np.nan
        if isinstance(fitted, Response):
            # `Update` takes the map's errors to be those of one response's own sites.
            y[:] = np.nan
        if fitted.field.power is not None:
            y = boxcox.forward(np.where(y > 0, y, np.nan), fitted.field.power)
            observed = observed and replace(observed, values=y)

        nearest = scipy.spatial.KDTree(own.places).query(rows.places)[1]
        has = {name: ~is_missing(data[name]) for name in sample.formula.covariates}
        for name in has:
            if (marks := known_censoring(ds, sample.variables[name])) is not None:
                has[name] &= marks[sites] == 0

        def fill() -> None:
            for name, known in has.items():
                data[name] = np.where(known, data[name], sample.data[name][nearest])

        fill()
        for factor in sample.design.factors:
            y[wrong := ~_is_defined(factor, data)] = np.nan
            for name in factor.expression.columns.values():
                has[name] = has[name] & ~wrong
        # A term may still be undefined for a mixture of the site's values and its neighbour's.
        fill()
        for factor in sample.design.factors:
            y[wrong := ~_is_defined(factor, data)] = np.nan
            has = {name: known & ~wrong for name, known in has.items()}
        fill()
        y[~sample.design.estimable(data, len(sites), str)] = np.nan
        return cls(sites, rows, data, has, y, observed)

    def informing(self, state: State, names: list[str]) -> Integers:
        """The positions of the sites that have all these covariates, and are no copies."""
        found = np.logical_and.reduce([self.has[name] for name in names])
        own, data = state.sample.field.rows, state.sample.data
        copied = [
            _copies(own, data[name], self.rows.take(found), self.data[name][found])
            for name in names
        ]
        sites: Integers = np.flatnonzero(found)[~np.logical_and.reduce(copied)]
        return sites


def drawn_sites(ds: xr.Dataset) -> tuple[Flags, Integers, Floats]:
    """Which sites' responses the map rests on; and each site's ground, and its modelled response.

    That response is given for the incomplete ones alone.
    """
    drawn, stored = mapped_sites(ds).copy(), record.read(ds, "predict") or {}
    ground, y = np.zeros(len(drawn), int), np.full(len(drawn), np.nan)
    if "incomplete" in (stored.get("interpolation") or {}):
        state = State.of(ds)
        if incomplete := Incomplete.of(ds, state):
            ground[state.sample.used] = state.sample.field.rows.column("ground")
            ground[incomplete.sites] = incomplete.rows.column("ground")
            y[incomplete.sites] = incomplete.y
            y[~np.isin(ground, ground[drawn])] = np.nan
    return drawn | ~np.isnan(y), ground, y


def limit_sides(ds: xr.Dataset) -> Integers:
    """At each site, −1 where the response's true value is below its own, 1 above, and else 0."""
    sides = np.zeros(ds.sizes["site"], int)
    if not is_latent(ds):
        return sides
    state = State.of(ds)
    if isinstance(fitted := state.fitted.field.observed, Censored):
        sides[state.sample.used] = fitted.marks
        if (more := Incomplete.of(ds, state)) and more.observed:
            sides[more.sites[more.responding]] = more.observed.sides[more.responding]
    return sides * int(OwnUnits.of(ds, state).transform.sign)


def _recorded(
    ds: xr.Dataset, state: State, sites: Integers, data: Mapping[str, Any]
) -> tuple[Floats, Observations | None]:
    """The formula's left side where it can be used, and the rows as counts or limits if they are.

    They are read together with the fitted rows, so that both have the same levels and checks.
    """
    sample, observing = state.sample, state.options.layout.observing
    formula, nothing = sample.formula, np.full(len(sites), np.nan)
    y = nothing.copy() if observing.counts else _numbers(formula.response, sample.data, data)
    if not (observing.counts or observing.inputs(ds, formula)):
        return y, None
    inputs = variables_of(ds, [formula.response, *formula.offsets])
    columns = {name: column_values(ds.variables[key], name) for name, key in inputs.items()}
    usable = ~np.logical_or.reduce([is_missing(values)[sites] for values in columns.values()])
    usable &= observing.counts | ~np.isnan(y)
    used = sample.used.copy()
    used[sites[usable]] = True
    try:
        own = {name: values[used] for name, values in columns.items()}
        observed = observing.observations(ds, replace(formula, factors=()), own, used, str)
    except GeoxrError:
        # A row that a fit would refuse must not cost the user the map.
        return nothing, None
    if observed is None:
        return y, None
    observed = observed.take(np.where(usable, np.cumsum(used)[sites] - 1, 0))
    if isinstance(observed, Counts):
        with np.errstate(divide="ignore"):
            link = OwnUnits.of(ds, state).transform.forward(observed.values / observed.sizes)
        y = np.where(usable, link, np.nan)
    return y, observed


def _with_known_errors(
    ds: xr.Dataset, state: State, sites: Integers, y: Floats, rows: Rows
) -> Rows:
    """The rows with any known errors. Where one is lacking, `y` becomes NaN."""
    if error := state.options.layout.error(ds):
        own = {k: column_values(ds.variables[v], k) for k, v in variables_of(ds, [error]).items()}
        fitted, here = ({k: v[at] for k, v in own.items()} for at in (state.sample.used, sites))
        sd = _numbers(error, fitted, here)
        y[~(sd >= 0)] = np.nan
        rows = replace(rows, known=sd**2, measured=y)
    return rows


def _numbers(expression: Expression, fitted: Mapping[str, Any], data: Mapping[str, Any]) -> Floats:
    """An expression with what it learns at the fitted sites, and NaN where it is not finite."""
    learnt: dict[int, Any] = {}
    expression.evaluate(fitted, learnt)
    with np.errstate(all="ignore"):
        values = np.asarray(expression.evaluate(data, learnt), dtype=float).ravel()
    gaps = [is_missing(data[name]) for name in expression.columns.values()]
    return np.where(np.isfinite(values) & ~np.logical_or.reduce(gaps), values, np.nan)


def _is_defined(factor: Factor, data: Mapping[str, Any]) -> Flags:
    """Where a term is finite, or has a level that the fit has seen."""
    count = len(next(iter(data.values())))
    with np.errstate(all="ignore"):
        values = np.asarray(factor.expression.evaluate(data, factor.learnt))
    if factor.levels:
        codes, distinct = pd.factorize(values.ravel(), use_na_sentinel=False)
        return np.asarray(pd.Index(level_names(distinct)).isin(factor.levels)[codes])
    finite = np.isfinite(values.astype(float))
    return np.broadcast_to(finite.all(axis=1) if finite.ndim > 1 else finite, count)


def _codes(grouping: Grouping, data: Mapping[str, Any], count: int) -> Integers:
    codes, columns = grouping.codes(data, count), [data[name] for name in grouping.term.columns]
    if (new := codes < 0).any():
        absent = np.logical_or.reduce([is_missing(values) for values in columns])
        keys = [np.where(absent, np.arange(count), -1), *columns]
        numbers = pd.MultiIndex.from_arrays([key[new] for key in keys]).factorize()[0]
        codes = codes.copy()
        codes[new] = len(grouping.levels) + numbers
    return codes


def _copies(fitted: Rows, known: Any, rows: Rows, values: Any) -> Flags:
    """Which rows repeat both the place and the value of a fitted site, or of an earlier row."""
    table = pd.DataFrame(np.vstack([fitted.places, rows.places]))
    table["value"] = np.concatenate([known, values])
    return np.asarray(table.duplicated().to_numpy()[len(fitted) :])
