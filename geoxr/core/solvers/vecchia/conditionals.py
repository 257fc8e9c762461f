"""Simple kriging of each site or target from its own neighbours."""

from dataclasses import dataclass

import numpy as np

from geoxr.core.model.covariance import Covariance
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.vecchia import systems


@dataclass(frozen=True, eq=False)
class Conditionals:
    """Simple kriging from given neighbours. `points` and targets are stretched already."""

    points: Floats
    spread: Floats
    covariance: Covariance

    def of_sites(
        self, rows: slice | Integers, neighbors: Integers, *, derive: bool = False
    ) -> tuple[Floats, ...]:
        found = self(self.points[rows], self.spread[rows], neighbors, derive=derive)
        if not (found[1][0] > 0).all():
            raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
        return found

    def __call__(
        self, targets: Floats, own_spread: Floats, neighbors: Integers, *, derive: bool = False
    ) -> tuple[Floats, ...]:
        """The weights, variances and traces of `systems.conditionals`."""
        covariance = self.covariance
        scales = np.array([covariance.noise, covariance.partial_sill, covariance.reach])
        derived = derive * (1 + len(covariance.shape))
        results = (
            np.empty((1 + derived, *neighbors.shape)),
            np.empty((1 + derived, len(targets))),
            np.zeros((derived, derived)),
        )
        forms, tables = self._others if derive else (np.empty((0, 3)), np.empty((0, 1, 4)))
        sites = covariance.correlation.tabulated(), forms, tables, scales, self.points, self.spread
        systems.conditionals(*sites, targets, own_spread, neighbors, *results)
        return results

    @lazy
    def _others(self) -> tuple[Floats, Floats]:
        forms, tables = self.covariance.forms[1:], self.covariance.tables
        return np.reshape(forms, (-1, 3)), np.array(tables) if tables else np.empty((0, 1, 4))
