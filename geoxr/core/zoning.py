"""Dividing a map into classes, and comparing two such maps."""

import heapq
from collections import Counter

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats, Integers


def classify(values: Floats, limits: Floats) -> Integers:
    """Classes (low, high] numbered from 1, with the lowest limit in the first, and 0 for NaN.

    >>> classify(np.array([0.0, 1.0, 1.5, np.nan]), np.array([0.0, 1.0, 2.0]))
    array([1, 1, 2, 0])
    """
    return np.where(np.isnan(values), 0, np.searchsorted(limits[1:-1], values) + 1)


def merge_specks(classes: Integers, cell_areas: Floats, smallest: float) -> Integers:
    """Give each patch below `smallest` the class with which it shares the longest border.

    The smallest patch goes first. A patch is a set of cells of one class that share sides. An
    island has no neighbour to join, and stays.
    """
    patches, kinds = np.zeros(classes.shape, dtype=np.int64), [0]
    for kind in range(1, int(classes.max()) + 1):
        labels, count = scipy.ndimage.label(classes == kind)
        patches += np.where(labels > 0, labels + len(kinds) - 1, 0)
        kinds += [kind] * count
    area = np.bincount(patches.ravel(), cell_areas.ravel())
    borders = _borders(patches, len(kinds))
    into = np.arange(len(kinds))
    queue = [(area[patch], patch) for patch in range(1, len(kinds)) if area[patch] < smallest]
    heapq.heapify(queue)
    while queue:
        size, patch = heapq.heappop(queue)
        if into[patch] != patch or size != area[patch] or not borders[patch]:
            continue
        lengths: Counter[int] = Counter()
        for other, length in borders[patch].items():
            lengths[kinds[other]] += length
        kind = max(lengths, key=lambda k: (lengths[k], -abs(k - kinds[patch]), -k))
        # The patch also joins up all its neighbours of that class.
        joined = [other for other in borders[patch] if kinds[other] == kind]
        host = max(joined, key=lambda other: len(borders[other]))
        for guest in {patch, *joined} - {host}:
            into[guest], area[host] = host, area[host] + area[guest]
            for other, length in borders[guest].items():
                del borders[other][guest]
                if other != host:
                    borders[host][other] += length
                    borders[other][host] += length
        if area[host] < smallest:
            heapq.heappush(queue, (area[host], host))
    while (into != into[into]).any():
        into = into[into]
    merged: Integers = np.array(kinds)[into][patches]
    return merged


def _borders(patches: Integers, count: int) -> list[Counter[int]]:
    """For each patch, the number of cell sides that it shares with each other one."""
    borders: list[Counter[int]] = [Counter() for _ in range(count)]
    for a, b in [(patches[1:], patches[:-1]), (patches[:, 1:], patches[:, :-1])]:
        differ = (a != b) & (a > 0) & (b > 0)
        pairs, lengths = np.unique(a[differ] * count + b[differ], return_counts=True)
        for pair, length in zip(pairs.tolist(), lengths.tolist(), strict=True):
            one, other = divmod(pair, count)
            borders[one][other] += length
            borders[other][one] += length
    return borders


def agreement(a: Integers, b: Integers, count: int) -> tuple[Integers, float, float]:
    """The error matrix of two lists of classes, their global accuracy, and kappa.

    Kappa is (p_o − p_e)/(1 − p_e), with p_e the agreement that chance would give.
    """
    matrix = np.bincount((a - 1) * count + b - 1, minlength=count**2).reshape(count, count)
    observed = float(np.trace(matrix) / len(a))
    chance = float((matrix.sum(axis=0) / len(a)) @ (matrix.sum(axis=1) / len(a)))
    return matrix, observed, (observed - chance) / (1 - chance) if chance < 1 else 1.0
