"""The interface that the solvers share. See "Solvers" in `docs/methods.md`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, Self, TypeAlias

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.rows import Rows
from geoxr.core.model.terms.spatial import Metric
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.derivatives import Jet

# Maps targets to c₀ᵀS⁻¹Z, (target, column), and to c₀ᵀS⁻¹c₀. It can be sent to a dask worker.
Smoother: TypeAlias = Callable[[Rows], tuple[Floats, Floats]]


class Factor(Protocol):
    """Σ = LLᵀ at one covariance. Every `values` and `columns` is (site, column)."""

    @property
    def logdet(self) -> float:
        """log|Σ|."""

    @property
    def spatial(self) -> "Factor":
        """The factor of S, which is Σ less the random terms."""

    def scaled(self, factor: float) -> "Factor":
        """The factor of `factor` times Σ."""

    def whiten(self, values: Floats) -> Floats:
        """L⁻¹ values."""

    def color(self, values: Floats, *, transposed: bool = False) -> Floats:
        """L values, or Lᵀ values."""

    def solve(self, values: Floats) -> Floats:
        """Σ⁻¹ values."""

    def solve_derivatives(self, values: Floats) -> Floats:
        """The derivatives of Σ⁻¹ values, (parameter, site, column)."""

    def dense(self) -> Floats:
        """A matrix whose lower triangle is that of Σ."""

    def leave_one_out(self, columns: Floats) -> tuple[Floats, Floats]:
        """Each row less its simple-kriging prediction from other sites, and the variance."""

    def smoother(self, columns: Floats, targets: int) -> Smoother:
        """Simple kriging of the spatial terms under S, set up for about this many targets."""


class Solver(ABC):
    """Linear algebra with the covariance of one set of rows. `weights` divide the nugget.

    `neighbors` is Vecchia's m, or None for an exact solver, and `metric` the distance by which
    the neighbours were chosen. A Σ that is not positive definite raises `LinAlgError`.
    """

    neighbors: int | None = None
    metric: Metric = None

    @abstractmethod
    def with_working(self, variances: Floats) -> Self:
        """The same solver for rows whose pseudo-observations have these variances."""

    @abstractmethod
    def factor(self, covariance: Covariance, weights: Floats | None = None) -> Factor:
        """Factorize Σ."""

    @abstractmethod
    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
        climbing: bool = False,
        sampled: bool = False,
    ) -> Jet:
        """The likelihood's pieces and their derivatives. The last column is the response.

        `second` insists on second derivatives. A jet for `climbing` has whatever curvature is
        quickest for that, and a `sampled` one may come from some of the sites.
        """

    def ascent(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        reml: bool,
        sampled: bool = False,
    ) -> Jet:
        """The quickest jet to climb by. It may be of the residual alone, with γ profiled out."""
        return self.jet(covariance, columns, weights, climbing=True, sampled=sampled)

    def pieces(
        self, covariance: Covariance, columns: Floats, weights: Floats | None = None
    ) -> tuple[float, Floats]:
        """log|Σ| and ZᵀΣ⁻¹Z alone."""
        return pieces_of(self.factor(covariance, weights), columns)

    def left_out(
        self, covariance: Covariance, columns: Floats, known: Factor | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """ZᵀΣ⁻¹Z, and then each row given those that its pseudo-observation is matched to.

        Those are all the others, as in `Factor.leave_one_out`. The factor may be `known`.
        """
        factor = known or self.factor(covariance)
        return pieces_of(factor, columns)[1], *factor.leave_one_out(columns)


def pieces_of(factor: Factor, columns: Floats) -> tuple[float, Floats]:
    white = factor.whiten(columns)
    return factor.logdet, white.T @ white
