"""t and F tests of the coefficients, with Satterthwaite's degrees of freedom.

A contrast is a row over γ, the coefficients on the orthonormal basis Q. Its variance v depends on
the covariance's parameters, and has 2v²/(∇vᵀA∇v) degrees of freedom, where A is their inverse
REML information. The methods are those of Satterthwaite (1946), Fai and Cornelius (1996) and
Kenward and Roger (1997). See "Tests and intervals" in `docs/methods.md`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member
from geoxr.core.model.family import Gaussian
from geoxr.core.model.field import Field, first_dependent
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.solvers.derivatives import Jet

# Columns of Q are solved for this many values at a time, which trades memory for repeated work.
_VALUES = 2**22
# t and F with more degrees of freedom than this are normal and χ², to rounding.
_KNOWN = 1e9


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimates of contrasts, with their standard errors and degrees of freedom."""

    value: Floats
    stderr: Floats
    df: Floats

    @property
    def pvalue(self) -> Floats:
        tail: Floats = scipy.special.stdtr(self.df, -np.abs(self.value) / self.stderr)
        return 2 * tail

    def bounds(self, level: float) -> Floats:
        """(contrast, lower and upper)."""
        half = scipy.special.stdtrit(self.df, (1 + level) / 2) * self.stderr
        return np.stack([self.value - half, self.value + half], axis=-1)


@dataclass(frozen=True, eq=False)
class Trend:
    """The estimate of Tβ, its `variance` V, and how V `moves` with the covariance's estimate.

    Each of `moves` is V's change along one standard error of an independent direction. `added` is
    what estimating the covariance adds to V, by Kenward and Roger, or None if that is ignored.
    """

    field: Field
    estimate: Floats
    variance: Floats
    moves: Floats
    added: Floats | None

    @classmethod
    def of(cls, fitted: Fitted, *, inflated: bool = False) -> Self:
        """From a REML fit.

        It has `added` if `inflated`, and wherever the signal has more than one range or ρ. Such a
        signal follows the errors of a small trial so closely that plain tests find too much.
        """
        field, covariance, jet = fitted.field, fitted.covariance, fitted.jet()
        p, (gamma, delta) = field.p, likelihood.least_squares(jet.gram)
        # Given its precision, a heavy-tailed field is Gaussian. That precision is unknown even
        # where the variances are held.
        factor = 1 / fitted.family.weight(delta, field.n - p)[0]
        uncertain = fitted.informed[p:]
        if sum(len(each.reaches) for each in covariance.sum.signals) != 1:
            # A variance that is estimated at 0 is no better known for that.
            inflated, uncertain = True, uncertain | (fitted.on_bound & covariance.is_variance)
        directions = np.eye(len(covariance.values))[:, uncertain]
        if fitted.family != Gaussian() and not fitted.model.scale_is_free:
            scale = np.where(covariance.is_variance, covariance.values, 0.0)
            directions = np.column_stack([directions, scale])
        variance = np.linalg.inv(jet.gram[:p, :p])
        slopes = -variance @ jet.gram1[:, :p, :p] @ variance
        root = directions @ inverse_root(directions.T @ information(fitted, jet) @ directions)
        moves = np.tensordot(root.T, slopes, 1)
        added = None
        if inflated:
            moved = np.tensordot(root.T, fitted.factor.solve_derivatives(field.basis @ variance), 1)
            rooted = (fitted.factor.color(each, transposed=True) for each in moved)
            wobble = sum(each.T @ each for each in rooted)
            added = 2 * factor * (wobble - (moves @ jet.gram[:p, :p] @ moves).sum(axis=0))
        return cls(field, gamma + field.offset, factor * variance, factor * moves, added)

    def of_rows(self, design: Floats) -> Estimates:
        """The trend at each row of a design matrix."""
        rows = design @ self.field.to_coefficients
        variance = np.vecdot(rows @ self.variance, rows)
        df = degrees(variance, np.vecdot(rows @ self.moves, rows))
        if self.added is not None:
            variance = variance + np.maximum(np.vecdot(rows @ self.added, rows), 0.0)
        return Estimates(rows @ self.estimate, np.sqrt(variance), df)

    def of_pairs(self, design: Floats) -> Estimates:
        """The trend at each row less that at each other row. A row less itself has NaN."""
        rows = design @ self.field.to_coefficients
        # What the rows share may have a huge variance, which would cost the differences digits.
        rows = rows - rows.mean(axis=0)

        def between(matrix: Floats) -> Floats:
            cross = rows @ matrix @ rows.T
            pairs: Floats = cross.diagonal()[:, None] + cross.diagonal() - (cross + cross.T)
            return pairs

        variance, value = between(self.variance), rows @ self.estimate
        variance[variance <= 0] = np.nan
        moves = np.reshape([between(move) for move in self.moves], (-1, *variance.shape))
        added = 0.0 if self.added is None else np.maximum(between(self.added), 0.0)
        return Estimates(
            value[:, None] - value, np.sqrt(variance + added), degrees(variance, moves)
        )

    def test(self, columns: Floats, given: Floats) -> tuple[float, int, float, float]:
        """F, its two degrees of freedom and its p-value, for columns given some others.

        Both are on the basis Q, and have full rank together. No columns have no test.
        """
        if not columns.shape[1]:
            return np.nan, 0, np.nan, np.nan
        rows = self._hypothesis(columns, given)
        values, vectors = np.linalg.eigh(rows @ self.variance @ rows.T)
        rows, count = vectors.T @ rows, len(rows)
        statistic = float(((rows @ self.estimate) ** 2 / values).mean())
        each = degrees(values, np.vecdot(rows @ self.moves, rows))
        # Fai and Cornelius match the mean of F, which it has only above 2 degrees of freedom.
        if each.min() > 2:
            df = 2 + 1 / float((1 / (each - 2)).mean())
        else:
            df = min(2.0, float(each.mean()))
        if self.added is not None:
            white = rows / np.sqrt(values)[:, None]
            found, wider = white @ self.estimate, np.eye(count) + white @ self.added @ white.T
            scale, df = _kenward_roger(white @ self.moves @ white.T) or (1.0, df)
            statistic = scale * float(found @ np.linalg.solve(wider, found)) / count
        return statistic, count, df, float(scipy.special.fdtrc(count, df, statistic))

    def _hypothesis(self, columns: Floats, given: Floats) -> Floats:
        """Orthonormal contrasts for what the columns add to the others, however they are coded."""
        field = self.field
        design, count = np.column_stack([given, columns]), columns.shape[1]
        # A factor that stands in for the intercept is still tested for differences, not for zero.
        if count > 1 and field.spans_constant():
            wider = np.column_stack([field.basis.sum(axis=0), design])
            spare = first_dependent(wider)
            design = wider if spare is None else np.delete(wider, spare, axis=1)
            count -= spare is not None and spare > given.shape[1]
        lower = np.linalg.cholesky(self.variance)
        white = scipy.linalg.solve_triangular(lower, design, lower=True)
        added = np.linalg.qr(white)[0][:, -count:]
        rows = scipy.linalg.solve_triangular(lower, added, lower=True, trans="T")
        orthonormal: Floats = np.linalg.qr(rows)[0].T
        return orthonormal


