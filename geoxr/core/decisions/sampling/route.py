"""A short walk through some points: to the nearest each time, and then improved by local moves.

The moves are 2-opt, which turns a stretch round, and Or-opt, which takes a short one elsewhere.
"""

import numpy as np

from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers

_LONGEST_MOVED = 3
# Walks from several starts are compared while the starts times the points stay below this.
_STARTS = 400


def walking_order(points: Floats) -> Integers:
    """The order of a short path that visits each point, from its more south-westerly end.

    >>> walking_order(np.array([[2.0, 0.0], [0.0, 0.0], [3.0, 0.0], [1.0, 0.0]]))
    array([1, 3, 0, 2])
    """
    if len(points) < 2:
        return np.arange(len(points))
    places = points[:, 0] + 1j * points[:, 1]
    starts = np.unique(
        np.linspace(0, len(points) - 1, min(_STARTS // len(points) + 1, 8), dtype=int)
    )
    walks = (_improved(places, _to_the_nearest(places, start)) for start in starts)
    order = min(walks, key=lambda walk: float(np.abs(np.diff(places[walk])).sum()))
    return order if points[order[0]].sum() <= points[order[-1]].sum() else order[::-1]


def length(points: Floats) -> float:
    """Of the path through the points in their order."""
    return float(np.hypot(*np.diff(points, axis=0).T).sum())


def _to_the_nearest(places: Floats, start: int) -> Integers:
    order, left = [start], np.delete(np.arange(len(places)), start)
    while len(left):
        at = np.abs(places[left] - places[order[-1]]).argmin()
        order, left = [*order, left[at]], np.delete(left, at)
    return np.array(order)


def _improved(places: Floats, order: Integers) -> Integers:
    # Either end leads to a point that is no distance from any other, so the ends may move too.
    places, order = np.append(places, np.nan), np.r_[len(places), order, len(places)]
    least = 1e-9 * np.nanmax(np.abs(places - places[0]))

    def gaps(a: Floats, b: Floats) -> Floats:
        found: Floats = np.fmax(np.abs(a - b), 0.0)
        return found

    moved = True
    while moved:
        moved = False
        for first in range(1, len(order) - 1):
            threads.checkpoint()
            path = places[order]
            legs, head = gaps(path[:-1], path[1:]), gaps(path, path[first])
            before = gaps(path, path[first - 1])
            savings = (legs[first - 1] + legs - before[:-1] - head[1:])[first:]
            if savings.max() > least:
                own = slice(first, first + savings.argmax() + 1)
                order[own], moved = order[own][::-1].copy(), True
                continue
            for end in range(first + 1, min(first + _LONGEST_MOVED + 1, len(order))):
                tail = gaps(path, path[end - 1])
                costs = np.array([head[:-1] + tail[1:], tail[:-1] + head[1:]]) - legs
                costs[:, first - 1 : end] = np.inf
                turned, leg = divmod(int(costs.argmin()), len(legs))
                if legs[first - 1] + legs[end - 1] - before[end] - costs[turned, leg] > least:
                    stretch, rest = order[first:end], np.delete(order, slice(first, end))
                    at = leg + 1 - len(stretch) * (leg >= end)
                    order, moved = np.insert(rest, at, stretch[:: 1 - 2 * turned]), True
                    break
    return order[1:-1]
