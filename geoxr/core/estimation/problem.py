"""A likelihood to maximize, as a function of the covariance."""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.chart import sill_ceiling
from geoxr.core.model.covariance import JITTER, NUGGET, RANGE, SILL, Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Solver


@dataclass(frozen=True, eq=False)
class Point:
    """A place on the profile likelihood, with whatever was computed there."""

    covariance: Covariance
    value: float = -math.inf
    jet: Jet | None = None
    factor: Factor | None = None
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    """Data, model and solver, with γ and, where it is free, the total variance profiled out.

    A climb takes its last Newton step once that promises less than `tolerance`. The default is
    looser on a larger field, where a step costs more and the same gain is a shorter way. A
    `rough` problem estimates its likelihood from a sample of the sites. A climb leaves the
    `pinned` coordinates of its `Chart` as they are at its start.
    """

    field: Field
    model: Model
    solver: Solver
    weights: Floats | None = None
    tolerance: float | None = None
    rough: bool = False
    pinned: tuple[int, ...] = ()

    @property
    def count(self) -> int:
        return likelihood.degrees(self.model, self.field.n, self.field.p)

    @property
    def ceiling(self) -> float:
        """The partial sill's upper bound."""
        return float(sill_ceiling(self.model, self.field.variance))

    def placed(self, covariance: Covariance) -> Covariance:
        """A covariance of this model, within its bounds, that is like one of any model."""
        values = {key: covariance[key] for key in covariance.parameters}
        placed = self.model.covariance(values)
        if not placed.partial_sill:
            return placed
        low, high = self.model.log_range_limits(self.field.extent, placed.correlation)
        if self.model.estimates(RANGE) and not low <= math.log(placed.range) <= high:
            values[RANGE] = math.exp(min(max(math.log(placed.range), low), high))
        values[SILL] = min(placed.partial_sill, self.ceiling)
        return self.model.covariance(values)

    def start(self, ratio: float, log_range: float, like: Covariance | None = None) -> Covariance:
        """The covariance at a ratio of nugget to partial sill and a range, else as `like`."""
        fixed, values = self.model.fixed, dict(like.by_parameter) if like else {}
        total = like.nugget + like.partial_sill if like else self.field.variance
        sill = fixed.partial_sill or total / (1 + ratio)
        if fixed.nugget and not fixed.partial_sill:
            sill = max(fixed.nugget / max(ratio, JITTER), sill * (ratio <= JITTER))
        values |= {NUGGET: ratio * sill, SILL: sill, RANGE: math.exp(log_range)}
        return self.placed(self.model.covariance(values))

    def evaluate(
        self, covariance: Covariance, *, derivatives: bool = False, keep: bool = False
    ) -> Point:
        """The profile likelihood, which is −∞ where Σ is not positive definite.

        The point has either its `derivatives`, or its factor if that is worth the memory to `keep`.
        """
        model, jet, factor = self.model, None, None
        try:
            if derivatives or self.rough:
                rough = self.rough or bool(covariance.group_variances.size)
                jet = self.solver.jet(covariance, self.field.columns, self.weights, rough=rough)
                logdet, gram = jet.logdet, jet.gram
            else:
                factor = self.solver.factor(covariance, self.weights)
                white = factor.whiten(self.field.columns)
                logdet, gram = factor.logdet, white.T @ white
            logdet, delta = likelihood.reduce(model, logdet, gram)
        except np.linalg.LinAlgError:
            return Point(covariance, converged=False)
        scale, factor = 1.0, factor if keep else None
        if model.fixed.scale_is_free:
            scale = float(model.family.scale_factor(self.count) * delta / self.count)
            scale = min(scale, self.ceiling / (covariance.partial_sill or 1e-300))
            covariance, factor = covariance.scaled(scale), factor and factor.scaled(scale)
            jet = jet and jet.scaled(scale, covariance.is_variance)
        value = likelihood.at_scale(model, self.count, logdet, delta, scale)
        return Point(covariance, float(value), jet, factor)

    def independent(self) -> Point:
        """The best pure nugget, with no random effects."""
        weights = np.ones(self.field.n) if self.weights is None else self.weights
        gram = self.field.columns.T @ (self.field.columns * weights[:, None])
        reduced = likelihood.reduce(self.model, -np.log(weights).sum(), gram)
        value, nugget = likelihood.independent(self.model, self.count, *reduced)
        return Point(self.model.covariance({NUGGET: float(nugget)}), float(value))
