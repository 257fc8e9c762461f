"""Which solver, and which of the fast paths, a model and its rows get.

The dense solver and Vecchia's take any terms. All else here saves work where the terms allow it,
and gives the same results. See "Solvers" in `docs/methods.md`.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import POWER
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.model.terms.spatial import Metric
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.dense import DenseSolver
from geoxr.core.solvers.dense_across import DenseAcross
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.grounds import GroundsSolver
from geoxr.core.solvers.independent import IndependentSolver
from geoxr.core.solvers.interface import Factor, Solver
from geoxr.core.solvers.woodbury import WoodburySolver

# Up to this many rows, one dense matrix for all the grounds costs less than Woodbury's identity
# does with the many levels that trials have.
_DENSE_GROUNDS = 3000


def solver_for(rows: Rows, neighbors: int | None, metric: Metric = None) -> Solver:
    """An exact solver, or Vecchia's with that many neighbours by that metric."""
    if rows.ground is not None and _levels_stay_within_grounds(rows):
        own = {
            ground: solver_for(rows.alone(ground).renumbered(), neighbors, metric)
            for ground in rows.by_ground
        }
        return GroundsSolver(rows, own, neighbors)
    if rows.levels:
        woodbury = WoodburySolver(solver_for(replace(rows, levels=()), neighbors, metric), rows)
        dense = neighbors is None and (rows.ground is None or len(rows) <= _DENSE_GROUNDS)
        dense &= rows.response is None
        return _DenseLikelihood(DenseSolver(rows), woodbury) if dense else woodbury
    if neighbors is None:
        return DenseSolver(rows) if rows.response is None else DenseAcross(rows)
    # Imported here so that small jobs never load numba.
    from geoxr.core.solvers.vecchia.solver import VecchiaSolver

    if rows.lattices:
        # A step along a row counts as much as one along a column.
        metric = 0.0, float(rows.lattices[0].step[0] / rows.lattices[0].step[1])
    return VecchiaSolver(rows, neighbors, metric)


def solver_without_signal(rows: Rows, general: Solver) -> Solver:
    """The solver for a climb in which every spatial term is held at 0."""
    return general if rows.passes is not None else IndependentSolver(rows, general)


def has_one_range(model: Model) -> bool:
    """Whether the signal is one term with a range.

    Its likelihood then has a ridge along that range, which a survey follows closely.
    """
    return model.structures == 1 and not model.grounds and model.correlation is not None


def refits_share_spectra(model: Model, rows: Rows, solver: Solver) -> bool:
    """Whether one eigendecomposition for each range serves every refit."""
    # Other parameters do no harm if they are held, and only shape R.
    plain = all(each.shapes and not model.estimates(each) for each in model.others)
    exact = solver.neighbors is None and rows.ground is None and not model.sitewise
    return plain and exact and _has_profile(model) and not model.forbids_signal


def refits_share_factors(model: Model, solver: Solver) -> bool:
    """Whether Vecchia's factors at a few nodes near the estimate serve every refit."""
    plain = _has_profile(model) and not (model.sitewise or POWER in model.others)
    return plain and solver.neighbors is not None


class _DenseLikelihood(Solver):
    """The likelihood from the dense Σ, and factors that keep the random effects apart."""

    def __init__(self, dense: Solver, woodbury: Solver) -> None:
        self._dense, self._woodbury = dense, woodbury

    def with_working(self, variances: Floats) -> Self:
        return type(self)(*(each.with_working(variances) for each in (self._dense, self._woodbury)))

    def factor(self, covariance: Covariance, weights: Floats | None = None) -> Factor:
        return self._woodbury.factor(covariance, weights)

    def pieces(
        self, covariance: Covariance, columns: Floats, weights: Floats | None = None
    ) -> tuple[float, Floats]:
        return self._dense.pieces(covariance, columns, weights)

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
        return self._dense.jet(covariance, columns, weights, second=second, climbing=climbing)

    def ascent(
        self,
        covariance: Covariance,
        columns: Floats,
        weights: Floats | None = None,
        *,
        reml: bool,
        sampled: bool = False,
    ) -> Jet:
        return self._dense.ascent(covariance, columns, weights, reml=reml)


def _has_profile(model: Model) -> bool:
    """Whether the likelihood is a surface over one range and one ratio of noise to signal."""
    return has_one_range(model) and not (model.known_error or isinstance(model, JointModel))


def _levels_stay_within_grounds(rows: Rows) -> bool:
    if rows.levels and rows.response is not None:
        # A ground may have no row of some response, and so no level of its terms.
        return False
    ground = rows.column("ground")
    pairs = (np.unique(codes * (ground.max() + 1) + ground) for codes in rows.levels)
    return all(len(own) == codes.max() + 1 for own, codes in zip(pairs, rows.levels, strict=True))
