"""Solving with A + sI for many shifts s, after one reduction of A to a tridiagonal matrix."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from geoxr.core.model.covariance import JITTER
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.linalg import lapack


class Reduction(NamedTuple):
    """A = QTQᵀ, with Q as LAPACK's reflectors and T as its two diagonals."""

    reflectors: Floats
    diagonal: Floats
    beside: Floats
    tau: Floats


# The bytes of reductions that are kept. This holds one survey of a large field's patches.
_MOST_KEPT = 2**28
_kept: ContextVar[dict[Hashable, Reduction] | None] = ContextVar("reductions", default=None)


@contextmanager
def keeping(store: dict[Hashable, Reduction]) -> Iterator[None]:
    """Let this thread's fits take their reductions from a store, which other threads may share.

    Fits at the same sites need the same ones, whatever their responses and covariates. A store
    that is in use already stays so.
    """
    token = _kept.set(store if (outer := _kept.get()) is None else outer)
    try:
        yield
    finally:
        _kept.reset(token)


def reduced(matrix: Floats, coupled: int | None = None) -> Reduction:
    """Reads A's lower triangle, and overwrites it. Past `coupled` rows, it reads the diagonal."""
    block = np.asfortranarray(matrix[:coupled, :coupled], np.float64)
    (diagonal, beside, tau), n = np.zeros((3, len(matrix))), len(block)
    diagonal[:], work = matrix.diagonal(), np.empty(12 * n)
    lapack("dsytrd", b"L", n, block, n, diagonal, beside, tau, work, len(work))
    return Reduction(block, diagonal, beside, tau)


def recalled(key: Hashable, reduction: Callable[[], Reduction]) -> Reduction:
    """The reduction that `key` stands for, from the store if there is one."""
    if (store := _kept.get()) is None:
        return reduction()
    if (found := store.get(key)) is None:
        found = reduction()
        if (len(store) + 1) * 8 * len(found.diagonal) ** 2 <= _MOST_KEPT:
            store[key] = found
    # LAPACK writes in the reflectors while it applies them.
    return found._replace(reflectors=found.reflectors.copy("F"))


def eliminate(
    diagonal: Floats, beside: Floats, columns: Floats, shifts: Floats
) -> tuple[Floats, Floats]:
    """For each shift, the pivots of T + sI and Zᵀ(T + sI)⁻¹Z, which holds if they are positive."""
    (n, q), length = columns.shape, len(columns) * len(shifts)
    # All shifts are solved in one call, as one long matrix with zeros at the joins.
    pivots, lower = diagonal + shifts[:, None], np.tile(beside, len(shifts))
    lapack("dpttrf", length, pivots, lower)
    solved = np.repeat(columns.T[:, None], len(shifts), axis=1)
    lapack("dpttrs", length, q, pivots, lower, solved, length)
    with np.errstate(all="ignore"):
        gram = solved.reshape(-1, n) @ columns
    return pivots, gram.reshape(q, len(shifts), q).transpose(1, 0, 2)


def shifted(
    reduction: Reduction, columns: Floats, shifts: Floats, *, compiled: bool = False
) -> tuple[Floats, Floats]:
    """log|A + sI| and Zᵀ(A + sI)⁻¹Z for each shift."""
    (n, q), (matrix, diagonal, beside, tau), solve = columns.shape, reduction, eliminate
    if compiled:
        from geoxr.core.estimation import recurrence

        solve = recurrence.eliminate
    rotated, work = np.array(columns, np.float64, order="F"), np.empty(max(16 * n, 64 * q + 4160))
    # A small workspace selects the unblocked algorithm, which is the faster for few columns.
    room, coupled = q if q < 16 else len(work), len(matrix)
    lapack("dormtr", b"L", b"L", b"T", coupled, q, matrix, coupled, tau, rotated, n, work, room)
    extra = 0.0
    while True:
        pivots, gram = solve(diagonal, beside, rotated, shifts + extra)
        if not (pivots <= 0).any():
            return np.log(pivots).sum(axis=1), gram
        extra = 10 * extra + JITTER
