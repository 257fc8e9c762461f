"""Solving with A + sI for many shifts s, after one reduction of A to a tridiagonal matrix."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from geoxr.core.arrays import Floats
from geoxr.core.model import JITTER


def shifted(matrix: Floats, columns: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """log|A + sI| and Zᵀ(A + sI)⁻¹Z for each shift. Reads A's lower triangle, and overwrites it."""
    (n, q), length = columns.shape, len(columns) * len(shifts)
    matrix, rotated = (
        np.asfortranarray(matrix, np.float64),
        np.array(columns, np.float64, order="F"),
    )
    (diagonal, beside, tau), work = np.zeros((3, n)), np.empty(max(16 * n, 64 * q + 4160))
    _lapack("dsytrd", b"L", n, matrix, n, diagonal, beside, tau, work, 16 * n)
    # A small workspace selects the unblocked algorithm, which is the faster for few columns.
    room = q if q < 16 else len(work)
    _lapack("dormtr", b"L", b"L", b"T", n, q, matrix, n, tau, rotated, n, work, room)

    # All shifts are solved in one call, as one long matrix with zeros at the joins.
    extra, failed = 0.0, 1
    while failed:
        pivots, lower = diagonal + (shifts[:, None] + extra), np.tile(beside, len(shifts))
        failed = _lapack("dpttrf", length, pivots, lower)
        extra = 10 * extra + JITTER
    solved = np.repeat(rotated.T[:, None], len(shifts), axis=1)
    _lapack("dpttrs", length, q, pivots, lower, solved, length)
    gram = (solved.reshape(-1, n) @ rotated).reshape(q, len(shifts), q).transpose(1, 0, 2)
    return np.log(pivots).sum(axis=1), gram


def _lapack(name: str, *arguments: bytes | int | Floats) -> int:
    """Call scipy's own routine by its address, which unlike its wrapper releases the GIL.

    Arrays must be contiguous doubles. Gives LAPACK's `info`.
    """
    info = ctypes.c_int()
    pointers = [_pointer(value) for value in arguments]
    _routine(name, len(pointers) + 1)(*pointers, ctypes.byref(info))
    return info.value


def _pointer(value: bytes | int | Floats) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return value if isinstance(value, bytes) else ctypes.byref(ctypes.c_int(value))


@cache
def _routine(name: str, arguments: int) -> Any:
    from scipy.linalg import cython_lapack

    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", api))(capsule, label(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
