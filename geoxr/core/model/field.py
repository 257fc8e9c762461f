"""The data of one fit, in a form whose conditioning does not depend on units or origin."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.model import geometry
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy


@dataclass(frozen=True, eq=False)
class Field:
    """Sites, design matrix and response, as X = QT and y = Q·offset + response.

    Q, the `basis`, is orthonormal, and `response` is what least squares leaves of y. The core
    estimates coefficients γ of `response` on Q, and `coefficients` turns them into β.
    """

    points: Floats
    extent: geometry.Extent
    basis: Floats
    triangle: Floats
    offset: Floats
    response: Floats

    @classmethod
    def of(
        cls, points: Floats, design: Floats, y: Floats, extent: geometry.Extent | None = None
    ) -> Self:
        """The field of a design matrix that has full rank."""
        basis, triangle = np.linalg.qr(design)
        offset = basis.T @ y
        extent = extent or geometry.extent(points)
        return cls(points, extent, basis, triangle, offset, y - basis @ offset)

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
        """The response as it was measured."""
        y: Floats = self.basis @ self.offset + self.response
        return y

    def coefficients(self, gamma: Floats) -> Floats:
        """β, for one γ or for each row of many."""
        beta: Floats = (gamma + self.offset) @ self.to_coefficients.T
        return beta

    def with_response(self, response: Floats) -> Self:
        """The same sites and design, with y = Q·offset + `response`."""
        return replace(self, response=response)

    def without(self, site: int) -> "Field":
        """The field less one site. X must keep its rank."""
        keep = np.arange(self.n) != site
        inner = Field.of(self.points[keep], self.basis[keep], self.response[keep])
        offset = inner.offset + inner.triangle @ self.offset
        return replace(inner, triangle=inner.triangle @ self.triangle, offset=offset)


def first_dependent(design: Floats) -> int | None:
    """The first column that, to rounding, is a combination of those before it."""
    size = np.linalg.norm(design, axis=0)
    variation = np.linalg.norm(design - design.mean(axis=0), axis=0)
    left = np.zeros(design.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(design, mode="r")))
    left[: len(diagonal)] = diagonal
    dependent = np.flatnonzero(left <= 1e-8 * variation + 1e-13 * size)
    return int(dependent[0]) if dependent.size else None
