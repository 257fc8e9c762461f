"""Covariates that are interpolated from the sites, and the error that this puts into a map.

The part of the trend that they give, h, is known at the sites, so it can be kriged like any field.
Its kriging variance holds the errors of all of them at once, with their correlations, their
transforms and the effects of a factor's levels. A map uses h of the interpolated covariates, which
is not quite the kriged h; the square of that difference adds to the error.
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
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.formula.design import Design
from geoxr.results.prediction import INTERPOLATED, Prediction
from geoxr.results.state import State

Interpolator = Callable[[Floats], Any]
# The errors at this many left-out sites give the size of the error well enough.
MOST_SCORED = 5000
# Left-out sites can all miss the few places, such as a soil's edge, where the error is.
_LEAST_SCALE = 0.25
_MODEL = Model(Matern(0.5))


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
            if not np.ptp(h) > 1e-9 * np.ptp(state.fitted.field.y):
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
                found[name] = _Nearest(scipy.spatial.KDTree(sample.field.points), values)
            else:
                found[name] = _Kriged(Predictor.of(fit, targets), values.min(), values.max())
        return found

    def error(self, targets: int) -> "CovariateError | None":
        """The function that gives the error anywhere, if there is one."""
        if self.share is None:
            return None
        return CovariateError(Predictor.of(self.share, targets), self.trend, self.scale)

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

    predictor: Predictor
    trend: Trend
    scale: float

    def __call__(self, targets: Floats, data: Mapping[str, Any]) -> Floats:
        """The sd of the error's random part, and its part that has one sign, (2, target)."""
        kriged, sd, _ = self.predictor(targets, np.ones((len(targets), 1)))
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
    return values.dtype.kind == "O" or name in state.sample.design.categorical or not np.ptp(values)


def _kriging(state: State, values: Floats, covariance: Any) -> Fitted:
    own, solver = state.sample.field, state.fitted.solver
    field = Field.of(own.rows, np.ones((own.n, 1)), values, own.extent)
    if covariance is None:
        return estimate_roughly(field, _MODEL, solver)
    known = _MODEL.covariance({}).at(np.array(covariance, dtype=float))
    return Fitted(field, _MODEL, solver, known)


@dataclass(frozen=True, eq=False)
class _Nearest:
    tree: Any
    values: Any

    def __call__(self, targets: Floats) -> Any:
        return self.values[self.tree.query(targets)[1]]


@dataclass(frozen=True, eq=False)
class _Kriged:
    """Ordinary kriging, kept within the measured values so that a log or a root stays defined."""

    predictor: Predictor
    lowest: float
    highest: float

    def __call__(self, targets: Floats) -> Floats:
        mean = self.predictor(targets, np.ones((len(targets), 1)))[0]
        kept: Floats = np.clip(mean, self.lowest, self.highest)
        return kept
