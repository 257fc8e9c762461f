"""Comparing every pair of levels: adjusted p-values, and the letters that sum them up."""

import math
import string
from functools import lru_cache

import numpy as np
import scipy

from geoxr.core.inference.contrasts import Estimates
from geoxr.core.runtime.arrays import Flags, Floats, blocks

ADJUSTMENTS = ("tukey", "holm", "none")
# The range of normal values exceeds this with a probability below 1e-250.
_WIDEST = 50.0
_NODES, _PAIRS = 200, 2_000


def adjusted(pairs: Estimates, method: str) -> Floats:
    """The p-value of each pair, from a square of differences. The diagonal is 1."""
    count = len(pairs.value)
    upper = np.triu_indices(count, 1)
    own = Estimates(pairs.value[upper], pairs.stderr[upper], pairs.df[upper])
    pvalue = own.pvalue
    if method == "tukey" and count > 2:
        pvalue = range_tail(math.sqrt(2) * np.abs(own.value) / own.stderr, count, own.df)
    elif method == "holm":
        order = np.argsort(pvalue, kind="stable")
        pvalue[order] = np.maximum.accumulate(pvalue[order] * np.arange(len(order), 0, -1))
    square = np.ones((count, count))
    square[upper] = square[upper[::-1]] = np.minimum(pvalue, 1.0)
    return square


def range_tail(q: Floats, count: int, df: Floats) -> Floats:
    """The chance that the studentized range of `count` values exceeds q.

    scipy integrates anew for each q, which takes minutes for the pairs of 300 varieties. Here the
    plain range's tail is tabulated once, and averaged over the log of the standard error's ratio.
    """
    widths, table = _log_tail(count)
    result = np.empty(len(q))
    for part in blocks(len(q), _PAIRS):
        size, nu = np.maximum(q[part], 1e-9)[:, None], df[part][:, None]
        reach = 6 / np.sqrt(nu)
        low = -0.5 * np.log1p(size**2 / (2 * nu)) - reach - 12 / nu
        high = np.minimum(np.minimum(reach, 2.5), np.maximum(np.log(_WIDEST / size), low + 1))
        place = low + (high - low) * np.linspace(0, 1, _NODES)
        terms = nu * (place - np.expm1(2 * place) / 2)
        terms += np.interp(size * np.exp(place), widths, table, right=-np.inf)
        half = nu[:, 0] / 2
        # Stirling's series keeps the digits that the exact form loses at a large ν.
        exact = math.log(2) + half * np.log(half) - half - scipy.special.gammaln(half)
        constant = np.where(half < 1e3, exact, 0.5 * np.log(2 * half / np.pi) - 1 / (12 * half))
        result[part] = np.exp(terms + constant[:, None]).sum(axis=1) * (high - low)[:, 0]
    return result / (_NODES - 1)


@lru_cache(maxsize=8)
def _log_tail(count: int) -> tuple[Floats, Floats]:
    """log P(range > w) on an even grid of w, by integrating over the largest value z."""
    coarse = np.linspace(0, _WIDEST, 1001)[:, None]
    z = coarse / 2 + np.linspace(-9, 9, 241)
    below = scipy.special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        within = np.log1p(-np.exp(scipy.special.log_ndtr(z - coarse) - below))
    largest = count * np.exp((count - 1) * below - z * z / 2) / math.sqrt(2 * math.pi)
    tail = (largest * -np.expm1((count - 1) * within)).sum(axis=1) * (z[0, 1] - z[0, 0])
    widths = np.linspace(0, _WIDEST, 20_001)
    return widths, scipy.interpolate.CubicSpline(coarse[:, 0], np.log(tail))(widths)


def letters(means: Floats, differ: Flags) -> list[str]:
    """Letters that two levels share exactly if they do not differ. The highest mean has "a".

    Each letter is a largest set of levels that are alike. It is grown from a pair that shares no
    letter yet, by the levels that are closest to it in rank.

    >>> letters(np.array([1.0, 3.0, 2.0]), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]], bool))
    ['b', 'a', 'ab']
    """
    order = np.argsort(-means, kind="stable")
    alike = ~differ[np.ix_(order, order)]
    wanted, groups, ranks = alike.copy(), [], np.arange(len(order))
    for first in ranks:
        while wanted[first].any():
            last = np.flatnonzero(wanted[first])[-1]
            open_, group = alike[first] & alike[last], np.zeros(len(order), bool)
            for rank in np.argsort(np.abs(ranks - (first + last) / 2), kind="stable"):
                if open_[rank]:
                    group[rank] = True
                    open_ &= alike[rank]
            wanted[np.ix_(group, group)] = False
            groups.append(group)
    # A letter is spare if every pair in it shares another.
    members = np.array(groups)
    shared = members.T.astype(float) @ members
    for group in members[::-1]:
        if shared[pairs := np.ix_(group, group)].min() > 1:
            shared[pairs] -= 1
            group[:] = False
    kept = sorted((group for group in members if group.any()), key=lambda g: (~g).tolist())
    names = np.array([letter(at) for at in range(len(kept))])
    return ["".join(names[own]) for own in np.array(kept).T[np.argsort(order)]]


def letter(at: int) -> str:
    """a to z, A to Z, and then the same with a number: a2 to Z2, a3 and so on."""
    turn, place = divmod(at, len(string.ascii_letters))
    return string.ascii_letters[place] + (str(turn + 1) if turn else "")
