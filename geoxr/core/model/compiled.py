"""The settings of every compiled kernel, and the correlation in compiled code.

Importing this loads numba, so only a large job does.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from geoxr.core.model.lookup import FIRST_CELL, LARGEST, MASK, SHIFT, SMALLEST
from geoxr.core.runtime import compilation
from geoxr.core.runtime.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize. NaN keeps its meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}

compilation.watch()


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the code on disk if some folder can take it."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


@kernel
def correlate(table: Floats, reach: float, targets: Floats, x: Floats, y: Floats) -> Floats:
    """The correlation of each target with each site."""
    result, square, scale = np.empty((len(targets), len(x))), np.empty(len(x)), 1 / reach**2
    bits = square.view(np.int64)
    for row in range(len(targets)):
        east, north = targets[row, 0], targets[row, 1]
        for site in range(len(x)):
            value = ((x[site] - east) ** 2 + (y[site] - north) ** 2) * scale
            square[site] = min(max(value, SMALLEST), LARGEST)
        for site in range(len(x)):
            cell = np.uint64((bits[site] >> SHIFT) - FIRST_CELL)
            t = (bits[site] & MASK) * 2.0**-SHIFT
            rise = table[cell, 1] + t * (table[cell, 2] + t * table[cell, 3])
            result[row, site] = table[cell, 0] + t * rise
    return result
