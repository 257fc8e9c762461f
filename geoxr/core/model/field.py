"""The data of one fit, in a form whose conditioning does not depend on units or origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.model import boxcox, geometry
from geoxr.core.model.observations.censored import Censored
from geoxr.core.model.observations.interface import Observations
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.core.runtime.lazy import lazy

# A simulated measurement stays within this factor of the real ones.
_REACH = 100.0


@dataclass(frozen=True, eq=False)
class Field:
    """Sites, design matrix and response, as X = QT and y = Q·offset + response.

    Q, the `basis`, is orthonormal, and `response` is what least squares leaves of y. The core
    estimates coefficients γ of `response` on Q, and `coefficients` turns them into β.
    After Box and Cox's transform, y is the transformed response, and `untransformed` the one that
    was measured. Where rows are `observed` as counts or limits, y has their pseudo-observations.
    """

    rows: Rows
    extent: geometry.Extent
    basis: Floats
    triangle: Floats
    offset: Floats
    response: Floats
    power: float | None = None
    untransformed: Floats | None = None
    observed: Observations | None = None

    @classmethod
    def of(
        cls, rows: Rows, design: Floats, y: Floats, extent: geometry.Extent | None = None
    ) -> Self:
        """The field of a design matrix that has full rank."""
        basis, triangle = _qr(design)
        offset = basis.T @ y
        grounds = (rows.points[own] for own in rows.by_ground.values())
        extent = extent or geometry.widest(
            geometry.extent(points) for points in grounds if np.ptp(points, axis=0).any()
        )
        return cls(rows, extent, basis, triangle, offset, y - basis @ offset, None, y)

    @classmethod
    def stacked(cls, rows: Rows, fields: Sequence["Field"]) -> Self:
        """Fields one after the other on their joined `rows`, each with its own block of X."""
        observed = _joined(fields)
        return cls(
            rows,
            geometry.widest(field.extent for field in fields),
            scipy.linalg.block_diag(*(field.basis for field in fields)),
            scipy.linalg.block_diag(*(field.triangle for field in fields)),
            np.concatenate([field.offset for field in fields]),
            np.concatenate([field.response for field in fields]),
            untransformed=observed.values if observed else None,
            observed=observed,
        )

    def observing(self, observed: Observations) -> Self:
        """The same sites and design with these data, at their first pseudo-observations."""
        y, variance = observed.first_guess()
        offset, rows = self.basis.T @ y, replace(self.rows, working=variance)
        measured = observed.values
        if self.power is not None:
            # A simulated value may lie beyond all that the transform can give.
            measured = np.clip(boxcox.inverse(measured, self.power), *self._reach)
        moved = replace(self, offset=offset, response=y - self.basis @ offset)
        return replace(moved, rows=rows, observed=observed, untransformed=measured)

    def with_working(self, y: Floats, variance: Floats) -> Self:
        """The same data with other pseudo-observations."""
        rows = replace(self.rows, working=variance)
        return replace(self, rows=rows, response=y - self.basis @ self.offset)

    @property
    def points(self) -> Floats:
        return self.rows.points

    @property
    def n(self) -> int:
        return len(self.points)

    @property
    def p(self) -> int:
        return int(self.basis.shape[1])

    @lazy
    def columns(self) -> Floats:
        """Z = [Q, response]. The likelihood sees the data only through ZᵀΣ⁻¹Z."""
        return np.column_stack([self.basis, self.response])

    @lazy
    def to_coefficients(self) -> Floats:
        """T⁻¹, which is ∂β/∂γ."""
        inverse: Floats = scipy.linalg.solve_triangular(self.triangle, np.eye(self.p))
        return inverse

    @property
    def y(self) -> Floats:
        """The response that is modelled."""
        y: Floats = self.basis @ self.offset + self.response
        return y

    @property
    def measured(self) -> Floats:
        """The response before any Box–Cox transform."""
        return self.y if self.untransformed is None else self.untransformed

    @lazy
    def variance(self) -> float:
        """The mean square of what least squares leaves."""
        return float(self.response @ self.response) / self.n

    @lazy
    def log_gain(self) -> float:
        """The mean log of the transform's slope, over the rows that have a density."""
        if self.power is None:
            return 0.0
        exact = self.measured if self.observed is None else self.measured[self.observed.exact]
        return (self.power - 1) * float(np.log(exact).mean())

    @property
    def inexact(self) -> int:
        """The number of rows that are counts or limits."""
        return 0 if self.observed is None else int(np.count_nonzero(~self.observed.exact))

    @property
    def _reach(self) -> tuple[float, float]:
        return self.measured.min() / _REACH, self.measured.max() * _REACH

    def transformed(self, power: float) -> Self:
        """The field of the measured response's Box–Cox transform."""
        # Taking the geometric mean's transform out first keeps the digits of what varies.
        y, ones = self.measured, np.ones(self.n)
        centre = np.exp(np.log(y).mean())
        varying, level = centre**power * boxcox.forward(y / centre, power), self.basis.T @ ones
        offset, rest = self.basis.T @ varying, ones - self.basis @ level
        constant = boxcox.forward(centre, power)
        response = varying - self.basis @ offset + constant * rest * (np.abs(rest).max() > 1e-9)
        offset = offset + constant * level
        own = replace(self, offset=offset, response=response, power=power, untransformed=y)
        if self.observed is None:
            return own
        observed = replace(self.observed, values=own.y)
        return replace(own, observed=observed).with_working(*observed.first_guess())

    def coefficients(self, gamma: Floats) -> Floats:
        """β, for one γ or for each row of many."""
        beta: Floats = (gamma + self.offset) @ self.to_coefficients.T
        return beta

    def with_response(self, response: Floats) -> Self:
        """The same sites and design, with y = Q·offset + `response` seen exactly."""
        moved = replace(self, response=response, untransformed=None, observed=None)
        if self.power is None:
            return moved
        measured = np.clip(boxcox.inverse(moved.y, self.power), *self._reach)
        return replace(moved, untransformed=measured)

    def part(self, sites: Flags | Integers, design: Floats | None = None) -> "Field":
        """The measured response at some sites, on their rows of X or on another design matrix."""
        design = (self.basis @ self.triangle)[sites] if design is None else design
        rows = self.rows.take(sites).renumbered()
        extent = self.extent if len(rows) == self.n else None
        part = Field.of(rows, design, self.measured[sites], extent)
        if self.observed is None:
            return part
        part = part.observing(replace(self.observed.take(sites), values=self.measured[sites]))
        return (
            part
            if self.power is not None
            else part.with_working(self.y[sites], rows.column("working"))
        )

    def spans_constant(self, rows: Integers | slice = slice(None)) -> bool:
        """Whether the trend can take up any constant that is added to these rows."""
        own = self.basis[rows]
        constant = own.sum(axis=0)
        return bool(constant @ constant > (1 - 1e-9) * len(own))

    def without(self, site: int) -> "Field":
        """The field less one site. X must keep its rank."""
        keep = np.arange(self.n) != site
        inner = self.part(keep, self.basis[keep])
        return replace(inner, triangle=inner.triangle @ self.triangle)


