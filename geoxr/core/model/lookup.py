"""Piecewise cubic tables of a function of u², indexed by the bits of the float.

The exponent and leading mantissa bits of u² number a cell, and the other bits give the place
within it. Cells are thus nearly even in log u, and a look-up needs no logarithm or square root.
With 256 cells to the octave the error is about 1e-12.
"""

from functools import cache

import numpy as np

from geoxr.core.runtime.arrays import Floats

SHIFT = 44
MASK = (1 << SHIFT) - 1
SMALLEST = 2.0**-80
LARGEST = 2.0**20
FIRST_CELL = int(np.float64(SMALLEST).view(np.int64)) >> SHIFT
_LAST_CELL = int(np.float64(LARGEST).view(np.int64)) >> SHIFT
PER_OCTAVE = 1 << (52 - SHIFT)
NODES = _LAST_CELL + 2 - FIRST_CELL


@cache
def nodes() -> Floats:
    """The values of u² at the cells' edges."""
    return ((FIRST_CELL + np.arange(NODES, dtype=np.int64)) << SHIFT).view(np.float64)


def tabulate(value: Floats, slope: Floats, at_zero: float) -> Floats:
    """Hermite coefficients, (cell, 4), from a function and its −u d/du at `nodes()`."""
    square, table = nodes(), np.empty((NODES - 1, 4))
    # Products of tiny numbers would be subnormal, which is very slow.
    value, slope = (np.where(np.abs(each) < 1e-90, 0.0, each) for each in (value, slope))
    width, derivative = np.diff(square), slope / (-2 * square)
    rise, left = np.diff(value), derivative[:-1] * width
    cubic = left + derivative[1:] * width - 2 * rise
    table[:, 0], table[:, 1], table[:, 2], table[:, 3] = (
        value[:-1],
        left,
        rise - left - cubic,
        cubic,
    )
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
