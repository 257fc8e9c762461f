"""Solving with a tridiagonal T + sI for many shifts s, in compiled code.

LAPACK takes the shifts one after another, and each row waits for the last. Here they run side by
side, which a field that loads numba anyway can use.
"""

import numpy as np

from geoxr.core.model.compiled import kernel
from geoxr.core.runtime.arrays import Floats


@kernel
def eliminate(
    diagonal: Floats, beside: Floats, columns: Floats, shifts: Floats
) -> tuple[Floats, Floats]:
    """See `tridiagonal.eliminate`."""
    (n, q), count = columns.shape, len(shifts)
    pivots, gram = np.empty((n, count)), np.zeros((q, q, count))
    inverse, rows, scaled = np.zeros(count), np.zeros((q, count)), np.zeros((q, count))
    for i in range(n):
        tie = beside[i - 1] if i else 0.0
        for s in range(count):
            pivots[i, s] = diagonal[i] + shifts[s] - tie * tie * inverse[s]
            inverse[s] = 1 / pivots[i, s]
        for a in range(q):
            for s in range(count):
                rows[a, s] = columns[i, a] - tie * scaled[a, s]
                scaled[a, s] = rows[a, s] * inverse[s]
            for b in range(a + 1):
                for s in range(count):
                    gram[a, b, s] += rows[a, s] * scaled[b, s]
    for a in range(q):
        for b in range(a):
            for s in range(count):
                gram[b, a, s] = gram[a, b, s]
    return pivots.T, gram.T
