"""A likelihood to maximize, as a function of the covariance."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.coordinates import sill_ceiling
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import NUGGET, POWER, RANGE, SILL
from geoxr.core.model.specification import Fixed, Model
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Factor, Solver, pieces_of


@dataclass(frozen=True, eq=False)
class Point:
    """A place on the profile likelihood, with whatever was computed there.

    For counts and limits, that includes the Gaussian `working` model.
    """

    covariance: Covariance
    value: float = -math.inf
    jet: Jet | None = None
    factor: Factor | None = None
    converged: bool = True
    working: "Problem | None" = None


def highest(points: list[Point]) -> Point:
    return max(points, key=lambda point: point.value)


@dataclass(frozen=True, eq=False)
class Problem:
    """Data, model and solver, with γ and, where it is free, the total variance profiled out.

    A climb takes its last Newton step once that promises less than `tolerance`. The default is
    looser on a larger field, where a step costs more and the same gain is a shorter way. A
    `sampled` problem estimates its likelihood from some of the sites. A climb leaves the `pinned`
    ones of its `Coordinates` as they are at its start, and corrects a curvature that is not the
    Hessian by its last `memory` steps.
    """

    field: Field
    model: Model
    solver: Solver
    weights: Floats | None = None
    tolerance: float | None = None
    sampled: bool = False
    pinned: tuple[int, ...] = ()
    memory: int = 1
    # For each row, how far the values of two near points may disagree with their gradients.
    value_error: ClassVar[float] = 0.0

    @property
    def count(self) -> int:
        return likelihood.degrees(self.model, self.field.n, self.field.p)

    @property
    def ceiling(self) -> float:
        """The partial sill's upper bound."""
        return float(sill_ceiling(self.model, self.field.variance))

    @lazy
    def known(self) -> Floats:
        """Each site's known error variance, on the scale that is modelled."""
        if not self.model.known_error:
            return np.zeros(1)
        silent = replace(self.model, fixed=Fixed()).covariance({POWER: self._power})
        return silent.diagonal(self.field.rows)

    @lazy
    def ratio_model(self) -> Model:
        """The model as a survey of the noise over the signal sees it.

        A held variance says something of that ratio only if it is all of either.
        """
        if self.model.structures == 1 and not self.model.known_error:
            return self.model
        silent = self.model.fixed.nugget == 0 and not self.model.known_error
        return replace(self.model, fixed=Fixed.of({NUGGET: 0.0} if silent else {}))

    def ratio(self, covariance: Covariance) -> float:
        """A typical site's noise over the partial sill."""
        return (covariance.nugget + self._usual_known) / covariance.partial_sill

    def placed(self, covariance: Covariance) -> Covariance:
        """A covariance of this model, within its bounds, that is like one of any model."""
        model, changes = self.model, {}
        placed = model.covariance({key: covariance[key] for key in covariance.parameters})
        for size, (reach, *_) in placed.sum.shapes.items():
            present = placed.partial_sill or placed[size]
            if present and reach.scale == "range" and model.estimates(reach):
                low, high = model.limits(reach, placed, self.field.extent)
                if not low <= math.log(placed[reach]) <= high:
                    changes[reach] = math.exp(min(max(math.log(placed[reach]), low), high))
        for signal in placed.sum.signals:
            if model.estimates(signal.sill) and placed[signal.sill] > self.ceiling:
                changes[signal.sill] = self.ceiling
        return placed.changed(changes) if changes else placed

    def start(
        self, ratio: float, log_range: float | None = None, like: Covariance | None = None
    ) -> Covariance:
        """The covariance at a `ratio` of noise to signal and perhaps a range, else as `like`."""
        fixed, values = self.ratio_model.fixed, dict(like.by_parameter) if like else {}
        total = like.nugget + like.partial_sill + self._usual_known if like else self.field.variance
        sill = fixed.partial_sill or total / (1 + ratio)
        if fixed.nugget and not fixed.partial_sill:
            sill = max(fixed.nugget / max(ratio, JITTER), sill * (ratio <= JITTER))
        shares = {SILL: 1.0}
        if like and like.partial_sill:
            shares = {each.sill: like[each.sill] / like.partial_sill for each in like.sum.signals}
        values |= {each: share * sill for each, share in shares.items()}
        values[NUGGET] = max(ratio * sill - self._usual_known, 0.0)
        values |= {} if log_range is None else {RANGE: math.exp(log_range)}
        return self.placed(self.model.covariance(values))

    def evaluate(
        self, covariance: Covariance, *, derivatives: bool = False, keep: bool = False
    ) -> Point:
        """The profile likelihood, which is −∞ where Σ is not positive definite.

        The point has either its `derivatives`, or its factor if that is worth the memory to `keep`.
        """
        model, columns, jet, factor = self.model, self.field.columns, None, None
        try:
            if derivatives or self.sampled:
                wishes = {"reml": model.reml, "sampled": self.sampled}
                jet = self.solver.ascent(covariance, columns, self.weights, **wishes)
                logdet, gram = jet.logdet, jet.gram
            elif keep and covariance.partial_sill:
                factor = self.solver.factor(covariance, self.weights)
                logdet, gram = pieces_of(factor, columns)
            else:
                logdet, gram = self.solver.pieces(covariance, columns, self.weights)
            logdet, delta = likelihood.reduce(model, logdet, gram)
        except np.linalg.LinAlgError:
            return Point(covariance, converged=False)
        scale = 1.0
        if model.scale_is_free:
            scale = float(model.family.scale_factor(self.count) * delta / self.count)
            scale = min(scale, self.ceiling / (covariance.partial_sill or 1e-300))
            covariance, factor = covariance.scaled(scale), factor and factor.scaled(scale)
            jet = jet and jet.scaled(scale, covariance.is_variance)
        value = likelihood.at_scale(model, self.count, logdet, delta, scale)
        return Point(covariance, float(value), jet, factor)

    def independent(self) -> Point:
        """The best pure nugget that is the same on all grounds, with no other term."""
        weights = np.ones(self.field.n) if self.weights is None else self.weights
        gram = self.field.columns.T @ (self.field.columns * weights[:, None])
        reduced = likelihood.reduce(self.model, -np.log(weights).sum(), gram)
        value, nugget = likelihood.independent(self.model, self.count, *reduced)
        return Point(self.model.covariance({NUGGET: float(nugget)}), float(value))

    @lazy
    def _usual_known(self) -> float:
        return float(np.median(self.known))

    @property
    def _power(self) -> float:
        return POWER.neutral if self.field.power is None else self.field.power
