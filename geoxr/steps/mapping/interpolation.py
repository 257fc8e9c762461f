"""Covariates that are interpolated from the sites, and the error that this puts into a map.

The part of the trend that they give, h, is known at the sites, so it can be kriged like any field.
Its kriging variance holds the errors of all of them at once, with their correlations, their
transforms and the effects of a factor's levels. A map uses h of the interpolated covariates, which
is not quite the kriged h; the square of that difference adds to the error.

All are interpolated within a place's ground, whose own mean is a random effect. Each uses every
site that has it, and h those that have them all. Sites are numbered with the fitted ones first, and
then the incomplete ones.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from geoxr.core.estimation import tridiagonal
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.fitting import estimate_roughly
from geoxr.core.holdout.errors import held_out
from geoxr.core.holdout.folds import Folds, sampled
from geoxr.core.holdout.subsets import among, scoring
from geoxr.core.kriging import Predictor
from geoxr.core.model.correlation import Matern
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import level_variance
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.runtime.lazy import lazy
from geoxr.core.simulation.targets import ground_levels
from geoxr.core.solvers.choice import solver_for
from geoxr.formula.design import Design
from geoxr.results.incomplete import Incomplete
from geoxr.results.prediction import INTERPOLATED, Prediction
from geoxr.results.state import State

# Gives a covariate at points, each on its ground.
Interpolator = Callable[[Floats, Integers | None], Any]
# The errors at this many left-out sites give the size of the error well enough.
MOST_SCORED = 5000
# Left-out sites can all miss the few places, such as a soil's edge, where the error is.
_LEAST_SCALE = 0.25
_MODEL = Model(Matern(0.5))
_WITH_GROUNDS = replace(_MODEL, others=(level_variance("ground"),))


@dataclass(frozen=True, eq=False)
class Interpolation:
    """`fits` has each covariate's own model, or None for one that takes its nearest site's value.

    The error's variance is `scale` times the sum of the kriging variance of h, whose model is
    `share`, and the squared difference. `scale` matches it to the errors at left-out sites.
    `at_sites` has the covariates that the map is given or holds, but a site with a response lacks.
    """

    state: State
    fits: dict[str, Fitted | None]
    trend: "Trend"
    share: Fitted | None
    scale: float = 1.0
    incomplete: Incomplete | None = None
    at_sites: "Interpolation | None" = None

    @classmethod
    def of(
        cls,
        state: State,
        names: Collection[str],
        held: Mapping[str, Any],
        stored: Mapping[str, Any] | None = None,
        incomplete: Incomplete | None = None,
    ) -> Self:
        """Fit the models, or take them from an earlier `record`."""
        # An earlier release mapped from the complete rows alone.
        if incomplete is None or (stored and "incomplete" not in stored):
            return cls._of(state, names, held, stored or {}, None)
        self, some = cls._of(state, names, held, stored or {}, incomplete), incomplete.responding
        lacked = [k for k, has in incomplete.has.items() if k not in names and not has[some].all()]
        if not lacked:
            return self
        known = (stored or {}).get("at_sites", {})
        return replace(self, at_sites=cls._of(state, lacked, {}, known, incomplete))

    @classmethod
    def _of(
        cls,
        state: State,
        names: Collection[str],
        held: Mapping[str, Any],
        stored: Mapping[str, Any],
        incomplete: Incomplete | None,
    ) -> Self:
        sample = state.sample
        numeric = [name for name in names if not _is_level(state, name)]
        known = stored.get("covariances", {})
        middle = sample.field.n // 2
        usual = {name: np.sort(sample.data[name])[middle] for name in names}
        if names and sample.design.aliasing:
            # Medians may make a combination that no site has.
            at = sample.design.estimable(
                sample.data | constants(held, sample.field.n), sample.field.n, str
            ).argmax()
            usual = {name: sample.data[name][at] for name in names}
        trend = Trend(sample.design, state.fitted.estimate[: sample.field.p], dict(held), usual)
        self = cls(state, dict.fromkeys(names), trend, None, incomplete=incomplete)
        h = trend(sample.data) if names else np.zeros(1)
        with tridiagonal.keeping({}):
            for name in numeric:
                sites = self.sites_of(name)
                self.fits[name] = self._kriging(sites, self.data[name][sites], known.get(name))
            if not (names and _spread(state, h) > 1e-9 * np.ptp(state.fitted.field.y)):
                return self
            sites = self.sites_of(*names)
            h = trend({name: values[sites] for name, values in self.data.items()})
            self = replace(self, share=self._kriging(sites, h, stored.get("share")))
        if stored:
            return replace(self, scale=stored["scale"])
        return self._weighed(self.folds(None, None, sampled(sample.field.n, MOST_SCORED)))

    @classmethod
    def of_map(cls, prediction: Prediction) -> Self:
        """The models that a stored prediction used."""
        names, stored = list(prediction.columns(INTERPOLATED)), prediction.stored
        state, known = prediction.state, stored.get("interpolation")
        incomplete = Incomplete.of(prediction.ds, state) if known else None
        return cls.of(state, names, prediction.held, known, incomplete)

    @lazy
    def rows(self) -> Rows:
        """All the sites."""
        rows = self.state.sample.field.rows
        return rows.followed_by(self.incomplete.rows) if self.incomplete else rows

    @lazy
    def data(self) -> dict[str, Any]:
        """The formula's columns at all the sites."""
        data, more = self.state.sample.data, self.incomplete
        return {k: np.concatenate([data[k], v]) for k, v in more.data.items()} if more else data

    def folds(
        self,
        groups: Integers | None,
        buffer: float | None,
        scored: Integers | None = None,
    ) -> Folds:
        """Folds of all the sites. An incomplete one is in the group of its nearest fitted one."""
        fitted, places = self.state.sample.field.rows.places, self.rows.places
        scored = np.arange(len(fitted)) if scored is None else scored
        if groups is None or self.incomplete is None:
            return Folds.of(places, groups, buffer, scored)
        nearest = scipy.spatial.KDTree(fitted).query(places[len(fitted) :])[1]
        every = Folds.of(places, np.append(groups, groups[nearest]), buffer)
        return scoring(every, np.isin(every.scored, scored))

    def sites_of(self, *names: str) -> Integers:
        """The sites that have all these covariates."""
        count = self.state.sample.field.n
        if self.incomplete is None:
            return np.arange(count)
        return np.append(np.arange(count), count + self.incomplete.informing(self.state, [*names]))

    @property
    def record(self) -> dict[str, Any]:
        def values(fit: Fitted | None) -> list[float | None] | None:
            # JSON has no NaN, which is the range of a pure nugget.
            own = fit.covariance.values.tolist() if fit else []
            return [None if np.isnan(value) else value for value in own] or None

        covariances = {name: values(fit) for name, fit in self.fits.items()}
        found: dict[str, Any] = {"covariances": covariances, "share": values(self.share)}
        found["scale"] = self.scale
        if self.incomplete:
            some, has = self.incomplete.responding, self.incomplete.has
            others = {site for name in self.fits for site in self.sites_of(name).tolist()}
            others -= {*range(count := self.state.sample.field.n), *(count + some).tolist()}
            found["incomplete"] = {
                "responses": len(some),
                "lacking": [name for name in has if not has[name][some].all()],
                "others": len(others),
            }
        return found | ({"at_sites": self.at_sites.record} if self.at_sites else {})

    def interpolators(self, targets: int) -> dict[str, Interpolator]:
        """For each covariate, the function that gives its values anywhere in the field."""
        found = dict[str, Interpolator]()
        for name, fit in self.fits.items():
            sites = self.sites_of(name)
            values = self.data[name][sites]
            if fit is None:
                found[name] = _Nearest(self.rows.take(sites), values)
            else:
                found[name] = _Kriged(_Ordinary.of(fit, targets), values.min(), values.max())
        return found

    def error(self, targets: int) -> "CovariateError | None":
        """The function that gives the error anywhere, if there is one."""
        if self.share is None:
            return None
        return CovariateError(_Ordinary.of(self.share, targets), self.trend, self.scale)

    def left_out(self, folds: Folds) -> tuple[dict[str, Any], Floats]:
        """The scored sites' data as a map would have them, and the variance that this adds.

        `folds` are of all the sites, and score only fitted ones.
        """
        data, (_, variance, difference) = self._left_out(folds)
        return data, self.scale * (variance + difference**2)

    def _left_out(self, folds: Folds) -> tuple[dict[str, Any], Floats]:
        """The data, and h's kriging error, its variance, and the kriged h less the map's."""
        measured, sites = self.state.sample.data, folds.scored
        data = {name: values[sites] for name, values in measured.items()}
        for name, fit in self.fits.items():
            known = self.sites_of(name)
            values, own = self.data[name][known], among(folds, known)
            if fit is None:
                data[name] = values[own.nearest_kept(1)[:, 0]]
            else:
                kriged = values[sites] - np.nan_to_num(held_out(fit, own)[0])
                data[name] = np.clip(kriged, values.min(), values.max())
        if self.share is None:
            return data, np.zeros((3, len(sites)))
        error, variance = held_out(self.share, among(folds, self.sites_of(*self.fits)))
        return data, np.array(
            [error, variance, self.share.field.y[sites] - error - self.trend(data)]
        )

    def _weighed(self, folds: Folds) -> Self:
        error, _, difference = self._left_out(folds)[1]
        whole, kriged, apart = (np.mean(v**2) for v in (error + difference, error, difference))
        scale = float(whole / (kriged + apart)) if kriged + apart else 1.0
        return replace(self, scale=max(scale, _LEAST_SCALE))

    def _kriging(self, sites: Integers, values: Floats, covariance: Any) -> Fitted:
        own, solver = self.state.sample.field, self.state.fitted.solver
        more = len(sites) > own.n
        rows, model = replace(self.rows.take(sites), levels=()) if more else own.rows, _MODEL
        # The response's known errors are no part of another measurement.
        rows = replace(rows, known=None, measured=None, working=None).on_lattices(())
        if rows.ground is not None:
            rows, model = replace(rows, levels=(rows.ground,)), _WITH_GROUNDS
        if more or rows.ground is not None or own.rows.lattices or own.observed:
            solver = solver_for(rows, neighbors_for(self.state, len(rows)))
        field = Field.of(rows, np.ones((len(rows), 1)), values, None if more else own.extent)
        if covariance is None:
            return estimate_roughly(field, model, solver)
        return Fitted(field, model, solver, model.covariance({}).at(np.array(covariance, float)))


