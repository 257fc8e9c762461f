"""Kriging each site from its neighbours, and products with the sparse weights that this gives.

With A the neighbours' covariance and c their covariance with the site, the weights are b = A⁻¹c
and the variance that is left is d = a − cᵀb. The small systems are solved side by side, one in
each lane of the last axis, so that every innermost loop is a run of vector instructions.
"""

import numpy as np

from geoxr.core.model.compiled import kernel, look_up
from geoxr.core.model.lookup import LARGEST, SMALLEST
from geoxr.core.runtime.arrays import Floats, Integers

# A missing neighbour is put this many ranges away, where it is correlated with nothing.
_AWAY = 1e4


@kernel
def conditionals(
    table: Floats,
    scales: Floats,
    points: Floats,
    spread: Floats,
    targets: Floats,
    own_spread: Floats,
    neighbors: Integers,
    weights: Floats,
    variances: Floats,
    traces: Floats,
) -> None:
    """Fill `weights`, (order, target, neighbour), and `variances`, (order, target).

    `scales` holds the noise, the partial sill and the range; a site's noise is times its spread.
    With three orders, the last two get the derivatives in nugget and log(range), and `traces`
    gains each target's share of tr(Σ⁻¹Σ_jΣ⁻¹Σ_k), which is d_j d_k / d² + 2 b_jᵀA b_k / d.
    """
    (count, m), derive = neighbors.shape, len(weights) > 1
    lanes = max(min(32, 2**21 // (m + 1) ** 2), 1)
    matrix = np.empty(((m + 1) * (m + 2) // 2, lanes))
    slope = np.empty((len(matrix) if derive else 1, lanes))
    x, y, share = np.empty((3, m + 1, lanes))
    b, by_nugget, by_range = np.empty((3, m + 1, lanes))
    for start in range(0, count, lanes):
        for lane in range(lanes):
            row = min(start + lane, count - 1)
            x[m, lane], y[m, lane], share[m, lane] = 0.0, 0.0, own_spread[row]
            for i in range(m):
                site = neighbors[row, i]
                if site < 0:
                    x[i, lane], y[i, lane], share[i, lane] = _AWAY * (i + 1), 1e9, 1.0
                else:
                    x[i, lane] = (points[site, 0] - targets[row, 0]) / scales[2]
                    y[i, lane] = (points[site, 1] - targets[row, 1]) / scales[2]
                    share[i, lane] = spread[site]
        _fill(table, scales[0], scales[1], x, y, share, matrix, slope)
        _factorize(matrix, m)
        last = m * (m + 1) // 2
        for i in range(m):
            for lane in range(lanes):
                b[i, lane] = matrix[last + i, lane]
        _backward(matrix, b, m)
        used = min(lanes, count - start)
        for lane in range(used):
            variances[0, start + lane] = matrix[last + m, lane]
        _store(b, weights[0, start : start + used])
        if not derive:
            continue

        # With e = (−b, 1) and K the covariance of neighbours and site, d′ = eᵀK′e and A b′ is
        # the neighbours' part of K′e.
        for i in range(m + 1):
            for lane in range(lanes):
                b[i, lane] = -b[i, lane] if i < m else 1.0
                by_nugget[i, lane], by_range[i, lane] = share[i, lane] * b[i, lane], 0.0
        for i in range(m + 1):
            for j in range(i):
                at = i * (i + 1) // 2 + j
                for lane in range(lanes):
                    by_range[i, lane] += slope[at, lane] * b[j, lane]
                for lane in range(lanes):
                    by_range[j, lane] += slope[at, lane] * b[i, lane]
        variances[1, start : start + used] = _inner(b, by_nugget, m + 1)[:used]
        variances[2, start : start + used] = _inner(b, by_range, m + 1)[:used]
        _forward(matrix, by_nugget, m)
        _forward(matrix, by_range, m)
        for j, k in ((0, 0), (0, 1), (1, 1)):
            product = _inner(by_range if j else by_nugget, by_range if k else by_nugget, m)
            for lane in range(used):
                d = variances[0, start + lane]
                both = variances[j + 1, start + lane] * variances[k + 1, start + lane]
                traces[j + k] += (both / d + 2 * product[lane]) / d
        _backward(matrix, by_nugget, m)
        _backward(matrix, by_range, m)
        _store(by_nugget, weights[1, start : start + used])
        _store(by_range, weights[2, start : start + used])


@kernel
def _fill(
    table: Floats,
    noise: float,
    sill: float,
    x: Floats,
    y: Floats,
    share: Floats,
    matrix: Floats,
    slope: Floats,
) -> None:
    """The packed lower triangle of the covariance, and its slope in log(range) if wanted."""
    size, lanes = x.shape
    square = np.empty(lanes)
    bits = square.view(np.int64)
    for i in range(size):
        for j in range(i):
            at = i * (i + 1) // 2 + j
            for lane in range(lanes):
                value = (x[i, lane] - x[j, lane]) ** 2 + (y[i, lane] - y[j, lane]) ** 2
                square[lane] = min(max(value, SMALLEST), LARGEST)
            for lane in range(lanes):
                value, derivative = look_up(table, bits[lane])
                matrix[at, lane] = sill * value
                if len(slope) > 1:
                    slope[at, lane] = sill * derivative
        for lane in range(lanes):
            matrix[i * (i + 3) // 2, lane] = sill + noise * share[i, lane]


@kernel
def _factorize(matrix: Floats, m: int) -> None:
    """Cholesky's factor in place, with the pivots inverted and the last diagonal left as d."""
    lanes = matrix.shape[1]
    total = np.empty(lanes)
    for i in range(m + 1):
        row = i * (i + 1) // 2
        for j in range(i + 1):
            other = j * (j + 1) // 2
            for lane in range(lanes):
                total[lane] = matrix[row + j, lane]
            for k in range(0, j - 2, 3):
                a, b = row + k, other + k
                for lane in range(lanes):
                    total[lane] -= (
                        matrix[a, lane] * matrix[b, lane]
                        + matrix[a + 1, lane] * matrix[b + 1, lane]
                        + matrix[a + 2, lane] * matrix[b + 2, lane]
                    )
            for k in range(j - j % 3, j):
                for lane in range(lanes):
                    total[lane] -= matrix[row + k, lane] * matrix[other + k, lane]
            if j < i:
                for lane in range(lanes):
                    matrix[row + j, lane] = total[lane] * matrix[other + j, lane]
            else:
                for lane in range(lanes):
                    matrix[row + j, lane] = 1 / np.sqrt(total[lane]) if i < m else total[lane]


@kernel
def _forward(factor: Floats, values: Floats, m: int) -> None:
    for i in range(m):
        row = i * (i + 1) // 2
        for j in range(i):
            for lane in range(values.shape[1]):
                values[i, lane] -= factor[row + j, lane] * values[j, lane]
        for lane in range(values.shape[1]):
            values[i, lane] *= factor[row + i, lane]


@kernel
def _backward(factor: Floats, values: Floats, m: int) -> None:
    for i in range(m - 1, -1, -1):
        row = i * (i + 1) // 2
        for lane in range(values.shape[1]):
            values[i, lane] *= factor[row + i, lane]
        for j in range(i):
            for lane in range(values.shape[1]):
                values[j, lane] -= factor[row + j, lane] * values[i, lane]


@kernel
def _inner(a: Floats, b: Floats, count: int) -> Floats:
    total = np.zeros(a.shape[1])
    for i in range(count):
        for lane in range(len(total)):
            total[lane] += a[i, lane] * b[i, lane]
    return total


@kernel
def _store(lanes: Floats, rows: Floats) -> None:
    for lane in range(len(rows)):
        for i in range(rows.shape[1]):
            rows[lane, i] = lanes[i, lane]


@kernel
def gather(neighbors: Integers, weights: Floats, values: Floats) -> Floats:
    """Each target's weighted sum of its neighbours' rows of `values`."""
    result = np.zeros((len(neighbors), values.shape[1]))
    for row in range(len(neighbors)):
        for i in range(neighbors.shape[1]):
            site = neighbors[row, i]
            if site >= 0:
                for column in range(values.shape[1]):
                    result[row, column] += weights[row, i] * values[site, column]
    return result


@kernel
def scatter(neighbors: Integers, weights: Floats, values: Floats, result: Floats) -> None:
    """Subtract the transpose of `gather` from `result`."""
    for row in range(len(neighbors)):
        for i in range(neighbors.shape[1]):
            site = neighbors[row, i]
            if site >= 0:
                for column in range(values.shape[1]):
                    result[site, column] -= weights[row, i] * values[row, column]


@kernel
def accumulate(order: Integers, neighbors: Integers, weights: Floats, values: Floats) -> None:
    """Add to each site, in `order`, the weighted sum of its neighbours' finished values."""
    for row in order:
        for i in range(neighbors.shape[1]):
            site = neighbors[row, i]
            if site >= 0:
                for column in range(values.shape[1]):
                    values[row, column] += weights[row, i] * values[site, column]
