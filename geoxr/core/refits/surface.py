"""The maxima of many surfaces that are known on one grid, by local polynomial interpolation.

Places are fractional indices into the grid, (range, ratio).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from geoxr.core.estimation.ridge import is_peak, refined
from geoxr.core.runtime.arrays import Flags, Floats, Integers

_MOST_PEAKS = 4
_MOST_STEPS = 25
_NO_GAIN = 1e-10


@dataclass(frozen=True, eq=False)
class Peaks:
    """Local maxima. `error` bounds the interpolation's, and is infinite if the climb failed."""

    surface: Integers
    place: Floats
    value: Floats
    error: Floats


class Interpolator:
    """Polynomials through the `widths` nodes around each place, in each direction."""

    def __init__(
        self, shape: tuple[int, ...], widths: tuple[int, int], surface: Integers, place: Floats
    ) -> None:
        rows, self._across = _stencil(place[:, 0], shape[0], widths[0])
        columns, self._along = _stencil(place[:, 1], shape[1], widths[1])
        self._window = rows[:, :, None], columns[:, None, :], ..., surface[:, None, None]

    def __call__(self, values: Floats) -> Floats:
        """Interpolate `values`, which is (range, ratio, ..., surface)."""
        weights = self._across[:, 0, :, None] * self._along[:, 0, None, :]
        result: Floats = np.einsum("cij,cij...->c...", weights, values[self._window])
        return result

    def derivatives(self, values: Floats) -> Floats:
        """(place, order in range, order in ratio), for orders 0 to 2."""
        result: Floats = self._across @ values[self._window] @ self._along.transpose(0, 2, 1)
        return result


def peaks(values: Floats, widths: tuple[int, int], margin: float) -> Peaks:
    """Each surface's maxima within `margin` of its best. `values` is (range, ratio, surface)."""
    surface, place = _starts(values, margin)
    place, value, settled = _climb(values, widths, surface, place)
    rougher = Interpolator(values.shape, (widths[0] - 2, widths[1] - 2), surface, place)
    return Peaks(surface, place, value, np.where(settled, np.abs(rougher(values) - value), np.inf))


def _starts(values: Floats, margin: float) -> tuple[Integers, Floats]:
    # On a plateau, the first node is the bound of a zero nugget.
    best = (values >= values.max(axis=1, keepdims=True) - 1e-8).argmax(axis=1)
    ratio, ridge = refined(values.transpose(0, 2, 1), best)
    row, surface = np.nonzero(is_peak(ridge.T).T)
    place, height = refined(ridge.T[surface], row)
    order = np.lexsort((-height, surface))
    row, surface, place, height = row[order], surface[order], place[order], height[order]
    first = np.searchsorted(surface, surface)
    wanted = (height >= height[first] - margin) & (np.arange(len(row)) - first < _MOST_PEAKS)
    return surface[wanted], np.column_stack([place, ratio[row, surface]])[wanted]


def _climb(
    values: Floats, widths: tuple[int, int], surface: Integers, place: Floats
) -> tuple[Floats, Floats, Flags]:
    """Newton's method within the grid. Each step is held to a radius that shrinks if it fails."""
    last = np.array(values.shape[:2]) - 1.0
    jet = Interpolator(values.shape, widths, surface, place).derivatives(values)
    radius, active = np.ones(len(place)), np.arange(len(place))
    for _ in range(_MOST_STEPS):
        step, gain = _newton_step(jet[active], place[active], last)
        active, step = active[gain > _NO_GAIN], step[gain > _NO_GAIN]
        if not active.size:
            break
        step *= np.minimum(1, radius[active] / np.abs(step).max(axis=1))[:, None]
        moved = np.clip(place[active] + step, 0, last)
        trial = Interpolator(values.shape, widths, surface[active], moved).derivatives(values)
        # Neighbouring polynomials meet only to within the interpolation's error.
        better = trial[:, 0, 0] > jet[active, 0, 0] - 1e-8
        place[active[better]], jet[active[better]] = moved[better], trial[better]
        radius[active] = np.where(better, 1.5 * radius[active], np.abs(step).max(axis=1) / 4)
    settled = _newton_step(jet, place, last)[1] < 1e-6
    return place, jet[:, 0, 0], settled


def _newton_step(jet: Floats, place: Floats, last: Floats) -> tuple[Floats, Floats]:
    gradient, curvature = jet[:, [1, 0], [0, 1]], -jet[:, [[2, 1], [1, 0]], [[0, 1], [1, 2]]]
    free = np.where(gradient > 0, place < last, place > 0)

    def solve(free: Flags) -> Floats:
        block = np.where(free[:, :, None] & free[:, None], curvature, ~free[:, None] * np.eye(2))
        roots, vectors = np.linalg.eigh(block)
        along = np.einsum("cij,ci->cj", vectors, gradient * free) / np.maximum(abs(roots), 1e-9)
        step: Floats = np.einsum("cij,cj->ci", vectors, along) * free
        return step

    step = solve(free)
    # A coordinate on its bound is also held if the other one's step would drag it out.
    step = solve(free & np.where(step > 0, place < last, (place > 0) | (step == 0)))
    return step, np.einsum("ci,ci->c", gradient, step)


def _stencil(place: Floats, size: int, width: int) -> tuple[Integers, Floats]:
    """The nodes around each place, and their weights for the value and two derivatives."""
    width = min(width, size)
    start = np.clip(np.floor(place).astype(np.int64) + 1 - width // 2, 0, size - width)
    centred = (place - start - (width - 1) / 2) / (width / 2)
    powers = np.polynomial.chebyshev.chebvander(centred, width - 1)
    return start[:, None] + np.arange(width), np.einsum("ck,dkw->cdw", powers, _cardinal(width))


@cache
def _cardinal(width: int) -> Floats:
    """Chebyshev coefficients of each node's Lagrange polynomial and its two derivatives."""
    chebyshev = np.polynomial.chebyshev
    nodes = (np.arange(width) - (width - 1) / 2) / (width / 2)
    values = np.linalg.inv(chebyshev.chebvander(nodes, width - 1))
    result = np.zeros((3, width, width))
    for order in range(min(3, width)):
        result[order, : width - order] = chebyshev.chebder(values, order, 2 / width)
    return result
