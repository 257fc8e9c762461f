"""Which columns of a design matrix are aliased, and which functions stay estimable.

A function rβ is estimable if r is orthogonal to the null space of X.
See "Aliased columns" in docs/formulas.md.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.model.field import first_dependent, rounding
from geoxr.core.runtime.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class NullSpace:
    """Each of `vectors` writes one aliased column by the `kept` ones, so that X·vector = 0.

    `sizes` has the root mean square of each column of X.
    """

    kept: list[int]
    aliased: list[int]
    vectors: Floats
    sizes: Floats

    @classmethod
    def of(cls, design: Floats) -> Self:
        kept = independent(design)
        aliased = sorted(set(range(design.shape[1])) - set(kept))
        basis, triangle = np.linalg.qr(design[:, kept])
        vectors = np.zeros((design.shape[1], len(aliased)))
        vectors[kept] = -scipy.linalg.solve_triangular(triangle, basis.T @ design[:, aliased])
        vectors[aliased, range(len(aliased))] = 1
        return cls(kept, aliased, vectors, np.linalg.norm(design, axis=0) / len(design) ** 0.5)

    def estimable(self, rows: Floats) -> Flags:
        """Which rows, over all the columns, give the same whichever columns are dropped."""
        slack = 1e-9 * np.abs(rows) @ np.abs(self.vectors) + 1e-7 * self.sizes[self.aliased]
        return np.asarray((np.abs(rows @ self.vectors) <= slack).all(axis=1))

    @property
    def relations(self) -> list[list[int]]:
        """Each aliased column, after those of which it is a combination."""
        shares = np.abs(self.vectors.T) * self.sizes
        return [
            sorted({*np.flatnonzero(own > 1e-6 * self.sizes[column]).tolist(), column})
            for column, own in zip(self.aliased, shares, strict=True)
        ]


def independent(design: Floats) -> list[int]:
    """The columns that, to rounding, are no combination of those before them."""
    if first_dependent(design) is None:
        return list(range(design.shape[1]))
    # R has the columns' lengths and angles in fewer rows.
    columns, kept = np.transpose(np.linalg.qr(design, mode="r")), list[int]()
    basis = np.zeros((columns.shape[1],) * 2)
    for at, (left, least) in enumerate(zip(columns, rounding(design), strict=True)):
        found = basis[: len(kept)]
        # Gram and Schmidt's second pass restores the digits that the first one loses.
        rest = left - (found @ left) @ found
        rest -= (found @ rest) @ found
        if (length := np.linalg.norm(rest)) > least and len(kept) < len(basis):
            basis[len(kept)] = rest / length
            kept.append(at)
    return kept
