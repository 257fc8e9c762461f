"""Simple kriging of each site or target from its own neighbours."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import PASS_RANGE, PASS_VARIANCE
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.model.terms.along import Along
from geoxr.core.model.terms.known_error import KnownError
from geoxr.core.model.terms.spatial import Structure, stretch
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Derived
from geoxr.core.solvers.vecchia import systems
from geoxr.core.solvers.vecchia.lanes import WIDTH


@dataclass(frozen=True, eq=False)
class Conditionals:
    """Simple kriging from given neighbours among the `rows`, which are on one ground.

    The terms give each small matrix. A nugget with one structure, any known errors and any errors
    of passes are tabulated instead, so that compiled code fills the matrices too.
    """

    rows: Rows
    covariance: Covariance

    def of_sites(
        self, sites: slice | Integers, neighbors: Integers, *, derive: bool = False
    ) -> tuple[Floats, ...]:
        found = self(self.rows.take(sites), neighbors, derive=derive)
        if not (found[1][0] > 0).all():
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        return found

    def __call__(
        self, targets: Rows, neighbors: Integers, *, derive: bool = False
    ) -> tuple[Floats, ...]:
        """The weights, variances and traces of `systems.conditionals`."""
        derived = len(self._derived.places) if derive else 0
        weights = np.empty((1 + derived, *neighbors.shape))
        variances, traces = np.empty((1 + derived, len(targets))), np.zeros((derived, derived))
        structure = self.covariance.structure
        if structure and (structure.sill or not derive or self.covariance.sum.is_homogeneous):
            self._tabulated(structure, targets, neighbors, weights, variances, traces)
            return weights, variances, traces
        pairs = (neighbors.shape[1] + 1) * (neighbors.shape[1] + 2) // 2
        for part in blocks(len(targets), WIDTH * max(4 * CACHED // (pairs * WIDTH), 1)):
            own = np.empty(weights[:, part].shape), np.empty(variances[:, part].shape)
            matrices, slopes = self._matrices(targets.take(part), neighbors[part], derive=derive)
            systems.of_matrices(matrices, slopes, *own, traces)
            weights[:, part], variances[:, part] = own
        return weights, variances, traces

    @lazy
    def _derived(self) -> Derived:
        return Derived(self.covariance)

    def _matrices(self, targets: Rows, neighbors: Integers, *, derive: bool) -> list[Floats]:
        """The covariances among each target's neighbours and itself, and their derivatives."""
        local = self.rows.take(neighbors.ravel()).followed_by(targets)
        pairs, terms = Pairs(local, local, *_packing(*neighbors.shape)), self.covariance.sum.local
        matrices = self.covariance.between(terms, pairs)
        slopes = self._derived.slopes(terms, pairs) if derive else np.empty((0, *matrices.shape))
        if (neighbors < 0).any():
            # A missing neighbour is correlated with nothing.
            missing = np.append(neighbors.ravel() < 0, np.zeros(len(targets), bool))
            apart = missing[pairs.first] | missing[pairs.second]
            matrices[apart], slopes[:, apart] = pairs.same_row[apart], 0.0
        return [matrices, slopes]

    def _tabulated(
        self, structure: Structure, targets: Rows, neighbors: Integers, *results: Floats
    ) -> None:
        scales = np.array([self.covariance.noise, structure.sill, structure.range])
        forms, tables = np.empty((0, 3)), np.empty((0, 1, 4))
        if len(results[0]) > 1:
            forms = np.array(structure.forms).reshape(-1, 3)
            tables = structure.tables[0][None] if structure.tables else tables
        places = np.ascontiguousarray(stretch(targets.points, structure.anisotropy))
        table, own = structure.correlation.tabulated(), targets.column("spread")
        along = table, np.empty((0, 3)), np.empty((0, 3))
        if PASS_VARIANCE in self.covariance.by_parameter:
            scales = np.append(
                scales, [self.covariance[PASS_VARIANCE], self.covariance[PASS_RANGE]]
            )
            along = Along.correlation.tabulated(), self._in_passes, _with_passes(targets)
        systems.conditionals(
            table,
            forms,
            tables,
            scales,
            *self._sites,
            places,
            own,
            self._known,
            self._known_at(targets),
            *along,
            neighbors,
            *results,
        )

    def _known_at(self, rows: Rows) -> Floats:
        if self.covariance.sum.is_homogeneous:
            return np.empty(0)
        return KnownError().unit(self.covariance, Pairs.own(rows))

    @lazy
    def _known(self) -> Floats:
        return self._known_at(self.rows)

    @lazy
    def _in_passes(self) -> Floats:
        return _with_passes(self.rows)

    @lazy
    def _sites(self) -> tuple[Floats, Floats]:
        points = stretch(self.rows.points, self.covariance.anisotropy)
        return np.ascontiguousarray(points), self.rows.column("spread")


def _with_passes(rows: Rows) -> Floats:
    """Each row's x, y and pass."""
    return np.ascontiguousarray(np.column_stack([rows.points, rows.column("passes")]), float)


@lru_cache(maxsize=4)
def _packing(count: int, m: int) -> tuple[Integers, Integers]:
    """The two rows of each entry of the packed matrices, (batch, pair, lane).

    Rows are numbered with all the targets' neighbours first. Spare lanes repeat the last target.
    """
    targets = np.minimum(np.arange(-(-count // WIDTH) * WIDTH), count - 1).reshape(-1, 1, WIDTH)
    rows = np.concatenate([targets * m + np.arange(m)[:, None], count * m + targets], axis=1)
    first, second = np.tril_indices(m + 1)
    return np.ascontiguousarray(rows[:, first]), np.ascontiguousarray(rows[:, second])
