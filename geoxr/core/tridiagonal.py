"""Solving with A + sI for many shifts s, after one reduction of A to a tridiagonal matrix."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import scipy

from geoxr.core.arrays import Floats
from geoxr.core.model import JITTER


def shifted(matrix: Floats, columns: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """log|A + sI| and Zᵀ(A + sI)⁻¹Z for each shift. Reads A's lower triangle, and overwrites it."""
    lapack = scipy.linalg.lapack
    n, q = columns.shape
    packed, diagonal, beside, tau = _reduce(matrix)
    rotated = columns.copy()
    # A small workspace selects the unblocked algorithm, which is the faster for few columns.
    work = q if q < 16 else 64 * q + 4160
    rotated[1:] = lapack.dormqr("L", "T", packed[1:, :-1], tau[:-1], columns[1:], work)[0]
    # All shifts are solved in one call, as one long matrix with zeros at the joins.
    joined = np.tile(beside, len(shifts))[:-1]
    extra, failed = 0.0, True
    while failed:
        pivots, lower, failed = lapack.dpttrf((diagonal + shifts[:, None] + extra).ravel(), joined)
        extra = 10 * extra + JITTER
    solved = lapack.dpttrs(pivots, lower, np.tile(rotated.T, len(shifts)).T, overwrite_b=1)[0]
    gram = (solved.T.reshape(-1, n) @ rotated).reshape(q, len(shifts), q).transpose(1, 0, 2)
    return np.log(pivots).reshape(len(shifts), n).sum(axis=1), gram


def _reduce(matrix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """LAPACK's reflectors, diagonal, off-diagonal and scalars. The last two end in a zero."""
    matrix, n = np.asfortranarray(matrix, dtype=np.float64), len(matrix)
    (diagonal, beside, tau), work = np.zeros((3, n)), np.empty(16 * n)
    size, work_size, info = (np.array(value, dtype=np.intc) for value in (n, len(work), 0))
    arguments = size, matrix, size, diagonal, beside, tau, work, work_size, info
    _dsytrd()(b"L", *(array.ctypes.data for array in arguments))
    return matrix, diagonal, beside, tau


@cache
def _dsytrd() -> Any:
    """scipy's own dsytrd by its address. Its Python wrapper holds the GIL, and this does not."""
    from scipy.linalg import cython_lapack

    capsule, api = cython_lapack.__pyx_capi__["dsytrd"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", api))(capsule, name(capsule))
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.c_void_p] * 9)(address)
