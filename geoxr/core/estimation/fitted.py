"""A field with its estimated covariance: what every later step starts from."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.maximum import is_propped, without_signal
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.estimation.sitewise.noise import Noise
from geoxr.core.model.covariance import ANGLE, JITTER, POWER, RATIO, Covariance
from geoxr.core.model.family import Family, Gaussian
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Solver
from geoxr.core.solvers.random_effects import GroupedFactor


@dataclass(frozen=True, eq=False)
class Sites:
    """The state of a site-wise fit.

    Kriging with nugget / `weights` gives its predictions. The working model, which is Gaussian
    with nugget / `working_weights` and the response moved by `shift`, gives the same
    predictions and their uncertainty too. `correction` turns that model's log-likelihood into
    the approximate one of the heavy-tailed model. The map follows the sites in a `hot_spot`
    whatever their weight. `gain` is the log-likelihood's lead over the same errors with no signal.
    """

    weights: Floats
    working_weights: Floats
    shift: Floats
    correction: float
    hot_spot: Flags
    gain: float = math.nan

    @classmethod
    def of(cls, weights: Floats) -> Self:
        """The state of a Gaussian model with these weights."""
        return cls(weights, weights, np.zeros(len(weights)), 0.0, np.zeros(len(weights), bool))


@dataclass(frozen=True, eq=False)
class Fitted:
    """Everything that follows from a covariance, computed when first asked for."""

    field: Field
    model: Model
    solver: Solver
    covariance: Covariance
    sites: Sites | None = None
    converged: bool = True
    known_jet: Jet | None = None
    # The variance of an estimated Box–Cox power, from the curvature of its profile likelihood.
    power_variance: float = math.nan

    @classmethod
    def at(cls, problem: Problem, top: Point) -> Self:
        """The fit at the maximum of a problem with no weights, which does not factorize Σ again."""
        field, model, solver = problem.field, problem.model, problem.solver
        # With random effects, a climb's jet has only rough traces.
        jet = None if top.covariance.group_variances.size else top.jet
        fitted = cls(field, model, solver, top.covariance, None, top.converged, jet)
        if top.factor is not None:
            vars(fitted)["factor"] = top.factor
        return fitted

    @property
    def family(self) -> Family:
        """The family of the whole field."""
        return Gaussian() if self.sites else self.model.family

    @property
    def working_weights(self) -> Floats | None:
        return self.sites.working_weights if self.sites else None

    @lazy
    def columns(self) -> Floats:
        """Z, with the working response."""
        if self.sites is None:
            return self.field.columns
        return np.column_stack([self.field.basis, self.field.response + self.sites.shift])

    @lazy
    def factor(self) -> Factor:
        return self.solver.factor(self.covariance, self.working_weights)

    @lazy
    def gram(self) -> Floats:
        white = self.factor.whiten(self.columns)
        gram: Floats = white.T @ white
        return gram

    @lazy
    def gamma(self) -> Floats:
        return likelihood.least_squares(self.gram)[0]

    @property
    def contrast(self) -> Floats:
        """The vector that takes Z to the working residuals."""
        return np.append(-self.gamma, 1.0)

    @lazy
    def delta(self) -> float:
        return likelihood.least_squares(self.gram)[1]

    @lazy
    def residual(self) -> Floats:
        residual: Floats = self.field.response - self.field.basis @ self.gamma
        return residual

    @property
    def estimate(self) -> Floats:
        """β, and then the covariance's parameters."""
        return np.concatenate([self.field.coefficients(self.gamma), self.covariance.values])

    @property
    def loglik(self) -> float:
        model = replace(self.model, family=self.family)
        count = likelihood.degrees(model, self.field.n, self.field.p)
        reduced = likelihood.reduce(model, self.factor.logdet, self.gram)
        value = float(likelihood.at_scale(model, count, *reduced, 1.0))
        return value + self.constant

    @property
    def constant(self) -> float:
        """What the log-likelihood has beyond that of the Gaussian or mixed model on Q."""
        # Under REML the Jacobian counts n − p times, or λ would depend on the response's unit.
        jacobian = self.field.log_gain * likelihood.degrees(self.model, self.field.n, self.field.p)
        if self.model.reml:
            return jacobian - float(np.log(np.abs(self.field.triangle.diagonal())).sum())
        return jacobian + (self.sites.correction if self.sites else 0.0)

    @property
    def gain(self) -> float:
        """The log-likelihood's lead over no signal: infinite where that is ruled out."""
        if self.sites:
            return self.sites.gain
        floor = without_signal(Problem(self.field, self.model, self.solver))
        return self.loglik - self.constant - floor.value

    @property
    def effects(self) -> Floats:
        """The predicted effect of each level of each random term, and its standard error."""
        assert isinstance(self.factor, GroupedFactor)
        effects = self.factor.effects(self.columns)
        through = effects[:, :-1] @ np.linalg.inv(self.gram[:-1, :-1])
        variance = self.factor.posterior.diagonal() + np.vecdot(through, effects[:, :-1])
        variance = variance * self.family.variance_factor(self.delta, self.field.n)
        return np.array([effects @ self.contrast, np.sqrt(variance)])

    @property
    def weights(self) -> Floats:
        """How much each site counts."""
        if self.sites:
            return self.sites.weights
        return np.full(self.field.n, self.family.weight(self.delta, self.field.n)[0])

    def with_weights_held(self) -> "Fitted":
        """The Gaussian model of the measured response, with each site's own nugget."""
        if self.sites is None:
            return self
        sites = replace(self.sites, working_weights=self.weights, shift=np.zeros(self.field.n))
        return replace(self, sites=sites, known_jet=None)

    @property
    def site_errors(self) -> Floats:
        """In a site-wise fit, each value less the kriged one at its site."""
        assert self.sites is not None
        solved = self.factor.solve(self.columns @ self.contrast[:, None])[:, 0]
        return self.covariance.noise / self.sites.working_weights * solved - self.sites.shift

    def whitened(self) -> Floats:
        return self.with_weights_held().factor.whiten(self.residual[:, None])[:, 0]

    def jet(self, *, second: bool = False) -> Jet:
        known = self.known_jet
        if known is not None and (known.gram2 is not None or not second):
            return known
        return self.solver.jet(self.covariance, self.columns, self.working_weights, second=second)

    @property
    def on_bound(self) -> Flags:
        """Which of the covariance's parameters were estimated and lie on a bound."""
        covariance = self.covariance
        bound = np.array(
            [
                key.scale != "angle" and value in (key.low, key.high)
                for key, value in covariance.by_parameter.items()
            ]
        )
        limits = self.model.log_range_limits(self.field.extent, covariance.correlation)
        bound[2] = any(abs(math.log(covariance.range) - limit) < 1e-9 for limit in limits)
        # A site-wise fit moves the variances in logs, so they never quite arrive at zero.
        least = 1e-5 if self.sites else 1.001 * JITTER
        bound[0] = covariance.nugget <= least * covariance.partial_sill
        for at in np.flatnonzero(covariance.is_variance)[2:]:
            bound[at] = covariance.values[at] <= least * covariance.nugget
        flags: Flags = bound & ~self.model.held
        return flags

    @property
    def idle(self) -> Flags:
        """Which of the covariance's parameters have no effect, given the others."""
        covariance = self.covariance
        return np.array(
            [
                (each.shapes and not covariance.partial_sill)
                or (each == ANGLE and covariance[RATIO] == 1)
                for each in covariance.parameters
            ]
        )

    @property
    def free(self) -> Flags:
        """Which parameters are neither fixed, nor on a bound, nor without effect."""
        return np.append(
            np.ones(self.field.p, bool), ~(self.model.held | self.on_bound | self.idle)
        )

    @property
    def informed(self) -> Flags:
        """The free parameters that the information matrix is about: all but a Box–Cox power."""
        others = [each != POWER for each in self.covariance.parameters]
        informed: Flags = self.free & np.append(np.ones(self.field.p, bool), others)
        return informed

    @property
    def parameter_count(self) -> int:
        """The k of AIC and BIC."""
        counted = ~(self.model.held | (self.idle & (self.model.fixed.partial_sill == 0)))
        return self.field.p + int(counted.sum()) + self.model.free_shape

    @property
    def jitter_matters(self) -> bool:
        """Whether Σ is so nearly singular that the likelihood depends on the jitter."""
        covariance = self.covariance
        return covariance.noise > covariance.nugget and is_propped(covariance, self.jet())

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.parameter_count

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self.parameter_count * math.log(self.field.n)

    def estimate_covariance(self, *, observed: bool) -> Floats:
        """The inverse information of `estimate`, with NaN for a parameter that is left out.

        Where the data cannot tell the covariance parameters apart, β alone has entries. The
        others are given a Box–Cox power, since they are on the scale that it sets.
        """
        jet, p, free = self.jet(second=observed), self.field.p, self.informed
        hessian = None
        if observed:
            hessian = likelihood.derivatives(self.family, jet, reml=self.model.reml)[1]
        information = (
            likelihood.expected_information(self.family, jet) if hessian is None else -hessian
        )
        if self.sites:
            information[:p, :p] -= self._overstated(information[:p, :p])
        inverse, free = likelihood.invert_or_trend(information, free, p)
        rates = [each.rate(self.covariance[each]) for each in self.covariance.parameters]
        jacobian = scipy.linalg.block_diag(self.field.to_coefficients, np.diag(rates))
        block = np.ix_(free, free)
        result = np.full(jacobian.shape, np.nan)
        result[block] = jacobian[block] @ inverse @ jacobian[block].T
        for at in np.flatnonzero(self.free & ~self.informed):
            result[at, free], result[free, at], result[at, at] = 0.0, 0.0, self.power_variance
        return result

    def cavities(self) -> tuple[Floats, Floats, Floats]:
        """Each site's miss by the others' prediction, the latter's variance, and −∂miss/∂γ.

        β is held, as the site-wise likelihood holds it. With no signal the prediction is then the
        trend itself, and that likelihood is exact. Under REML it is estimated again instead.
        """
        assert self.sites is not None
        filtered, variance = self.factor.leave_one_out(self.columns)
        left = self._left(filtered[:, :-1], variance)[0] if self.model.reml else 1.0
        own = self.covariance.noise / self.sites.working_weights
        miss = filtered @ self.contrast / left - self.sites.shift
        return miss, np.maximum(variance / left - own, 0.0), filtered[:, :-1]

    def _overstated(self, information: Floats) -> Floats:
        """What the working model claims to know of γ from doubtful sites, which really blur it."""
        residual, spread, slopes = self.cavities()
        excess = Noise(self.model.family, self.covariance.noise).tilt(residual, spread).excess
        shares, vectors = scipy.linalg.eigh((slopes.T * excess) @ slopes, information)
        # The correction is of first order, so it may not take most of the information away.
        vectors = information @ vectors
        overstated: Floats = (vectors * np.minimum(shares, 0.5)) @ vectors.T
        return overstated

    def leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        """Kriging each site from the others, with β estimated again, from one factorization.

        Gives the error in the working response, its variance under Σ, and the change in γ when
        the site goes. A site that alone carries a column of X cannot be predicted, and gets NaN.
        """
        filtered, variance = self.factor.leave_one_out(self.columns)
        left, pull = self._left(filtered[:, :-1], variance)
        left = np.where(self.alone, np.nan, left)
        error = filtered @ self.contrast / left
        return error, variance / left, -pull * error[:, None]

    def _left(self, design: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """One less each site's leverage, and its pull on γ, from Q less its kriging."""
        pull = design @ np.linalg.inv(self.gram[:-1, :-1]) / variance[:, None]
        # Vecchia's neighbourhoods can take a leverage just past 1.
        return np.maximum(1 - np.einsum("ij,ij->i", pull, design), 1e-10), pull

    @property
    def alone(self) -> Flags:
        """The sites without which X would lose rank."""
        alone: Flags = np.einsum("ij,ij->i", self.field.basis, self.field.basis) > 1 - 1e-9
        return alone
