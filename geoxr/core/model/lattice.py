"""The grid of rows and columns on which a trial's plots lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.runtime.arrays import Floats

# A plot may lie this share of a step off its line, as it does when coordinates are rounded. A wider
# margin would let scattered sites pass for a grid.
_MARGIN = 0.06
# A grid may have gaps, but one that is emptier than this is the rounding of scattered sites.
_LEAST_FILLED = 0.1


@dataclass(frozen=True, eq=False)
class Lattice:
    """Columns along x and rows along y, a `step` apart from the `origin`."""

    origin: Floats
    step: Floats

    @classmethod
    def of(cls, points: Floats) -> Self | None:
        """The grid that holds the points, or None if there is none.

        >>> Lattice.of(np.array([[0, 0], [1.2, 0], [3.6, 0], [0, 4.3], [1.2, 4.3]])).step
        array([1.2, 4.3])
        """
        found = [_lines(values) for values in points.T]
        if found[0] is None or found[1] is None:
            return None
        self = cls(*np.array(found).T)
        cells = self.cells(points)
        filled = len(np.unique(cells, axis=0)) / np.prod(np.ptp(cells, axis=0) + 1)
        return self if self.holds(points) and filled >= _LEAST_FILLED else None

    def holds(self, points: Floats) -> bool:
        """Whether all the points are on the grid's lines."""
        return bool((self.cells(points) % 1 == 0).all())

    def cells(self, points: Floats) -> Floats:
        """The points in steps from the origin: whole ones along an axis where all are on lines."""
        steps = (points - self.origin) / self.step
        on_lines = (np.abs(steps - np.rint(steps)) <= _MARGIN).all(axis=0)
        cells: Floats = np.where(on_lines, np.rint(steps), steps)
        return cells


def _lines(values: Floats) -> tuple[float, float] | None:
    """The origin and the step of evenly spaced lines through the values, some perhaps empty."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    if not (gaps > 1e-9 * np.abs(distinct).max()).any():
        return float(distinct[0]), 1.0
    # Values on one line may differ a little, so the smallest gap need not be the step. It is the
    # first one, or one that is far above those below it.
    sizes = np.unique(gaps)
    jumps = np.append(True, sizes[1:] > 4 * sizes[:-1])
    for least in sizes[jumps]:
        usual = np.median(gaps[(gaps >= least) & (gaps < 1.4 * least)])
        lines = np.append(0, np.cumsum(np.rint(gaps / usual)))
        step, origin = np.polyfit(lines, distinct - distinct[0], 1)
        fits = np.abs(distinct - distinct[0] - origin - step * lines).max() <= _MARGIN * step
        if fits and len(np.unique(lines)) > 3 * _LEAST_FILLED * lines[-1]:
            return float(distinct[0] + origin), float(step)
    return None
