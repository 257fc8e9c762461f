"""Arrays as short text. `unpack` in the page's script reads them."""

import base64
import json
import math
import zlib
from typing import Any

import numpy as np

from geoxr.core.runtime.arrays import Floats

# A higher level takes several times as long to save a few percent.
_EFFORT = 4
# Keeps the differences between codes within 32 bits.
_MOST_STEPS = 1e9


def decimals_for(values: Floats) -> int:
    """The decimals that show these values to about three digits, and tell them apart."""
    known = values[np.isfinite(values)]
    if not known.any():
        return 0
    # Quantiles of a few thousand values will do.
    some = known[:: -(-len(known) // 4000)]
    low, high = np.quantile(some, [0.05, 0.95])
    small = np.quantile(np.abs(some), 0.1) if low * high > 0 else 0
    detail = min(filter(None, [small, 3 * (high - low), np.abs(known).max()]))
    detail = max(detail, 1e-5 * np.abs(some).max())
    return max(2 - math.floor(math.log10(detail)), 0)


def numbers(values: Floats, decimals: int) -> dict[str, Any]:
    """Values to so many decimals, or fewer if they span too many steps.

    Each is a count of steps, with 0 for a missing one. Neighbours are alike, so their differences
    are kept, with the sign in the lowest bit and the bytes of one rank together.
    """
    values = np.ravel(values)
    known = np.isfinite(values)
    if width := float(np.ptp(values[known])) if known.any() else 0:
        decimals = min(decimals, math.floor(math.log10(_MOST_STEPS / width)))
    steps = np.rint(values * 10.0**decimals)
    start = float(steps[known].min()) - 1 if known.any() else 0.0
    moves: Any = np.diff(np.where(known, steps - start, 0).astype(np.int32), prepend=np.int32(0))
    ranks = ((moves << 1) ^ (moves >> 31)).astype("<i4").view(np.uint8).reshape(-1, 4).T
    used = ranks[: 1 + max(np.flatnonzero(ranks.any(axis=1)), default=0)]
    return {
        "count": len(values),
        "start": start,
        "decimals": decimals,
        "bytes": _text(used.tobytes()),
    }


def texts(values: list[str]) -> str:
    return _text(json.dumps(values, separators=(",", ":")).encode())


def _text(raw: bytes) -> str:
    return base64.b64encode(zlib.compress(raw, _EFFORT)).decode()