@dataclass(frozen=True, eq=False)
class Trend:
    """h: the trend, less what it would be with the interpolated covariates at `usual` values.

    It is 0 where that difference is not estimable.
    """

    design: Design
    coefficients: Floats
    held: dict[str, Any]
    usual: dict[str, Any]

    def __call__(self, data: Mapping[str, Any]) -> Floats:
        rows = len(data[next(iter(self.usual))])
        data = {**data, **constants(self.held, rows)}
        own, usual = (
            self.design.whole.matrix(each, rows, lambda _: "a place with interpolated covariates")
            for each in (data, data | constants(self.usual, rows))
        )
        change = own - usual
        if aliasing := self.design.aliasing:
            change = change[:, aliasing.null.kept] * aliasing.null.estimable(change)[:, None]
        h: Floats = change @ self.coefficients
        return h


@dataclass(frozen=True, eq=False)
class CovariateError:
    """See `Interpolation`. It can be sent to a dask worker."""

    predictor: "_Ordinary"
    trend: Trend
    scale: float

    def __call__(self, targets: Floats, ground: Integers | None, data: Mapping[str, Any]) -> Floats:
        """The sd of the error's random part, and its part that has one sign, (2, target)."""
        kriged, sd, _ = self.predictor(targets, ground)
        parts: Floats = self.scale**0.5 * np.array([sd, kriged - self.trend(data)])
        return parts


