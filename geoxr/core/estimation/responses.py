"""Correlated responses: their fit as a whole, and each one's part of it.

See "Correlated responses" in `docs/methods.md`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member, Pool, spans
from geoxr.core.model.coregionalization import JointCovariance, JointModel, joint_field
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.lattice import Lattice
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.choice import solver_for
from geoxr.errors import refusal

# A term with less than this share of a response's variance has vanished from it. The loadings are
# its root, so they approach 0 without arriving.
_VANISHED = 1e-5
# Information that is added to each loading, whose size is about 1, so that a direction which the
# data leave free, such as a rotation, has a finite variance.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Together:
    """What rebuilds the whole fit from its responses' fields, and its scores."""

    scales: list[float]
    rank: int
    values: list[float]
    loglik: float
    parameter_count: int

    @classmethod
    def of(cls, whole: Fitted, alone: Sequence[Fitted]) -> Self:
        model, powers = whole.model, 0.0
        assert isinstance(model, JointModel)
        for own in (each.field for each in alone):
            powers += own.log_gain * likelihood.degrees(model, own.n, own.p)
        values = whole.covariance.values.tolist()
        count = whole.parameter_count + sum(each.model.estimates(POWER) for each in alone)
        return cls(list(model.scales), model.rank, values, whole.loglik + powers, count)


@dataclass(frozen=True, eq=False)
class Predicted:
    """One response's signal, `effects` and `weights`, given all the responses' data."""

    signal: Floats
    effects: Floats
    weights: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Response(Member):
    """One response with its own covariance, and the coefficients that the whole fit gives it.

    Its log-likelihood, AIC and BIC are its share of the whole's, by its sites. Whatever is
    predicted or tested needs the whole. `pool.gain` is its own signal's. Only a new fit has
    `predicted`, which its variables then keep.
    """

    together: Together
    coefficients: Floats
    predicted: Predicted | None = None

    @property
    def effects(self) -> Floats:
        return self.predicted.effects if self.predicted else super().effects

    @property
    def weights(self) -> Floats:
        return self.predicted.weights if self.predicted else super().weights

    @lazy
    def gamma(self) -> Floats:
        gamma: Floats = self.field.triangle @ self.coefficients - self.field.offset
        return gamma

    @property
    def loglik(self) -> float:
        return self.together.loglik * self.field.n / self.pool.sites

    @property
    def _share_of_parameters(self) -> float:
        return self.together.parameter_count * self.field.n / self.pool.sites

    def by_reml(self) -> Self:
        raise refusal("correlated.needs_the_others")


def together(fields: Sequence[Field], samples: Sequence[Integers]) -> Field:
    """The responses' fields as one. If they lie on grids of plots, it has one for them all."""
    field = joint_field(fields, samples)
    if not field.rows.lattices:
        return field
    found = [Lattice.of(field.points[own]) for own in field.rows.by_ground.values()]
    if None in found:
        raise refusal("ground.off_grid", level=None)
    return replace(field, rows=field.rows.on_lattices(tuple(filter(None, found))))


def rejoined(responses: Sequence[Response], samples: Sequence[Integers]) -> Fitted:
    """The whole fit again. `samples` numbers each response's sites alike."""
    first, field = responses[0], together([each.field for each in responses], samples)
    model = JointModel.of(first.model, first.together.scales, first.together.rank)
    # A response with few sites has fewer neighbours than were asked for.
    neighbors = max(each.solver.neighbors or 0 for each in responses) or None
    solver = solver_for(field.rows, neighbors, first.solver.metric)
    return Fitted(field, model, solver, model.covariance({}).at(first.together.values))


def responses_of(whole: Fitted, alone: Sequence[Fitted], *, observed: bool) -> list[Response]:
    """Each response's part of the whole fit. `alone` has their own fits, with the same model."""
    model, fields = whole.model, [each.field for each in alone]
    assert isinstance(model, JointModel)
    trend, spread = _uncertainty(whole, observed=observed)
    scores, estimate, found = Together.of(whole, alone), whole.estimate, []
    signal, weights = _signal(whole), whole.weights
    effects = whole.effects if whole.field.rows.levels else np.empty((2, 0))
    starts, terms = whole.posterior.effects.starts, len(model.plain.sum.random)
    for number, (own, (rows, columns)) in enumerate(zip(alone, spans(fields), strict=True)):
        fit = marginal_of(whole, number, own.with_rows_of(whole, rows))
        slopes = marginal_slopes(whole, number, own)
        uncertainty = _side_by_side(
            trend[columns, columns], slopes @ spread @ slopes.T, fit.informed
        )
        for at in np.flatnonzero(fit.free & ~fit.informed):
            uncertainty[at, fit.informed] = uncertainty[fit.informed, at] = 0.0
            uncertainty[at, at] = own.power_variance
        levels = slice(starts[number * terms], starts[(number + 1) * terms])
        pool = Pool(len(alone), whole.field.n, own.gain, np.empty(0), np.empty(0))
        given = fit.field, fit.model, fit.solver, fit.covariance, None, whole.converged
        found.append(
            Response(
                *given,
                pool=pool,
                uncertainty=uncertainty,
                together=scores,
                coefficients=estimate[columns],
                predicted=Predicted(signal[rows], effects[:, levels], weights[rows]),
            )
        )
    return found


