"""scipy's BLAS and LAPACK routines, called by address. Their Python wrappers hold the GIL.

Arguments are Fortran's: letters as bytes, whole numbers, and arrays of contiguous doubles.
"""

import ctypes
from functools import cache, lru_cache
from typing import Any

import numpy as np

from geoxr.core.runtime.arrays import Floats


def blas(name: str, *arguments: bytes | int | Floats) -> None:
    """Call a BLAS routine."""
    _routine("blas", name, len(arguments))(*map(_pointer, arguments))


def lapack(name: str, *arguments: bytes | int | Floats) -> int:
    """Call a LAPACK routine, and give its `info`."""
    info = ctypes.c_int()
    _routine("lapack", name, len(arguments) + 1)(*map(_pointer, arguments), ctypes.byref(info))
    return info.value


def _pointer(value: bytes | int | Floats) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return value if isinstance(value, bytes) else _whole_number(value)


@lru_cache(maxsize=256)
def _whole_number(value: int) -> Any:
    """Routines only read these, so calls can share them."""
    return ctypes.byref(ctypes.c_int(value))


@cache
def _routine(library: str, name: str, arguments: int) -> Any:
    from scipy.linalg import cython_blas, cython_lapack

    capsule = (cython_blas if library == "blas" else cython_lapack).__pyx_capi__[name]
    api = ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", api))(capsule, label(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