def constants(values: Mapping[str, Any], shape: Any) -> dict[str, Any]:
    """Each value as a column that takes no memory."""
    return {
        name: np.broadcast_to(np.array(value, object if isinstance(value, str) else float), shape)
        for name, value in values.items()
    }


def neighbors_for(state: State, sites: int) -> int | None:
    """Vecchia's m for a model of the fit's sites and perhaps more, or None for the exact solver."""
    if (own := state.fitted.solver.neighbors) or sites == state.sample.field.n:
        return own
    return replace(state.options, neighbors="auto").neighbor_count(sites)


def _is_level(state: State, name: str) -> bool:
    values = state.sample.data[name]
    factor = values.dtype.kind == "O" or name in state.sample.design.categorical
    return factor or not _spread(state, values)


def _spread(state: State, values: Floats) -> float:
    """The widest span of the values within a ground."""
    return max(float(np.ptp(values[own])) for own in state.sample.field.rows.by_ground.values())


@dataclass(frozen=True, eq=False)
class _Ordinary:
    """The `Predictor` of a model from `_kriging`, which has this many `grounds`."""

    predictor: Predictor
    grounds: int

    @classmethod
    def of(cls, fitted: Fitted, targets: int) -> Self:
        return cls(Predictor.of(fitted, targets), len(fitted.field.rows.by_ground))

    def __call__(self, targets: Floats, ground: Integers | None) -> Floats:
        levels = ground_levels(self.grounds, ground)
        return self.predictor(targets, np.ones((len(targets), 1)), levels, ground)


@dataclass(frozen=True, eq=False)
class _Nearest:
    """The value of the nearest site on a place's ground, or on any if that has none."""

    sites: Rows
    values: Any

    @lazy
    def _trees(self) -> dict[int, Any]:
        return {}

    def __call__(self, targets: Floats, ground: Integers | None) -> Any:
        found = np.empty(len(targets), self.values.dtype)
        for number, rows in Rows(targets, ground=ground).by_ground.items():
            own = self.sites.by_ground.get(number, slice(None))
            if number not in self._trees:
                self._trees[number] = scipy.spatial.KDTree(self.sites.points[own])
            found[rows] = self.values[own][self._trees[number].query(targets[rows])[1]]
        return found


@dataclass(frozen=True, eq=False)
class _Kriged:
    """Ordinary kriging, kept within the measured values so that a log or a root stays defined."""

    predictor: _Ordinary
    lowest: float
    highest: float

    def __call__(self, targets: Floats, ground: Integers | None) -> Floats:
        mean = self.predictor(targets, ground)[0]
        kept: Floats = np.clip(mean, self.lowest, self.highest)
        return kept
