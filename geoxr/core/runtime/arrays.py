"""Names for the array types, and the slices that walk an array in blocks."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]

# Elementwise work on blocks of this many numbers stays in the processor's cache.
CACHED = 2**14


def blocks(count: int, size: int) -> list[slice]:
    """Split `range(count)` into slices of `size`, and a shorter last one.

    >>> blocks(5, 3)
    [slice(0, 3, None), slice(3, 5, None)]
    """
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
