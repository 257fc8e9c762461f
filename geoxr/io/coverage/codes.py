"""A raster's codes for a missing value: those that the user gives, and those that nobody did."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoxr import notices
from geoxr.errors import warn
from geoxr.intake.cells.declared import packing, stored_numbers

# The ends of the integer types, and their neighbours that programs use.
_TYPE_LIMITS = frozenset(
    end + step
    for end in (-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
    for step in (-1, 0, 1)
) | {-128, 255}
_USUAL = re.compile(r"-9{2,}(\.(9+|25))?|9{3,}(\.9+)?|-10{3,}|-8{4,}|-7{4,}")
# A number of no usual form must lie this many times the range of the other cells away from them,
# and those must take so many values that they are no classes. Less would warn of true plateaus.
_APART, _VARIED = 10, 20


def with_codes(grid: xr.Dataset, codes: Sequence[float]) -> xr.Dataset:
    """A raster whose bands declare the user's codes too, which are stored numbers."""
    grid = grid.copy()
    for name, band in grid.data_vars.items() if codes else ():
        scale, offset = packing(band.encoding | band.attrs, name)
        # A fraction such as -999.9 is how a whole stored number shows once it is unpacked.
        packed = [(code - offset) / scale for code in codes if code % 1]
        whole = [round(code) for code in packed if abs(code - np.round(code)) < 1e-6]
        own = np.ravel(band.attrs.get("missing_value", [])).tolist()
        band.attrs["missing_value"] = [*own, *codes, *whole]
    return grid


def undeclared(window: xr.Variable, values: NDArray[Any]) -> dict[float, Any]:
    """The stored numbers that look like codes, each with its cells. `values` are the true ones.

    A code is the lowest or highest number and stands apart from the rest. Either it has a usual
    form, such as -9999, -10000 or 65535, or it fills many cells very far from all the others.
    """
    if values.dtype.kind not in "iuf" or window.dtype.kind not in "iuf":
        return {}
    stored = np.where(np.isfinite(values), stored_numbers(window), np.nan).astype(np.float64)
    rest, found = stored[~np.isnan(stored)], list[float]()
    # A mosaic may have a code from each of its sources.
    while rest.size and len(found) < 4:
        code = next((end for end in (rest.min(), rest.max()) if _is_code(end, rest)), None)
        if code is None:
            break
        found.append(code)
        rest = rest[rest != code]
    return {_shown(code): stored == code for code in found}


def _shown(code: float) -> float:
    """Without the digits that single precision or unpacking adds to a number such as -999.9."""
    return float(code if abs(code) < 1e30 and not code % 1 else f"{code:.7g}")


def _is_code(end: float, cells: NDArray[np.float64]) -> bool:
    rest = cells[cells != end]
    usual = end in _TYPE_LIMITS or abs(end) >= 1e20 or _USUAL.fullmatch(f"{_shown(end):.10g}")
    # True cells often hold these, in a mask, an image or a dose.
    small = end in (255, 999)
    if not rest.size:
        return bool(usual and not small)
    low, high = rest.min(), rest.max()
    if usual and (low > end / 2 if end < 0 else high < end / 2) and not (small and low == high):
        return True
    far = min(abs(end - low), abs(end - high)) > _APART * (high - low)
    return bool(far and cells.size - rest.size >= 4 and len(np.unique(rest)) >= _VARIED)


def warn_of_codes(name: object, codes: Iterable[float]) -> None:
    for code in sorted(codes):
        text = repr(code).removesuffix(".0")
        warn(notices.warning("raster.undeclared_code", name=name, value=text))
