"""Piecewise cubic tables of a function of u², indexed by the bits of the float.

The exponent and leading mantissa bits of u² number a cell, and the other bits give the place
within it. Cells are thus nearly even in log u, and a look-up needs no logarithm or square root.
With 256 cells to the octave the error is about 1e-12.
"""

import numpy as np

from geoxr.core.runtime.arrays import Floats

SHIFT = 44
MASK = (1 << SHIFT) - 1
SMALLEST = 2.0**-80
LARGEST = 2.0**20
FIRST_CELL = int(np.float64(SMALLEST).view(np.int64)) >> SHIFT
_LAST_CELL = int(np.float64(LARGEST).view(np.int64)) >> SHIFT


def nodes() -> Floats:
    """The values of u² at the cells' edges."""
    return (np.arange(FIRST_CELL, _LAST_CELL + 2, dtype=np.int64) << SHIFT).view(np.float64)


def tabulate(value: Floats, slope: Floats, at_zero: float) -> Floats:
    """Hermite coefficients, (cell, 4), from a function and its −u d/du at `nodes()`."""
    square = nodes()
    width = np.diff(square)
    derivative = -slope / (2 * square)
    rise, left, right = np.diff(value), derivative[:-1] * width, derivative[1:] * width
    table = np.column_stack(
        [value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )
    table[np.abs(table) < 1e-100] = 0.0
    table[0] = at_zero, 0.0, 0.0, 0.0
    return table


def look_up(table: Floats, u: Floats) -> Floats:
    """The tabulated function at `u`."""
    bits = np.clip(u * u, SMALLEST, LARGEST).view(np.int64)
    place = (bits & MASK) * 2.0**-SHIFT
    bits >>= SHIFT
    bits -= FIRST_CELL
    cubic = table.take(bits, axis=0)
    result: Floats = cubic[..., 3] * place
    result += cubic[..., 2]
    result *= place
    result += cubic[..., 1]
    result *= place
    result += cubic[..., 0]
    return result
