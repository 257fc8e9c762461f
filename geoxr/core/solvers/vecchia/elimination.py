"""Compiled steps with a sparse triangular factor, I − (weights on each site's earlier neighbours).

In every `order`, a site comes after its neighbours.
"""

import heapq

import numpy as np

from geoxr.core.model.compiled import kernel
from geoxr.core.runtime.arrays import Floats, Integers

# A weight below this is not passed on to earlier sites. A smaller one visits more of them.
_NEGLIGIBLE = 1e-4
_LANES = 32


@kernel
def local_order(earlier: Integers) -> Integers:
    """An order that stays close to that of storage, and so in the cache."""
    n, m = earlier.shape
    order, stack, tried = np.empty(n, np.int32), np.empty(n, np.int32), np.zeros(n, np.int32)
    placed = 0
    for start in range(n):
        stack[0], top = start, int(tried[start] == 0)
        while top:
            site = stack[top - 1]
            tried[site] += 1
            if tried[site] > m:
                order[placed], placed, top = site, placed + 1, top - 1
                continue
            other = earlier[site, tried[site] - 1]
            if other >= 0 and tried[other] == 0:
                stack[top], top = other, top + 1
    return order


@kernel
def incomplete_cholesky(
    order: Integers, earlier: Integers, weights: Floats, variances: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """The weights and variances of BᵀD⁻¹B + diag(`precision`), on the neighbours `earlier`.

    B may use only the first of them. What falls on other pairs of sites is dropped.
    """
    n, m = earlier.shape
    # Until a site is eliminated, its row holds what the data add to the prior's precision.
    result, diagonal = np.zeros((n, m)), precision.copy()
    slot = np.full(n + 1, m, np.int32)
    prior, posterior = np.zeros(m + 1), np.zeros(m + 1)
    for site in order[::-1]:
        before = 1 / variances[site]
        after = before + max(diagonal[site], 0.0)
        for i in range(m):
            prior[i] = weights[site, i] if i < weights.shape[1] else 0.0
            posterior[i] = (before * prior[i] - result[site, i]) / after
            result[site, i] = posterior[i]
            if earlier[site, i] >= 0:
                slot[earlier[site, i]] = i
        diagonal[site] = 1 / after
        for i in range(m):
            other = earlier[site, i]
            if other >= 0:
                gained, lost = before * prior[i], after * posterior[i]
                diagonal[other] += gained * prior[i] - lost * posterior[i]
                for j in range(m):
                    at = slot[earlier[other, j]]
                    result[other, j] += gained * prior[at] - lost * posterior[at]
        for i in range(m):
            slot[earlier[site, i]] = m
    return result, diagonal


@kernel
def variance_of_sums(
    rank: Integers,
    earlier: Integers,
    weights: Floats,
    variances: Floats,
    terms: Integers,
    coefficients: Floats,
) -> Floats:
    """The variance of each row's weighted sum of the sites in `terms`.

    The latest site of a sum is replaced by its neighbours and an independent error, until none
    is left. Rows go side by side, which is quickest if they are close together.
    """
    result = np.zeros(len(terms) + _LANES)
    slot, pending = np.full(len(rank), -1, np.int32), np.empty((len(rank), _LANES))
    share = np.empty(_LANES)
    for start in range(0, len(terms), _LANES):
        queue, used = [np.int64(0) for _ in range(0)], 0
        for row in range(start, min(start + _LANES, len(terms))):
            for i in range(terms.shape[1]):
                site = terms[row, i]
                if site < 0:
                    continue
                if slot[site] < 0:
                    slot[site], pending[used], used = used, 0.0, used + 1
                    heapq.heappush(queue, -(np.int64(rank[site]) << 32 | site))
                pending[slot[site], row - start] += coefficients[row, i]
        while queue:
            site = -heapq.heappop(queue) & 0xFFFFFFFF
            at, slot[site], passed = slot[site], -1, 0
            for lane in range(_LANES):
                value = pending[at, lane]
                result[start + lane] += variances[site] * value * value
                share[lane] = value if abs(value) > _NEGLIGIBLE else 0.0
                passed += abs(value) > _NEGLIGIBLE
            for i in range(earlier.shape[1] if passed else 0):
                other, weight = earlier[site, i], weights[site, i]
                if other < 0:
                    break
                if slot[other] < 0:
                    slot[other], pending[used], used = used, 0.0, used + 1
                    heapq.heappush(queue, -(np.int64(rank[other]) << 32 | other))
                at = slot[other]
                for lane in range(_LANES):
                    pending[at, lane] += weight * share[lane]
    return result[: len(terms)]
