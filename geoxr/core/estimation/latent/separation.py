"""Whether the covariates separate the outcomes, so that a coefficient has no finite estimate.

That is so if some change of the trend moves no row that pins its latent value, and moves the others
only the way that they lean. It is found by a linear program (Konis 2007). See "Counts and limits"
in `docs/methods.md`.
"""

import numpy as np
import scipy

from geoxr.core.model.field import Field
from geoxr.core.runtime.arrays import Flags, Floats

# So many rows are tried first. If they are not separated, no more are.
_SOME_ROWS = 1000


def separated(field: Field) -> Flags:
    """The rows whose latent values the trend can push to infinity at no cost."""
    found = np.zeros(field.n, bool)
    if field.observed is None:
        return found
    sides = field.observed.sides
    pinned = field.basis[sides == 0]
    values, vectors = np.linalg.eigh(pinned.T @ pinned)
    leaning = field.basis @ vectors[:, values < 1e-12] * sides[:, None] * np.sqrt(field.n)
    if not leaning.shape[1]:
        return found
    some = leaning[:: field.n // _SOME_ROWS + 1]
    if np.linalg.matrix_rank(some, 1e-6) == leaning.shape[1] and not _pushed(some).any():
        return found
    return _pushed(leaning)


def _pushed(leaning: Floats) -> Flags:
    """The rows that the best direction moves forward, of those that move none back."""
    distinct = np.unique(leaning.round(9), axis=0)
    best = scipy.optimize.linprog(
        -distinct.sum(axis=0), -distinct, np.full(len(distinct), 1e-8), bounds=(-1, 1)
    )
    moves = leaning @ best.x if best.success else np.zeros(len(leaning))
    pushed: Flags = (moves > 1e-5) & (moves.max() > 1e-2)
    return pushed
