"""A likelihood to maximize, as a function of the nugget ratio and log(range)."""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.model.field import Field
from geoxr.core.model.specification import Covariance, Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Solver


@dataclass(frozen=True, eq=False)
class Point:
    """A place on the profile likelihood. `ratio` is the nugget over the partial sill."""

    ratio: float
    log_range: float
    value: float = -math.inf
    partial_sill: float = math.nan
    jet: Jet | None = None
    factor: Factor | None = None
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    """Data, model and solver, with γ and the total variance profiled out.

    A climb takes its last Newton step once that promises less than `tolerance`. The default is
    looser on a larger field, where a step costs more and the same gain is a shorter way. A
    `rough` problem estimates its likelihood from a sample of the sites.
    """

    field: Field
    model: Model
    solver: Solver
    weights: Floats | None = None
    tolerance: float | None = None
    rough: bool = False

    @property
    def count(self) -> int:
        return likelihood.degrees(self.model, self.field.n, self.field.p)

    @property
    def limits(self) -> tuple[float, float]:
        return self.model.log_range_limits(self.field.extent)

    def covariance(self, point: Point) -> Covariance:
        """The covariance at an evaluated point, with the fixed values exactly as given."""
        fixed = self.model.fixed
        return Covariance(
            self.model.correlation,
            fixed.nugget or point.ratio * point.partial_sill,
            point.partial_sill,
            fixed.range or math.exp(point.log_range),
        )

    def evaluate(
        self, ratio: float, log_range: float, *, derivatives: bool = False, keep: bool = False
    ) -> Point:
        """The profile likelihood, which is −∞ where Σ is not positive definite.

        The point has either its `derivatives`, or its factor if that is worth the memory to `keep`.
        """
        unit = Covariance(self.model.correlation, ratio, 1.0, math.exp(log_range))
        jet = None
        try:
            if derivatives or self.rough:
                jet = self.solver.jet(unit, self.field.columns, self.weights, rough=self.rough)
                logdet, gram = jet.logdet, jet.gram
            else:
                factor = self.solver.factor(unit, self.weights)
                white = factor.whiten(self.field.columns)
                logdet, gram = factor.logdet, white.T @ white
            reduced = likelihood.reduce(self.model, logdet, gram)
        except np.linalg.LinAlgError:
            return Point(ratio, log_range, converged=False)
        value, scale = likelihood.profile(self.model, self.count, *reduced, ratio)
        kept = factor.scaled(float(scale)) if keep and jet is None else None
        return Point(ratio, log_range, float(value), float(scale), jet and jet.scaled(scale), kept)

    def independent(self) -> tuple[float, Covariance]:
        """The log-likelihood of the best pure nugget, and that covariance."""
        model = self.model
        weights = np.ones(self.field.n) if self.weights is None else self.weights
        gram = self.field.columns.T @ (self.field.columns * weights[:, None])
        reduced = likelihood.reduce(model, -np.log(weights).sum(), gram)
        value, nugget = likelihood.independent(model, self.count, *reduced)
        reach = model.fixed.range or math.nan
        return float(value), Covariance(model.correlation, float(nugget), 0.0, reach)