def degrees(variance: Floats, moves: Floats) -> Floats:
    """Satterthwaite's degrees of freedom of variances with these `moves`, (direction, variance)."""
    spread = ((moves / variance) ** 2).sum(axis=0) + 0 * variance
    df: Floats = np.maximum(2 / np.maximum(spread, 2 / _KNOWN), 1.0)
    return df


def _kenward_roger(moves: Floats) -> tuple[float, float] | None:
    """The factor on F and its denominator degrees of freedom, from the moves of a unit variance.

    They match F's mean and variance, so there are none where too little is known for it to have
    those, or where nothing was estimated.
    """
    q = moves.shape[-1]
    a1, a2 = float((np.einsum("daa->d", moves) ** 2).sum()), float((moves**2).sum())
    if not q / _KNOWN < a2 < q / 2:
        return None
    b, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = (b * each / (3 * q + 2 * (1 - g)) for each in (g, q - g, q + 2 - g))
    mean, variance = 1 / (1 - a2 / q), 2 / q * (1 + c1) / ((1 - c2) ** 2 * (1 - c3))
    if not (excess := q * variance / (2 * mean**2) - 1) > 0:
        return None
    df = 4 + (q + 2) / excess
    return df / (mean * (df - 2)), df


def information(fitted: Fitted, jet: Jet) -> Floats:
    """The expected REML information ½tr(PΣ_jPΣ_k), where P takes y to Σ⁻¹ times its residuals."""
    if isinstance(fitted, Member):
        return fitted.pool.information
    field, factor, p = fitted.field, fitted.factor, fitted.field.p
    half = np.linalg.inv(np.linalg.cholesky(jet.gram[:p, :p])).T
    pulled = half.T @ jet.gram1[:, :p, :p] @ half
    total: Floats = jet.traces + np.einsum("jab,kab->jk", pulled, pulled)
    for part in blocks(p, max(_VALUES // field.n, 1)):
        moved = factor.solve_derivatives(field.basis @ half[:, part])
        rooted = np.array([factor.color(each, transposed=True).ravel() for each in moved])
        total = total - 2 * rooted @ rooted.T
    return total / 2


def inverse_root(information: Floats) -> Floats:
    """R with RRᵀ the inverse, less any direction that the likelihood does not depend on."""
    size = information.diagonal()
    unit = np.where(size > 0, np.abs(size) + (size == 0), np.inf) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(unit, unit))
    seen = values > 1e-10
    root: Floats = unit[:, None] * vectors[:, seen] / np.sqrt(values[seen])
    return root
