"""The interface that the solvers share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from geoxr.core.model.covariance import Covariance, stretch
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.derivatives import Jet

# Maps targets to c₀ᵀΣ⁻¹Z, (target, column), and to c₀ᵀΣ⁻¹c₀. It can be sent to a dask worker.
Smoother: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
# An angle and a ratio of anisotropy, or None for plain distance.
Metric: TypeAlias = tuple[float, float] | None


class Factor(Protocol):
    """Σ = LLᵀ at one covariance. Every `values` and `columns` is (site, column)."""

    @property
    def logdet(self) -> float:
        """log|Σ|."""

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
        """Simple kriging of the signal from `columns`, set up for about this many targets."""

    def local(self, place: Floats) -> tuple[Integers, "Factor"]:
        """The sites that predict `place`, and the factor of their own covariance."""


class Solver(Protocol):
    """Linear algebra with the covariance of one set of sites."""

    @property
    def neighbors(self) -> int | None:
        """Vecchia's m, or None for the exact solver."""

    @property
    def metric(self) -> Metric:
        """The distance by which Vecchia's neighbours were chosen."""

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> Factor:
        """Factorize Σ. Raises `numpy.linalg.LinAlgError` if it is not positive definite."""

    def jet(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        second: bool = False,
        rough: bool = False,
    ) -> Jet:
        """The likelihood's pieces and their derivatives.

        `second` insists on second ones. `rough` allows an estimate from a sample of the sites.
        """


@dataclass(frozen=True, eq=False)
class Stretched:
    """A smoother that works in stretched coordinates, for targets in plain ones."""

    smoother: Smoother
    metric: Metric

    def __call__(self, targets: Floats) -> tuple[Floats, Floats]:
        return self.smoother(stretch(targets, self.metric))


def solver_for(
    points: Floats,
    neighbors: int | None,
    groups: tuple[Integers, ...] = (),
    metric: Metric = None,
    blocks: tuple[int, ...] = (),
) -> Solver:
    """The exact solver, or Vecchia's with that many neighbours, for these random terms' levels.

    `blocks` are the sizes of independent fields that follow one another.
    """
    if blocks:
        from geoxr.core.solvers.blocks import BlockSolver

        return BlockSolver.of(points, neighbors, groups, metric, blocks)
    if groups:
        from geoxr.core.solvers.random_effects import GroupedSolver

        return GroupedSolver(solver_for(points, neighbors, (), metric), groups)
    if neighbors is None:
        from geoxr.core.solvers.exact import ExactSolver

        return ExactSolver(points)
    # Imported here so that small jobs never load numba.
    from geoxr.core.solvers.vecchia.solver import VecchiaSolver

    return VecchiaSolver(points, neighbors, metric)
