"""A field with its estimated covariance: what every later step starts from."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.cavities import Cavities
from geoxr.core.estimation.latent.propagation import (
    Sweep,
    log_chance_share,
    problem_of,
    with_dispersion,
)
from geoxr.core.estimation.latent.search import floor_of
from geoxr.core.estimation.maximum import needs_jitter
from geoxr.core.estimation.posterior import Posterior
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.family import Family, Gaussian
from geoxr.core.model.field import Field
from geoxr.core.model.observations.heavy_tails import Noise
from geoxr.core.model.parameters import ANGLE, NUGGET, POWER, RATIO
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Solver, pieces_of

# With no more coefficients than this, G's derivatives cost little, and later steps can share them.
_MANY_COEFFICIENTS = 40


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
    def at(cls, problem: Problem, peak: Point) -> Self:
        """The fit at the maximum of a problem with no weights, which does not factorize Σ again."""
        field, model, solver = problem.field, problem.model, problem.solver
        jet = peak.jet if peak.jet and peak.jet.curvature == "exact" else None
        if peak.working is not None:
            field, jet = peak.working.field, None
            solver = solver.with_working(field.rows.column("working"))
        fitted = cls(field, model, solver, peak.covariance, None, peak.converged, jet)
        if peak.factor is not None:
            vars(fitted)["factor"] = peak.factor
        return fitted

    def matched(self) -> "Fitted":
        """The fit with any pseudo-observations matched to its covariance."""
        if self.field.observed is None:
            return self
        problem = problem_of(self.field, self.model, self.solver)
        return Fitted.at(problem, problem.evaluate(self.covariance))

    def with_rows_of(self, whole: "Fitted", rows: slice) -> "Fitted":
        """The fit with any pseudo-observations that its rows have in a fit of several fields."""
        if whole.field.observed is None:
            return self
        variance, field = whole.field.rows.column("working")[rows], self.field
        field = replace(field, observed=whole.field.observed.take(rows))
        field = field.with_working(whole.field.y[rows], variance)
        return replace(self, field=field, solver=self.solver.with_working(variance), known_jet=None)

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
        return pieces_of(self.factor, self.columns)[1]

    @lazy
    def posterior(self) -> Posterior:
        return Posterior.of(self.field, self.covariance, self.factor, self.columns[:, -1])

    @property
    def noise(self) -> Floats:
        """The nugget at each site, which the weights divide."""
        return self.covariance.by_row("noise", self.field.rows)

    @property
    def new_noise(self) -> float:
        """The multiple of the nugget that a new observation adds to the signal's variance."""
        return Noise(self.model.family, 1.0).prediction_variance if self.sites else 1.0

    @property
    def variance_factor(self) -> Floats:
        """What a field-wide mixing variable multiplies a kriging variance by."""
        factor: Floats = self.family.variance_factor(self.delta, self.field.n)
        return factor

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
    def working_residual(self) -> Floats:
        """The field's response less the trend."""
        residual: Floats = self.field.response - self.field.basis @ self.gamma
        return residual

    @lazy
    def residual(self) -> Floats:
        """The response less the trend. A count or a limit has its latent value's mean for that."""
        field, residual = self.field, self.working_residual
        if field.observed is None:
            return residual
        noise: Floats = field.rows.column("working") * self.factor.solve(residual[:, None])[:, 0]
        return residual - noise

    @property
    def is_approximate(self) -> bool:
        """Whether a Gaussian working model stands in for the data."""
        return bool(self.sites or self.field.observed)

    @lazy
    def sweep(self) -> Sweep:
        """Each count or limit, given the prediction from the other sites."""
        return Sweep.of(self.field, self.covariance, self._cavities)

    @lazy
    def _matching(self) -> Sweep:
        """The same given the sites that the likelihood matches it to."""
        if self.solver.neighbors is None:
            return self.sweep
        left_out = self.solver.left_out(self.covariance, self.columns, self.factor)
        return Sweep.of(self.field, self.covariance, Cavities.of(*left_out, reml=self.model.reml))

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
        if self.field.observed is not None:
            value += float(self._matching.correction(self.field).sum())
            times = 1 + model.reml * self.field.p / 2
            value += times * log_chance_share(self.field, self.covariance)[0]
        return value + self.constant

    @property
    def constant(self) -> float:
        """What the log-likelihood has beyond the value of its `Problem`."""
        # Under REML the Jacobian counts n − p times, or λ would depend on the response's unit.
        field, count = self.field, likelihood.degrees(self.model, self.field.n, self.field.p)
        constant = field.log_gain * (count - field.inexact)
        # The penalty on single trials guides the estimate, and is no part of the likelihood.
        constant -= log_chance_share(field, self.covariance)[0]
        if self.model.reml:
            return constant - float(np.log(np.abs(field.triangle.diagonal())).sum())
        return constant + (self.sites.correction if self.sites else 0.0)

    @lazy
    def gain(self) -> float:
        """The log-likelihood's lead over no signal: infinite where that is ruled out."""
        if self.sites:
            return self.sites.gain
        floor = floor_of(problem_of(self.field, self.model, self.solver))
        return self.loglik - self.constant - floor.value

    @property
    def effects(self) -> Floats:
        """The predicted effect of each level of each random term, and its standard error."""
        effects, errors = self.posterior.blups()
        return np.array([effects, np.sqrt(self.variance_factor * errors.diagonal())])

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
        return self.noise / self.sites.working_weights * solved - self.sites.shift

    def whitened(self) -> Floats:
        """Residuals that are standard normal under the model.

        Those of counts and limits are Dunn and Smyth's (1996) randomized quantiles, of each site
        given the others.
        """
        if (observed := self.field.observed) is not None:
            low, high = observed.chances(self.sweep.mean, self.sweep.variance, self.covariance)
            shares = low + (high - low) * np.random.default_rng(0).random(self.field.n)
            quantiles: Floats = scipy.special.ndtri(np.clip(shares, 1e-12, 1 - 1e-12))
            return quantiles
        return self.with_weights_held().factor.whiten(self.residual[:, None])[:, 0]

    def jet(self, *, second: bool = False) -> Jet:
        known = self.known_jet
        if known is not None and (known.gram2 is not None or not second):
            return known
        if not second:
            return self._first_order
        return self.solver.jet(self.covariance, self.columns, self.working_weights, second=True)

    @lazy
    def _first_order(self) -> Jet:
        return self.solver.jet(self.covariance, self.columns, self.working_weights)

    @property
    def on_bound(self) -> Flags:
        """Which of the covariance's parameters were estimated and lie on a bound."""
        covariance, model, bound = self.covariance, self.model, []
        # A site-wise fit moves the variances in logs, so they never quite arrive at zero.
        least = 1e-5 if self.sites else 1.001 * JITTER
        for each, value in covariance.by_parameter.items():
            if each.scale == "range" and value > 0:
                limits = model.limits(each, covariance, self.field.extent)
                bound.append(any(abs(math.log(value) - limit) < 1e-9 for limit in limits))
            elif each.scale == "variance" and value == model.largest_variance:
                bound.append(True)
            elif each.base == NUGGET:
                bound.append(value <= least * covariance.of(each).partial_sill)
            elif each.option in ("random", "along") and not each.shapes:
                bound.append(value <= least * covariance.nugget)
            else:
                bound.append(each.scale != "angle" and value in (each.low, each.high))
        flags: Flags = np.array(bound) & ~model.held
        return flags

    @property
    def nugget_on_bound(self) -> bool:
        """Whether any nugget was estimated at 0."""
        index = self.covariance.sum.index
        return bool(self.on_bound[[index[each] for each in self.covariance.sum.nuggets]].any())

    @property
    def idle(self) -> Flags:
        """Which of the covariance's parameters have no effect, given the others."""
        own = self.covariance
        isotropic = [each.base == ANGLE and own.of(each)[RATIO] == 1 for each in own.parameters]
        idle: Flags = own.idle | np.array(isotropic)
        return idle

    @property
    def free(self) -> Flags:
        """Which parameters are neither fixed, nor on a bound, nor without effect."""
        return np.append(
            np.ones(self.field.p, bool), ~(self.model.held | self.on_bound | self.idle)
        )

    @property
    def informed(self) -> Flags:
        """The free parameters that Σ's information is about: all but a power or a dispersion."""
        others = [each not in self.model.sum.extras for each in self.covariance.parameters]
        informed: Flags = self.free & np.append(np.ones(self.field.p, bool), others)
        return informed

    @property
    def parameter_count(self) -> int:
        """The k of AIC and BIC."""
        model = self.model
        counted = ~(model.held | model.covariance(dict.fromkeys(model.sum.shapes, 1.0)).idle)
        return self.field.p + int(counted.sum()) + self.model.free_shape

    @property
    def jitter_matters(self) -> bool:
        """Whether Σ is so nearly singular that the likelihood depends on the jitter."""
        covariance = self.covariance
        return any(own.noise > own.nugget for own in covariance.grounds) and bool(
            needs_jitter(covariance, self.jet())
        )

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
        p, free, hessian = self.field.p, self.informed, None
        if self.field.observed is not None:
            # The working model's Hessian is not the likelihood's.
            jet, observed = with_dispersion(self.jet(), self.covariance, self._matching), False
            free = self.free if self._matching.match.score is not None else free
        elif observed or self.known_jet or p <= _MANY_COEFFICIENTS:
            jet = self.jet(second=observed)
        else:
            # The expected information needs no derivative of G.
            jet = self.solver.jet(self.covariance, self.columns[:, -1:], self.working_weights)
            jet = replace(jet, gram=self.gram)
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
        if self.model.estimates(POWER) and self.free[at := p + self.model.sum.index[POWER]]:
            result[at, free], result[free, at], result[at, at] = 0.0, 0.0, self.power_variance
        return result

    def cavities(self) -> tuple[Floats, Floats, Floats]:
        """In a site-wise fit, each site's error when it is predicted from the others.

        Then come that prediction's variance, and minus the error's derivative in γ.
        """
        assert self.sites is not None
        found, own = self._cavities, self.noise / self.sites.working_weights
        return found.error - self.sites.shift, np.maximum(found.variance - own, 0.0), found.slopes

    @property
    def _cavities(self) -> Cavities:
        left_out = self.factor.leave_one_out(self.columns)
        return Cavities.of(self.gram, *left_out, reml=self.model.reml)

    def _overstated(self, information: Floats) -> Floats:
        """What the working model claims to know of γ from doubtful sites, which really blur it."""
        residual, spread, slopes = self.cavities()
        excess = Noise(self.model.family, self.noise).tilt(residual, spread).excess
        shares, vectors = scipy.linalg.eigh((slopes.T * excess) @ slopes, information)
        # The correction is of first order, so it may not take most of the information away.
        vectors = information @ vectors
        overstated: Floats = (vectors * np.minimum(shares, 0.5)) @ vectors.T
        return overstated

    @property
    def alone(self) -> Flags:
        """The sites without which X would lose rank."""
        alone: Flags = np.einsum("ij,ij->i", self.field.basis, self.field.basis) > 1 - 1e-9
        return alone
