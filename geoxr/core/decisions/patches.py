"""Merging the patches of a map of rates that a machine cannot follow.

A patch is a set of cells of one rate that share sides. See "Prescriptions" in `docs/methods.md`.
"""

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Flags, Floats, Integers


def patches_of(values: Floats) -> tuple[Integers, Floats]:
    """Each cell's patch, numbered from 0, and each patch's value. NaN is not allowed.

    The graph's nodes are runs of equal cells along a row, which are far fewer than the cells.

    >>> patches_of(np.array([[5, 5, 7], [7, 5, 7]]))[0]
    array([[0, 0, 1],
           [2, 0, 1]], dtype=int32)
    """
    starts = np.ones(values.shape, dtype=bool)
    starts[:, 1:] = values[:, 1:] != values[:, :-1]
    first = np.flatnonzero(starts)
    lengths = np.diff(first, append=values.size)
    touching = np.flatnonzero((values[1:] == values[:-1]) & (starts[1:] | starts[:-1]))
    ends = [np.searchsorted(first, touching + at, "right") - 1 for at in (0, values.shape[1])]
    graph = scipy.sparse.coo_array((np.ones(len(touching), bool), ends), shape=[len(first)] * 2)
    count, of_run = scipy.sparse.csgraph.connected_components(graph, directed=False)
    own = np.empty(count, values.dtype)
    own[of_run] = values.flat[first]
    return np.repeat(of_run, lengths).reshape(values.shape), own


def merged(
    rates: Floats,
    wanted: Floats,
    areas: Floats,
    smallest: float,
    window: tuple[int, int] | None,
    whole: Flags,
) -> Floats:
    """The rates once each small or narrow patch has taken that of the neighbour nearest to it.

    Cells without area are outside. A patch is narrow if no `window` of rows and columns fits in its
    `whole` cells. Smaller patches go first, and one that has grown is judged again. An island has
    no neighbour to join, and stays. The unrounded rates, `wanted`, settle a tie between a higher
    and a lower neighbour, so that the total does not drift.
    """
    inside = areas > 0
    amounts = np.where(inside, (rates + 1e-3 * (wanted - rates)) * areas, 0.0).ravel()
    rates = np.where(inside, rates, -1.0)
    while True:
        patches, own = patches_of(rates)
        area = np.bincount(patches.ravel(), areas.ravel())
        lacking = area < smallest * (1 - 1e-9)
        if window:
            lacking |= ~_wide(patches, len(own), window, whole)
        guests, hosts = _borders(patches, lacking & (own >= 0), own >= 0)
        if not len(guests):
            return np.where(inside, rates, np.nan)
        means = np.bincount(patches.ravel(), amounts)[guests] / area[guests]
        order = np.lexsort((-area[hosts], np.abs(own[hosts] - means), guests, area[guests]))
        nearest = order[np.diff(guests[order], prepend=-1) != 0]
        moved, grown = set[int](), set[int]()
        for guest, host in zip(guests[nearest].tolist(), hosts[nearest].tolist(), strict=True):
            if guest not in grown and host not in moved:
                own[guest] = own[host]
                moved.add(guest)
                grown.add(host)
        rates = own[patches]


def _wide(patches: Integers, count: int, window: tuple[int, int], whole: Flags) -> Flags:
    """Whether the window fits in each patch."""
    fits = whole
    for axis, size in enumerate(window):
        fits, labels, reach = fits.swapaxes(0, axis), patches.swapaxes(0, axis), 1
        # A window fits where two shorter ones do that overlap or meet, in one patch.
        while reach < size:
            shift = min(reach, size - reach)
            fits = fits[shift:] & fits[:-shift] & (labels[shift:] == labels[:-shift])
            labels, reach = labels[:-shift], reach + shift
        fits, patches = fits.swapaxes(0, axis), labels.swapaxes(0, axis)
    wide = np.zeros(count, dtype=bool)
    wide[patches[fits]] = True
    return wide


def _borders(patches: Integers, guest: Flags, host: Flags) -> tuple[Integers, Integers]:
    """The pairs of a possible guest and a possible host that share a side."""
    pairs = []
    for a, b in [(patches[1:], patches[:-1]), (patches[:, 1:], patches[:, :-1])]:
        differ = a != b
        a, b = a[differ].astype(np.int64), b[differ].astype(np.int64)
        for one, other in [(a, b), (b, a)]:
            pairs.append((one * len(host) + other)[guest[one] & host[other]])
    return np.divmod(np.unique(np.concatenate(pairs)), len(host))
