"""The peaks of a likelihood that is known on a grid."""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Ridge:
    """The best nugget ratio and its log-likelihood, along log(range)."""

    log_range: Floats
    ratio: Floats
    value: Floats
    exact: bool

    def peaks(self, margin: float, most: int) -> list[tuple[float, float, float]]:
        """The local maxima within `margin` of the best, highest first: ratio, log(range), value."""
        found = []
        for index in np.flatnonzero(is_peak(self.value)).tolist():
            near = slice(max(index - 1, 0), index + 2)
            place, height = self.log_range[index], self.value[index]
            if len(self.value[near]) == 3:
                place, height = vertex(self.log_range[near], self.value[near])
            ratio = math.exp(np.interp(place, self.log_range, np.log(self.ratio + 1e-4))) - 1e-4
            if self.ratio[index] < 1e-4:
                ratio = self.ratio[index]
            found.append((max(float(ratio), 0.0), float(place), float(height)))
        found.sort(key=lambda peak: -peak[2])
        return [peak for peak in found[:most] if peak[2] >= found[0][2] - margin]


def is_peak(value: Floats) -> Floats:
    """Whether each value is a local maximum along the last axis. A plateau counts once."""
    peak = np.ones(value.shape, dtype=bool)
    peak[..., 1:] &= value[..., 1:] > value[..., :-1]
    peak[..., :-1] &= value[..., :-1] >= value[..., 1:]
    return peak


def vertex(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The top of the parabola through three points (first axis), kept between the outer two."""
    left, right = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
    bend = np.minimum((right - left) / (x[2] - x[0]), -1e-300)
    slope = left + bend * (x[1] - x[0])
    shift = np.clip(-slope / (2 * bend), x[0] - x[1], x[2] - x[1])
    return x[1] + shift, y[1] + shift * (slope + bend * shift)


def refined(values: Floats, index: Integers) -> tuple[Floats, Floats]:
    """The top of the parabola about a peak on the last axis. A peak at either end stays."""
    near = np.clip(index[..., None] + np.arange(-1, 2), 0, values.shape[-1] - 1)
    heights = np.moveaxis(np.take_along_axis(values, near, axis=-1), -1, 0)
    shift, top = vertex(np.array([-1.0, 0.0, 1.0]), heights)
    inner = (index > 0) & (index < values.shape[-1] - 1)
    return index + np.where(inner, shift, 0.0), np.where(inner, top, heights[1])
