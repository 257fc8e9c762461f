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
from geoxr.core.model.coregionalization import JointModel, joint_field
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
    def of(cls, whole: Fitted, fields: Sequence[Field]) -> Self:
        model, powers = whole.model, 0.0
        assert isinstance(model, JointModel)
        for own in fields:
            powers += own.log_gain * likelihood.degrees(model, own.n, own.p)
        values = whole.covariance.values.tolist()
        return cls(
            list(model.scales), model.rank, values, whole.loglik + powers, whole.parameter_count
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Response(Member):
    """One response with its own covariance, and the coefficients that the whole fit gives it.

    Its log-likelihood, AIC and BIC are its share of the whole's, by its sites. Whatever is
    predicted or tested needs the whole. `pool.gain` is that of this response alone.
    """

    together: Together
    coefficients: Floats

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
    scores, estimate, found = Together.of(whole, fields), whole.estimate, []
    for number, (own, (_, columns)) in enumerate(zip(alone, spans(fields), strict=True)):
        field, marginal = own.field, model.marginal(whole.covariance, number)
        total = marginal.nugget + marginal.partial_sill
        faded = (e for e in marginal.parameters if e.scale == "variance")
        values = {each: 0.0 for each in faded if marginal[each] < _VANISHED * total}
        values = {**marginal.by_parameter, **values, POWER: own.covariance[POWER]}
        count = whole.solver.neighbors and min(whole.solver.neighbors, field.n - 1)
        fit = Fitted(
            replace(field, extent=whole.field.extent),
            own.model,
            solver_for(field.rows, count, whole.solver.metric),
            own.model.covariance(values),
        )
        slopes = np.zeros((len(fit.estimate) - field.p, len(spread)))
        places = [own.model.sum.index[each] for each in marginal.parameters]
        slopes[places] = model.marginal_slopes(whole.covariance, number)
        uncertainty = _side_by_side(
            trend[columns, columns], slopes @ spread @ slopes.T, fit.informed
        )
        pool = Pool(len(alone), whole.field.n, own.gain, np.empty(0), np.empty(0))
        given = fit.field, fit.model, fit.solver, fit.covariance, None, whole.converged
        found.append(
            Response(
                *given,
                pool=pool,
                uncertainty=uncertainty,
                together=scores,
                coefficients=estimate[columns],
            )
        )
    return found


def _uncertainty(whole: Fitted, *, observed: bool) -> tuple[Floats, Floats]:
    """The covariance of all the coefficients, and that of the parameters on their scales."""
    jet, p, free = whole.jet(second=observed), whole.field.p, whole.informed
    hessian = likelihood.derivatives(whole.family, jet, reml=whole.model.reml)[1]
    information = (
        -hessian
        if observed and hessian is not None
        else likelihood.expected_information(whole.family, jet)
    )
    loadings = [each.scale == "loading" for each in whole.covariance.parameters]
    information[p:, p:] += _RIDGE * np.diag(loadings)
    inverse, free = likelihood.invert_or_trend(information, free, p)
    both = np.zeros(information.shape) if free[p:].any() else np.full(information.shape, math.nan)
    both[np.ix_(free, free)] = inverse
    to_coefficients = whole.field.to_coefficients
    return to_coefficients @ both[:p, :p] @ to_coefficients.T, both[p:, p:]


def _side_by_side(trend: Floats, parameters: Floats, known: Flags) -> Floats:
    both = np.zeros((len(known), len(known)))
    both[: len(trend), : len(trend)], both[len(trend) :, len(trend) :] = trend, parameters
    return np.where(np.outer(known, known), both, math.nan)
