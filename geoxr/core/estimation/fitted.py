"""A field with its estimated covariance: what every later step starts from."""

import math
from dataclasses import dataclass, replace

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.problem import Problem
from geoxr.core.model.family import Family, Gaussian
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Covariance, Model
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Solver


@dataclass(frozen=True, eq=False)
class Sites:
    """The state of a site-wise fit.

    Kriging with nugget / `weights` gives its predictions. The working model, which is Gaussian
    with nugget / `working_weights` and the response moved by `shift`, gives the same
    predictions and their uncertainty too. `correction` turns that model's log-likelihood into
    the approximate one of the heavy-tailed model. Sites in a `hot_spot` keep their full weight.
    """

    weights: Floats
    working_weights: Floats
    shift: Floats
    correction: float
    hot_spot: Flags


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
        """β, nugget, partial sill and range."""
        return np.concatenate([self.field.coefficients(self.gamma), self.covariance.parameters])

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
        if self.model.reml:
            return -float(np.log(np.abs(self.field.triangle.diagonal())).sum())
        return self.sites.correction if self.sites else 0.0

    @property
    def gain(self) -> float:
        """The log-likelihood's lead over independent errors: infinite where those are ruled out."""
        field = self.field.with_response(self.columns[:, -1])
        model = replace(self.model, family=self.family)
        floor = Problem(field, model, self.solver, self.working_weights).independent()[0]
        return self.loglik - self.constant - floor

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

    def whitened(self) -> Floats:
        return self.with_weights_held().factor.whiten(self.residual[:, None])[:, 0]

    def jet(self, *, second: bool = False) -> Jet:
        known = self.known_jet
        if known is not None and (known.gram2 is not None or not second):
            return known
        return self.solver.jet(self.covariance, self.columns, self.working_weights, second=second)

    @property
    def on_bound(self) -> Flags:
        """Which of nugget, partial sill and range were estimated and lie on a bound."""
        covariance = self.covariance
        limits = self.model.log_range_limits(self.field.extent)
        at_limit = any(abs(math.log(covariance.range) - limit) < 1e-9 for limit in limits)
        # A site-wise fit moves the nugget in logs, so it never quite arrives at zero.
        no_nugget = covariance.nugget <= (1e-5 if self.sites else 0) * covariance.partial_sill
        bound = np.array([no_nugget, covariance.partial_sill == 0, at_limit])
        flags: Flags = bound & ~self.model.fixed.mask
        return flags

    @property
    def free(self) -> Flags:
        """Which parameters are neither fixed, nor on a bound, nor without effect."""
        free = ~(self.model.fixed.mask | self.on_bound)
        free[2] &= self.covariance.partial_sill > 0
        return np.concatenate([np.ones(self.field.p, dtype=bool), free])

    @property
    def parameter_count(self) -> int:
        """The k of AIC and BIC."""
        fixed = self.model.fixed
        covariance = 3 - int(fixed.mask.sum()) - (fixed.partial_sill == 0 and fixed.range is None)
        return self.field.p + covariance + self.model.free_shape

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.parameter_count

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self.parameter_count * math.log(self.field.n)

    def estimate_covariance(self, *, observed: bool) -> Floats:
        """The inverse information of `estimate`, with NaN for a parameter that is left out.

        Where the data cannot tell the covariance parameters apart, β alone has entries.
        """
        jet, p, free = self.jet(second=observed), self.field.p, self.free
        hessian = None
        if observed:
            hessian = likelihood.derivatives(self.family, jet, reml=self.model.reml)[1]
        information = (
            likelihood.expected_information(self.family, jet) if hessian is None else -hessian
        )
        inverse, free = likelihood.invert_or_trend(information, free)
        jacobian = np.eye(p + 3)
        jacobian[:p, :p] = self.field.to_coefficients
        jacobian[-1, -1] = self.covariance.reach
        block = np.ix_(free, free)
        result = np.full((p + 3, p + 3), np.nan)
        result[block] = jacobian[block] @ inverse @ jacobian[block].T
        return result

    def leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        """Kriging each site from the others, with β estimated again, from one factorization.

        Gives the error in the working response, its variance under Σ, and the change in γ when
        the site goes. A site that alone carries a column of X cannot be predicted, and gets NaN.
        """
        filtered, variance = self.factor.leave_one_out(self.columns)
        design = filtered[:, :-1]
        pull = design @ np.linalg.inv(self.gram[:-1, :-1]) / variance[:, None]
        left = 1 - np.einsum("ij,ij->i", pull, design)
        # Vecchia's neighbourhoods can take a leverage just past 1.
        left = np.where(self.alone, np.nan, np.maximum(left, 1e-10))
        error = filtered @ self.contrast / left
        return error, variance / left, -pull * error[:, None]

    @property
    def alone(self) -> Flags:
        """The sites without which X would lose rank."""
        alone: Flags = np.einsum("ij,ij->i", self.field.basis, self.field.basis) > 1 - 1e-9
        return alone
