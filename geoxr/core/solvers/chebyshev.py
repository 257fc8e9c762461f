"""Chebyshev interpolation on the rectangle that holds some points."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from geoxr.core.runtime.arrays import Flags, Floats

_SIDE = 13
NODES = _SIDE**2
_PLACES = chebyshev.chebpts2(_SIDE)
# From values at the places to the last two coefficients of their series.
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_PLACES, _SIDE - 1))[-2:]


@dataclass(frozen=True, eq=False)
class Tile:
    """A function is given by its values at `nodes`, and several are the columns of a matrix."""

    centre: Floats
    half: Floats

    @classmethod
    def around(cls, points: Floats) -> Self:
        axes = np.ascontiguousarray(points.T)
        low, high = axes.min(axis=1), axes.max(axis=1)
        return cls((low + high) / 2, (high - low) / 2)

    @property
    def nodes(self) -> Floats:
        x, y = self.centre[:, None] + self.half[:, None] * _PLACES
        return np.column_stack([np.repeat(x, _SIDE), np.tile(y, _SIDE)])

    def touches(self, points: Floats) -> Flags:
        """Whether each point is within half the tile's length of it."""
        close: Flags = (np.abs(points - self.centre) <= self.half + self.half.max()).all(axis=1)
        return close

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """The functions at points of the tile, (point, function), by the barycentric formula."""
        half = np.where(self.half > 0, self.half, 1.0)
        scaled = (np.ascontiguousarray(points.T) - self.centre[:, None]) / half[:, None]
        scaled = scaled.clip(-1, 1)
        # The tiny term gives a point that lies on a node all of that node's weight.
        weights = _LAST_TERMS[-1, :, None] / (scaled[:, None] - _PLACES[:, None] + 1e-30)
        across, along = weights / weights.sum(axis=1, keepdims=True)
        result: Floats = (across[:, None] * along).reshape(NODES, -1).T @ values
        return result


def error(values: Floats) -> Floats:
    """For each function, the size of its series' last two terms, which exceeds what is left out."""
    square = values.reshape(_SIDE, _SIDE, -1)
    last = _LAST_TERMS @ square, _LAST_TERMS @ square.transpose(1, 0, 2)
    largest: Floats = np.abs(last).max(axis=(0, 1, 2))
    return largest
