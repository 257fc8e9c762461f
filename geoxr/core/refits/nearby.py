"""The work that the replicates of a large field share.

Their estimates lie within a few standard errors of the fit's. Each of Vecchia's factors at some
nodes there whitens all the replicates at once, and a polynomial through the nodes gives each
replicate its likelihood. See "Bootstrap" in `docs/methods.md`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core import moments
from geoxr.core.estimation import likelihood, maximum, newton
from geoxr.core.estimation.coordinates import Coordinates
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.covariance import Covariance
from geoxr.core.refits.polynomial import Polynomials
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.solvers import choice
from geoxr.core.solvers.interface import Factor

# The nodes reach this many standard errors, but no farther than the second number in the logs.
_REACH, _FARTHEST = 4.0, 3.0
# The likelihood is analytic for about this distance in the logs, which sets how fast terms shrink.
_SMOOTHNESS = 2.0
# The likelihood is singular just below a variance of zero. Shrinking the climb's offsets by this
# moves that far away in the logs.
_OFFSET = 0.2
# Terms are kept down to about this size in the log-likelihood.
_SMALLEST_TERM = 3e-3
# A maximum stands if it changes by less than this without the terms that are up to e² larger.
_ACCURATE = 0.03
# More terms are taken while the nodes are few.
_FEW_NODES, _MOST_NODES, _BYTES = 100, 700, 2 * 1024**3


@dataclass(frozen=True, eq=False)
class Node:
    """A factor, with the whitened Q made orthonormal as L⁻¹Q = `basis` · `triangle`."""

    factor: Factor
    basis: Floats
    triangle: Floats
    logdet: float


@dataclass(frozen=True, eq=False)
class Neighborhood:
    """A place u of the cube stands for the step `centre` + `axes` u.

    Each axis has one parameter, so a bound that is within reach is a face of the cube. `walls`,
    (2, axis), marks those faces.
    """

    coordinates: Coordinates
    centre: Floats
    axes: Floats
    walls: Flags
    fine: Polynomials
    coarse: Polynomials

    @classmethod
    def of(cls, fitted: Fitted) -> Self | None:
        """The neighbourhood of a fit, or None if its replicates cannot share their work."""
        field, model, covariance = fitted.field, fitted.model, fitted.covariance
        if not (choice.refits_share_factors(model, fitted.solver) and covariance.partial_sill):
            return None
        if field.n <= maximum.THOROUGH_SITES or not covariance.correlation.smooth:
            return None
        jet = fitted.jet()
        coordinates, local = newton.around(
            Problem(field, model, fitted.solver), Point(covariance, 0, jet)
        )
        wide, coordinates = coordinates, replace(coordinates, offsets=_OFFSET * coordinates.offsets)
        shrunk = coordinates.jacobian.diagonal() / wide.jacobian.diagonal()
        curvature = local.curvature * np.outer(shrunk, shrunk)
        moving = np.flatnonzero(local.lowest < local.highest)
        axes = np.eye(len(coordinates.offsets))[:, moving]
        if model.scale_is_free:
            # A dense field settles the partial sill over a power of the range. Keeping to that
            # straightens the likelihood's ridge, which frees the nugget from the range.
            traces = coordinates.jacobian.T @ jet.traces @ coordinates.jacobian
            axes[1] = np.where(covariance.is_variance, 0.0, -traces[1] / traces[1, 1])[moving]
        spread = likelihood.invert(axes.T @ curvature @ axes, moving >= 0)
        if spread is None or not moving.size:
            return None
        # Heavy tails widen the spread of the variances that resampled residuals give.
        kurtosis = max(moments.shape(fitted.whitened())["kurtosis"], 0.0)
        reach = _REACH * np.sqrt(
            spread.diagonal() + covariance.is_variance[moving] * kurtosis / field.n
        )
        reach = np.minimum(
            reach, np.where(covariance.is_variance[moving], 0.5 + np.log1p(reach), _FARTHEST)
        )
        ends = np.clip(coordinates.room[:, moving], -reach, reach)
        middle, half = ends.mean(axis=0), np.ptp(ends, axis=0) / 2
        costs = np.arcsinh(_SMOOTHNESS / half)
        budget = max(np.log(field.n / _SMALLEST_TERM), 4 * costs.max())
        for _ in range(10):
            budget += len(Polynomials.within(costs, budget + 1).degrees) <= _FEW_NODES
        fine, coarse = (Polynomials.within(costs, each) for each in (budget, budget - 2))
        width = (fitted.solver.neighbors or 0) + field.p + sum(map(np.max, field.rows.levels))
        if len(fine.degrees) > min(_MOST_NODES, _BYTES // (8 * field.n * width)):
            return None
        return cls(coordinates, axes @ middle, axes * half, np.abs(ends) < reach, fine, coarse)

    def __len__(self) -> int:
        return len(self.fine.degrees)

    def prepare(self, fitted: Fitted, at: int) -> Node | None:
        """One node's share of the work, or None where Σ is singular."""
        step = self.centre + self.axes @ self.fine.nodes[at]
        try:
            factor = fitted.solver.factor(self.coordinates.moved(step))
            basis, triangle = np.linalg.qr(factor.whiten(fitted.field.basis))
        except np.linalg.LinAlgError:
            return None
        penalty = 2 * np.log(np.abs(triangle.diagonal())).sum() * fitted.model.reml
        return Node(factor, basis, triangle, factor.logdet + penalty)

    def outcomes(
        self,
        fitted: Fitted,
        nodes: Sequence[Node | None],
        responses: Floats,
        wanted: range,
        refit: Callable[[int, Covariance], Floats],
    ) -> Floats:
        """Each wanted replicate's outcome. `refit` climbs from a start to a doubtful one."""
        if not all(nodes):
            return np.array([refit(at, fitted.covariance) for at in wanted])
        model, field = fitted.model, fitted.field
        count = likelihood.degrees(model, field.n, field.p)
        pieces = [_least_squares(node, responses) for node in nodes if node]
        logdet, delta, gamma = (np.array(each) for each in zip(*pieces, strict=True))
        scale = model.family.scale_factor(count) * delta / count
        scale = scale if model.scale_is_free else np.ones(delta.shape)
        values = likelihood.at_scale(model, count, logdet[:, None], delta, scale)
        values, level = values - values[0], values[0]

        start = np.linalg.lstsq(self.axes, -self.centre)[0]
        places, settled = self.fine.maxima(values, start)
        weights, rough = self.fine.weights(places), self.coarse.weights(places)
        top = np.vecdot(weights, values.T)
        error = np.abs(top - np.vecdot(rough, values[: rough.shape[1]].T))
        steps = self.centre + places @ self.axes.T
        inside = ((places > -1) | self.walls[0]) & ((places < 1) | self.walls[1])
        residual = responses - field.basis @ (field.basis.T @ responses)
        floor = likelihood.independent(model, count, 0.0, np.vecdot(residual.T, residual.T))[0]
        sure = settled & inside.all(axis=1) & (error < _ACCURATE) & (top + level > floor + 1)

        rows = []
        for at in wanted:
            factor = np.exp(weights[at] @ np.log(scale[:, at]))
            covariance = self.coordinates.moved(steps[at]).scaled(factor)
            if not sure[at]:
                rows.append(refit(at, covariance))
                continue
            beta = field.coefficients(weights[at] @ gamma[:, :, at])
            rows.append(
                np.array([*beta, *covariance.values, top[at] + level[at] + fitted.constant])
            )
        return np.array(rows)


def _least_squares(node: Node, responses: Floats) -> tuple[float, Floats, Floats]:
    """The method's log-determinant, and each response's δ and γ."""
    white = node.factor.whiten(responses)
    along = node.basis.T @ white
    delta = np.einsum("ij,ij->j", white, white) - np.einsum("ij,ij->j", along, along)
    return node.logdet, delta, np.linalg.solve(node.triangle, along)
