"""Covariates that are interpolated from the sites, and the error that this puts into a map.

The part of the trend that they give, h, is known at the sites, so it can be kriged like any field.
Its kriging variance holds the errors of all of them at once, with their correlations, their
transforms and the effects of a factor's levels. A map uses h of the interpolated covariates, which
is not quite the kriged h; the square of that difference adds to the error.

All are interpolated within a place's ground, whose own mean is a random effect.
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
    """

    state: State
    fits: dict[str, Fitted | None]
    trend: "Trend"
    share: Fitted | None
    scale: float = 1.0

    @classmethod
    def of(
        cls,
        state: State,
        names: Collection[str],
        held: Mapping[str, Any],
        stored: Mapping[str, Any] | None = None,
    ) -> Self:
        """Fit the models, or take them from an earlier `record`."""
        sample, stored = state.sample, stored or {}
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
        h = trend(sample.data) if names else np.zeros(1)
        with tridiagonal.keeping({}):
            fits = dict.fromkeys(names) | {
                name: _kriging(state, sample.data[name], known.get(name)) for name in numeric
            }
            if not (names and _spread(state, h) > 1e-9 * np.ptp(state.fitted.field.y)):
                return cls(state, fits, trend, None)
            self = cls(state, fits, trend, _kriging(state, h, stored.get("share")))
        if stored:
            return replace(self, scale=stored["scale"])
        return self._weighed(
            Folds.of(sample.field.rows.places, scored=sampled(sample.field.n, MOST_SCORED))
        )

    @classmethod
    def of_map(cls, prediction: Prediction) -> Self:
        """The models that a stored prediction used."""
        names, stored = list(prediction.columns(INTERPOLATED)), prediction.stored
        return cls.of(prediction.state, names, prediction.held, stored.get("interpolation"))

    @property
    def record(self) -> dict[str, Any]:
        def values(fit: Fitted | None) -> list[float | None] | None:
            # JSON has no NaN, which is the range of a pure nugget.
            own = fit.covariance.values.tolist() if fit else []
            return [None if np.isnan(value) else value for value in own] or None

        covariances = {name: values(fit) for name, fit in self.fits.items()}
        return {"covariances": covariances, "share": values(self.share), "scale": self.scale}

    def interpolators(self, targets: int) -> dict[str, Interpolator]:
        """For each covariate, the function that gives its values anywhere in the field."""
        sample, found = self.state.sample, dict[str, Interpolator]()
        for name, fit in self.fits.items():
            values = sample.data[name]
            if fit is None:
                found[name] = _Nearest(sample.field.rows, values)
            else:
                found[name] = _Kriged(_Ordinary.of(fit, targets), values.min(), values.max())
        return found

    def error(self, targets: int) -> "CovariateError | None":
        """The function that gives the error anywhere, if there is one."""
        if self.share is None:
            return None
        return CovariateError(_Ordinary.of(self.share, targets), self.trend, self.scale)

    def left_out(self, folds: Folds) -> tuple[dict[str, Any], Floats]:
        """The scored sites' data as a map would have them, and the variance that this adds."""
        data, (_, variance, difference) = self._left_out(folds)
        return data, self.scale * (variance + difference**2)

    def _left_out(self, folds: Folds) -> tuple[dict[str, Any], Floats]:
        """The data, and h's kriging error, its variance, and the kriged h less the map's."""
        measured, sites = self.state.sample.data, folds.scored
        data = {name: values[sites] for name, values in measured.items()}
        for name, fit in self.fits.items():
            values = measured[name]
            if fit is None:
                data[name] = values[folds.nearest_kept(1)[:, 0]]
            else:
                kriged = values[sites] - np.nan_to_num(held_out(fit, folds)[0])
                data[name] = np.clip(kriged, values.min(), values.max())
        if self.share is None:
            return data, np.zeros((3, len(sites)))
        error, variance = held_out(self.share, folds)
        return data, np.array(
            [error, variance, self.share.field.y[sites] - error - self.trend(data)]
        )

    def _weighed(self, folds: Folds) -> Self:
        error, _, difference = self._left_out(folds)[1]
        whole, kriged, apart = (np.mean(v**2) for v in (error + difference, error, difference))
        scale = float(whole / (kriged + apart)) if kriged + apart else 1.0
        return replace(self, scale=max(scale, _LEAST_SCALE))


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


def _is_level(state: State, name: str) -> bool:
    values = state.sample.data[name]
    factor = values.dtype.kind == "O" or name in state.sample.design.categorical
    return factor or not _spread(state, values)


def _spread(state: State, values: Floats) -> float:
    """The widest span of the values within a ground."""
    return max(float(np.ptp(values[own])) for own in state.sample.field.rows.by_ground.values())


def _kriging(state: State, values: Floats, covariance: Any) -> Fitted:
    own, solver = state.sample.field, state.fitted.solver
    # The response's known errors are no part of another measurement.
    rows, model = replace(own.rows, known=None, measured=None).on_lattices(()), _MODEL
    if rows.ground is not None:
        rows, model = replace(rows, levels=(rows.ground,)), _WITH_GROUNDS
    if rows.ground is not None or own.rows.lattices:
        solver = solver_for(rows, solver.neighbors)
    field = Field.of(rows, np.ones((own.n, 1)), values, own.extent)
    if covariance is None:
        return estimate_roughly(field, model, solver)
    return Fitted(field, model, solver, model.covariance({}).at(np.array(covariance, dtype=float)))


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
