"""A first survey, which has no covariance to go by.

Most samples are at the centres of compact parts of the field, found by k-means of its
cells (Walvoort, Brus and de Gruijter 2010). A tenth are close to one of those, so that the nugget
can be estimated (Lark and Marchant 2018). See "Sampling plans" in `docs/methods.md`.
"""

import math
from typing import Any

import numpy as np
import scipy

from geoxr.core.decisions.sampling.places import margin
from geoxr.core.runtime.arrays import Floats

_SAMPLES_PER_PAIR = 10
# A pair is this share of the usual spacing apart. Closer ones would tell less of the range.
_CLOSE = 0.1
# More cells place the centres more finely, and more starts avoid a poor layout. Both take time.
_CELLS, _CELLS_PER_SAMPLE, _STARTS, _MOST_ROUNDS = 6000, 40, 300, 80


def first_survey(area: Any, count: int, seed: int) -> tuple[Floats, int, float]:
    """Points in a shapely area, how many are the second of a close pair, and a pair's distance."""
    import shapely

    random, pairs = (
        np.random.default_rng(seed),
        (count + _SAMPLES_PER_PAIR // 2) // _SAMPLES_PER_PAIR,
    )
    spacing = math.sqrt(area.area / (count - pairs))
    cells = _cells(area, max(_CELLS, _CELLS_PER_SAMPLE * count))
    found = (_centres(cells, count - pairs, random) for _ in range(min(_STARTS // count + 1, 5)))
    centres = min(found, key=lambda each: each[1])[0]
    # A narrow strip or a dense survey has less room to keep from the edge.
    clear = min(margin(area.area), spacing / 4, area.area / area.length / 2)
    shapely.prepare(inner := area.buffer(-clear))
    inside = cells[shapely.contains_xy(inner, *cells.T)]
    outside = ~shapely.contains_xy(inner, *centres.T)
    centres[outside] = inside[scipy.spatial.KDTree(inside).query(centres[outside])[1]]
    seconds, apart = [], _CLOSE * spacing
    for first in _far_apart(centres, pairs, random):
        angles = 2 * np.pi * (random.random() + np.arange(24) / 24)
        near = np.column_stack([np.cos(angles), np.sin(angles)])
        near = (first + apart * np.multiply.outer(0.5 ** np.arange(12), near)).reshape(-1, 2)
        seconds.append(near[shapely.contains_xy(inner, *near.T).argmax()])
    return np.vstack([centres, *seconds]), pairs, apart


def _cells(area: Any, count: int) -> Floats:
    """The centres of about so many squares in the area, by parts, which may be far apart."""
    import shapely

    side, found = math.sqrt(area.area / count), []
    for part in shapely.get_parts(area):
        shapely.prepare(part)
        low, high = np.reshape(part.bounds, (2, 2))
        sizes = np.ceil((high - low) / side)
        x, y = (
            c + side * (np.arange(n) - (n - 1) / 2)
            for c, n in zip((low + high) / 2, sizes, strict=True)
        )
        for north in y:
            own = x[shapely.contains_xy(part, x, north)]
            found.append(np.column_stack([own, np.full(len(own), north)]))
    return np.vstack(found)


def _centres(cells: Floats, count: int, random: Any) -> tuple[Floats, float]:
    """Lloyd's rounds from an even start: the centres, and the sum of squares about them."""
    centres, before = _far_apart(cells, count, random), np.inf
    for _ in range(_MOST_ROUNDS):
        distances, nearest = scipy.spatial.KDTree(centres).query(cells)
        if (total := float(distances @ distances)) > (1 - 2e-5) * before:
            break
        before, sizes = total, np.bincount(nearest, minlength=count)[:, None]
        sums = np.column_stack([np.bincount(nearest, axis, count) for axis in cells.T])
        centres = np.where(sizes > 0, sums / np.maximum(sizes, 1), centres)
    return centres, total


def _far_apart(points: Floats, count: int, random: Any) -> Floats:
    """So many of the points, each the farthest from those before it among some at random."""
    some = random.permutation(points)[: 4 * count]
    places, gaps, chosen = some[:, 0] + 1j * some[:, 1], np.full(len(some), np.inf), []
    for _ in range(count):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.abs(places - places[chosen[-1]]))
    found: Floats = some[chosen]
    return found