def _joined(fields: Sequence[Field]) -> Observations | None:
    """The fields' observations. Beside a censored field, one that is not has no marks."""
    if all(field.observed is None for field in fields):
        return None
    first, *rest = (field.observed or Censored(field.y, np.zeros(field.n, int)) for field in fields)
    return first.followed_by(*rest)


def _qr(design: Floats) -> tuple[Floats, Floats]:
    """X = QT. A block-diagonal X keeps its exact zeros, by which solvers tell the blocks apart."""
    (n, p), filled = design.shape, design != 0
    if p < 2 or filled[:, 0].all() or not filled.any(axis=0).all():
        return np.linalg.qr(design)
    starts = np.minimum.accumulate(filled.argmax(axis=0)[::-1])[::-1]
    ends = np.maximum.accumulate(n - filled[::-1].argmax(axis=0))
    cuts = np.flatnonzero(ends[:-1] <= starts[1:]) + 1
    rows, columns = np.r_[0, starts[cuts], n], np.r_[0, cuts, p]
    if not cuts.size or (np.diff(rows) < np.diff(columns)).any():
        return np.linalg.qr(design)
    basis, triangle = np.zeros((n, p)), np.zeros((p, p))
    for own, used in zip(map(slice, rows, rows[1:]), map(slice, columns, columns[1:]), strict=True):
        basis[own, used], triangle[used, used] = np.linalg.qr(design[own, used])
    return basis, triangle


def rounding(design: Floats) -> Floats:
    """For each column, how much of it may be left by others of which it is a combination."""
    variation = np.linalg.norm(design - design.mean(axis=0), axis=0)
    least: Floats = 1e-8 * variation + 1e-13 * np.linalg.norm(design, axis=0)
    return least


def first_dependent(design: Floats) -> int | None:
    """The first column that, to rounding, is a combination of those before it."""
    left = np.zeros(design.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(design, mode="r")))
    left[: len(diagonal)] = diagonal
    dependent = np.flatnonzero(left <= rounding(design))
    return int(dependent[0]) if dependent.size else None
