"""What the data say of the coefficients and the random effects, at a fitted covariance.

Random effects are taken as further coefficients with a unit prior, as in Henderson's (1975) mixed
model equations. So X below is [Q, ZT^½], S is Σ less the random terms, and G = XᵀS⁻¹X plus that
prior. Maps, held-out errors, averages, realizations and BLUPs all start from here, whatever the
solver and the terms. See "Kriging" in `docs/methods.md`.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.interface import Factor
from geoxr.core.solvers.woodbury import Incidence


@dataclass(frozen=True, eq=False)
class Effects:
    """The random terms' `variances`, and where each one's levels start among all of them."""

    variances: Floats
    starts: Integers

    @property
    def roots(self) -> Floats:
        """The standard deviation of each level's effect."""
        return np.repeat(np.sqrt(self.variances), np.diff(self.starts))

    def marks(self, rows: Rows) -> Any:
        """ZT^½ for any rows, as a sparse matrix. A row that names no level of a term has 0."""
        codes = np.array(rows.levels[: len(self.variances)], dtype=int).reshape(-1, len(rows))
        terms, sites = np.nonzero(codes >= 0)
        entries = np.sqrt(self.variances)[terms], (sites, codes[terms, sites] + self.starts[terms])
        return scipy.sparse.csr_array(entries, shape=(len(rows), self.starts[-1]))

    def unnamed(self, rows: Rows) -> Floats:
        """The variance of the effects whose levels a row does not name."""
        each = zip(rows.levels, self.variances, strict=False)
        return sum(((codes == -1) * variance for codes, variance in each), np.zeros(len(rows)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """S, X and G⁻¹, with the `estimate` of the coefficients and the `residual` that it leaves."""

    spatial: Factor
    design: Floats
    inverse: Floats
    estimate: Floats
    residual: Floats
    effects: Effects

    @classmethod
    def of(cls, field: Field, covariance: Covariance, factor: Factor, response: Floats) -> Self:
        variances, spatial = covariance.level_variances, factor.spatial
        counts: Any = (
            np.bincount(Incidence.of(field.rows).term, minlength=len(variances))
            if variances.size
            else []
        )
        effects, design = Effects(variances, np.cumsum([0, *counts])), field.basis
        if variances.size:
            design = np.hstack([design, effects.marks(field.rows).toarray()])
        white = spatial.whiten(np.column_stack([design, response]))
        gram = white[:, :-1].T @ white
        inverse = np.linalg.inv(gram[:, :-1] + np.diag(np.arange(len(gram)) >= field.p))
        estimate = inverse @ gram[:, -1]
        return cls(spatial, design, inverse, estimate, response - design @ estimate, effects)

    @property
    def p(self) -> int:
        """The number of the trend's coefficients, which come first."""
        return len(self.estimate) - int(self.effects.starts[-1])

    def coefficients(self, columns: Floats) -> Floats:
        """The estimate if the response were each of the columns."""
        estimates: Floats = self.inverse @ (self._solved.T @ columns)
        return estimates

    def blups(self) -> tuple[Floats, Floats]:
        """Each level's predicted effect, and the covariance of their errors, T − TZᵀPZT."""
        roots = self.effects.roots
        errors = self.inverse[self.p :, self.p :] * np.outer(roots, roots)
        return self.estimate[self.p :] * roots, errors

    @lazy
    def left_out(self) -> tuple[Floats, Floats, Floats]:
        """Kriging each site from the others, with the coefficients estimated again (Dubrule 1983).

        Gives the error, its variance, and the coefficients' change for each unit of that error.
        """
        filtered, variance = self.spatial.leave_one_out(
            np.column_stack([self.design, self.residual])
        )
        pull = filtered[:, :-1] @ self.inverse / variance[:, None]
        # Vecchia's neighbourhoods can take a leverage just past 1.
        left = np.maximum(1 - np.vecdot(pull, filtered[:, :-1]), 1e-10)
        # A site that alone carries a column of the trend cannot be predicted.
        basis = self.design[:, : self.p]
        left[np.vecdot(basis, basis) > 1 - 1e-9] = np.nan
        return filtered[:, -1] / left, variance / left, -pull

    @lazy
    def _solved(self) -> Floats:
        return self.spatial.solve(self.design)