def marginal_of(whole: Fitted, number: int, like: Fitted) -> Fitted:
    """One response at its own covariance. `like` has its field, plain model and Box–Cox power."""
    assert isinstance(whole.model, JointModel)
    field, marginal = like.field, whole.model.marginal(whole.covariance, number)
    total = marginal.nugget + marginal.partial_sill
    faded = (each for each in marginal.parameters if each.scale == "variance")
    values = {each: 0.0 for each in faded if marginal[each] < _VANISHED * total}
    values = {**marginal.by_parameter, **values, POWER: like.covariance[POWER]}
    if like.model.forbids_signal:
        values |= {each: math.nan for each in marginal.parameters if each.shapes}
    count = whole.solver.neighbors and min(whole.solver.neighbors, field.n - 1)
    alike = like.solver.neighbors == count and like.solver.metric == whole.solver.metric
    return Fitted(
        replace(field, extent=whole.field.extent),
        like.model,
        like.solver if alike else solver_for(field.rows, count, whole.solver.metric),
        like.model.covariance(values),
    )


def marginal_slopes(whole: Fitted, number: int, like: Fitted) -> Floats:
    """The derivatives of `marginal_of`'s values in the whole's parameters, on their scales."""
    model = whole.model
    assert isinstance(model, JointModel)
    slopes = np.zeros((len(like.model.parameters), len(model.parameters)))
    places = [like.model.sum.index[each] for each in model.plain.parameters]
    slopes[places] = model.marginal_slopes(whole.covariance, number)
    return slopes


def loading_ridge(covariance: Covariance) -> Floats:
    """The information to add for each parameter, which is none but for loadings."""
    return np.array([_RIDGE * (each.scale == "loading") for each in covariance.parameters])


def _signal(whole: Fitted) -> Floats:
    """The signal predicted at each row: what the fixed and random terms leave, less the noise."""
    covariance, rows, left = whole.covariance, whole.field.rows, whole.posterior.residual
    assert isinstance(covariance, JointCovariance)
    solved, nugget = whole.factor.spatial.solve(left[:, None])[:, 0], covariance.matrices[0]
    by_sample = np.zeros((rows.column("sample").max() + 1, len(nugget)))
    by_sample[rows.sample, rows.response] = solved
    noise = (by_sample @ nugget)[rows.sample, rows.response] + covariance.diagonal(rows) * solved
    signal: Floats = left - noise
    return signal


def _uncertainty(whole: Fitted, *, observed: bool) -> tuple[Floats, Floats]:
    """The covariance of all the coefficients, and that of the parameters on their scales."""
    jet, p, free = whole.jet(second=observed), whole.field.p, whole.informed
    hessian = likelihood.derivatives(whole.family, jet, reml=whole.model.reml)[1]
    information = (
        -hessian
        if observed and hessian is not None
        else likelihood.expected_information(whole.family, jet)
    )
    information[p:, p:] += np.diag(loading_ridge(whole.covariance))
    # The range of a structure that has vanished from every response has no information.
    inverse, free = likelihood.invert_or_trend(information, free & (information.diagonal() > 0), p)
    both = np.zeros(information.shape) if free[p:].any() else np.full(information.shape, math.nan)
    both[np.ix_(free, free)] = inverse
    to_coefficients = whole.field.to_coefficients
    return to_coefficients @ both[:p, :p] @ to_coefficients.T, both[p:, p:]


def _side_by_side(trend: Floats, parameters: Floats, known: Flags) -> Floats:
    both = np.zeros((len(known), len(known)))
    both[: len(trend), : len(trend)], both[len(trend) :, len(trend) :] = trend, parameters
    return np.where(np.outer(known, known), both, math.nan)
