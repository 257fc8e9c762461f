"""Solving with A + sI for many shifts s, after one reduction of A to a tridiagonal matrix."""

import numpy as np

from geoxr.core.model.specification import JITTER
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.linalg import lapack


def shifted(matrix: Floats, columns: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """log|A + sI| and Zᵀ(A + sI)⁻¹Z for each shift. Reads A's lower triangle, and overwrites it."""
    (n, q), length = columns.shape, len(columns) * len(shifts)
    matrix, rotated = (
        np.asfortranarray(matrix, np.float64),
        np.array(columns, np.float64, order="F"),
    )
    (diagonal, beside, tau), work = np.zeros((3, n)), np.empty(max(16 * n, 64 * q + 4160))
    lapack("dsytrd", b"L", n, matrix, n, diagonal, beside, tau, work, 16 * n)
    # A small workspace selects the unblocked algorithm, which is the faster for few columns.
    room = q if q < 16 else len(work)
    lapack("dormtr", b"L", b"L", b"T", n, q, matrix, n, tau, rotated, n, work, room)

    # All shifts are solved in one call, as one long matrix with zeros at the joins.
    extra, failed = 0.0, 1
    while failed:
        pivots, lower = diagonal + (shifts[:, None] + extra), np.tile(beside, len(shifts))
        failed = lapack("dpttrf", length, pivots, lower)
        extra = 10 * extra + JITTER
    solved = np.repeat(rotated.T[:, None], len(shifts), axis=1)
    lapack("dpttrs", length, q, pivots, lower, solved, length)
    gram = (solved.reshape(-1, n) @ rotated).reshape(q, len(shifts), q).transpose(1, 0, 2)
    return np.log(pivots).sum(axis=1), gram
