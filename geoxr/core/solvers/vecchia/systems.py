"""The small linear systems that krige each site from its neighbours.

With A the neighbours' covariance and c their covariance with the site, the weights are b = A⁻¹c
and the variance that is left is d = a − cᵀb. The systems are solved side by side, one in each of
the `lanes`. A symmetric or triangular matrix is packed by rows, with the site itself last.
"""

import numpy as np

from geoxr.core.model.compiled import kernel
from geoxr.core.model.lookup import PER_OCTAVE
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.vecchia.lanes import WIDTH, Lanes, cells, clipped, load, sqrt, store

# A missing neighbour is put this many ranges away, where it is correlated with nothing.
_AWAY = 1e4


@kernel
def conditionals(
    table: Floats,
    forms: Floats,
    tables: Floats,
    scales: Floats,
    points: Floats,
    spread: Floats,
    targets: Floats,
    own_spread: Floats,
    known: Floats,
    own_known: Floats,
    pass_table: Floats,
    passes: Floats,
    own_passes: Floats,
    neighbors: Integers,
    weights: Floats,
    variances: Floats,
    traces: Floats,
) -> None:
    """Fill `weights`, (order, target, neighbour), and `variances`, (order, target).

    `scales` holds the noise, the partial sill and the range; a site's noise is times its spread.
    Orders after the first get the derivatives in the nugget, the range, and the parameters with
    these other `forms` and `tables`. `traces` then gains each target's share of
    tr(Σ⁻¹Σ_jΣ⁻¹Σ_k), which is d_j d_k / d² + 2 b_jᵀA b_k / d.

    `known` errors, unless there are none, add to the noise. The derivative in the partial sill then
    comes after the nugget's, since it cannot be had from the others.

    With errors of passes, `scales` goes on with their variance and range, whose derivatives come
    last. `passes` and `own_passes` then have the sites' and the targets' plain x, y and pass.
    """
    (count, m), derived, shrink = neighbors.shape, len(weights) - 1, 1 / scales[2]
    matrix = np.empty(((m + 1) * (m + 2) // 2, WIDTH))
    sizes, errors = 2 if len(known) else 1, np.zeros((m + 1, WIDTH))
    slopes = np.empty((max(derived - sizes, 1), len(matrix) if derived else 0, WIDTH))
    sites, moved = np.empty((4, m + 1, WIDTH)), np.empty((derived, m + 1, WIDTH))
    x, y, share, b = sites[0], sites[1], sites[2], sites[3]
    d, along = np.empty((derived + 2, WIDTH)), np.empty((4, m + 1, WIDTH))
    for start in range(0, count, WIDTH):
        for lane in range(WIDTH):
            row = min(start + lane, count - 1)
            x[m, lane], y[m, lane], share[m, lane] = 0.0, 0.0, own_spread[row]
            for i in range(m):
                site = neighbors[row, i]
                if site < 0:
                    x[i, lane], y[i, lane], share[i, lane] = _AWAY * (i + 1), 1e9, 1.0
                else:
                    x[i, lane] = (points[site, 0] - targets[row, 0]) * shrink
                    y[i, lane] = (points[site, 1] - targets[row, 1]) * shrink
                    share[i, lane] = spread[site]
            if len(known):
                errors[m, lane] = own_known[row]
                for i in range(m):
                    errors[i, lane] = known[neighbors[row, i]] if neighbors[row, i] >= 0 else 1.0
        _fill(table, scales[1], x, y, matrix, slopes[0])
        for i in range(m + 1):
            store(
                matrix, i * (i + 3) // 2, scales[1] + scales[0] * load(share, i) + load(errors, i)
            )
        if len(passes):
            _place_in_passes(passes, own_passes, neighbors, start, 1 / scales[4], along)
            _add_passes(pass_table, scales[3], along, matrix, slopes[-2:])
        _regress(matrix, b, d, weights[0, start : start + WIDTH])
        if derived > sizes + 1:
            _fill_others(forms, tables, scales[1], x, y, slopes)
        for j in range(sizes, derived):
            _multiply(slopes[j - sizes], b, moved[j])
        for i in range(m + 1 if derived else 0):
            store(moved[0], i, load(share, i) * load(b, i))
            if len(passes):
                store(moved[-2], i, load(moved[-2], i) + load(along[3], i) * load(b, i))
        if derived and len(known):
            # The whole matrix takes e to the variance in the last row, and to 0 in the others.
            for i in range(m + 1):
                rest = scales[0] * load(moved[0], i) + load(errors, i) * load(b, i)
                if len(passes):
                    rest = rest + scales[3] * load(moved[-2], i)
                store(moved[1], i, (-1 / scales[1]) * rest)
            store(moved[1], m, load(moved[1], m) + (1 / scales[1]) * load(d, 0))
        _differentiate(matrix, b, moved, d, start, weights, variances, traces)


@kernel
def of_matrices(
    matrices: Floats, slopes: Floats, weights: Floats, variances: Floats, traces: Floats
) -> None:
    """`conditionals` for any terms, from the covariances of neighbours and target.

    `matrices` is (batch, pair, lane), and is overwritten. `slopes` has its derivatives first.
    """
    m, derived = weights.shape[2], len(slopes)
    b, moved = np.empty((m + 1, WIDTH)), np.empty((derived, m + 1, WIDTH))
    d = np.empty((derived + 2, WIDTH))
    for batch in range(len(matrices)):
        matrix, start = matrices[batch], batch * WIDTH
        _regress(matrix, b, d, weights[0, start : start + WIDTH])
        for j in range(derived):
            slope, own = slopes[j, batch], moved[j]
            _multiply(slope, b, own)
            for i in range(m + 1):
                store(own, i, load(own, i) + load(slope, i * (i + 3) // 2) * load(b, i))
        _differentiate(matrix, b, moved, d, start, weights, variances, traces)


@kernel
def _regress(matrix: Floats, e: Floats, d: Floats, weights: Floats) -> None:
    """Factorize, write the weights b, and leave e = (−b, 1) and the variance."""
    m = weights.shape[1]
    last = m * (m + 1) // 2
    _factorize(matrix, m)
    for i in range(m):
        store(e, i, load(matrix, last + i))
    store(d, 0, load(matrix, last + m))
    _backward(matrix, e, m)
    _unpack(e, weights)
    for i in range(m):
        store(e, i, -1.0 * load(e, i))
    store(e, m, 1.0)


@kernel
def _differentiate(
    factor: Floats,
    e: Floats,
    moved: Floats,
    d: Floats,
    start: int,
    weights: Floats,
    variances: Floats,
    traces: Floats,
) -> None:
    """Write a batch's variances and all its derivatives. The last row of `d` is scratch space.

    With K the covariance of neighbours and site, `moved` has each K′e. Then d′ = eᵀK′e, and A b′
    is the neighbours' part of K′e.
    """
    m, derived = weights.shape[2], len(moved)
    used = min(WIDTH, weights.shape[1] - start)
    for j in range(derived):
        own = moved[j]
        store(d, j + 1, _inner(e, own, m + 1))
        _forward(factor, own, m)
        for k in range(j + 1):
            both = load(d, j + 1) * load(d, k + 1) / load(d, 0)
            store(d, derived + 1, (both + 2.0 * _inner(own, moved[k], m)) / load(d, 0))
            for lane in range(used):
                traces[j, k] += d[derived + 1, lane]
            traces[k, j] = traces[j, k]
    for j in range(derived):
        _backward(factor, moved[j], m)
        _unpack(moved[j], weights[j + 1, start : start + used])
    for j in range(derived + 1):
        for lane in range(used):
            variances[j, start + lane] = d[j, lane]


@kernel
def _fill(table: Floats, sill: float, x: Floats, y: Floats, matrix: Floats, slope: Floats) -> None:
    """The tabulated function below the diagonal, and its slope in log(range) if there is room."""
    for i in range(len(x)):
        row = i * (i + 1) // 2
        for j in range(i):
            a, b = load(x, i) - load(x, j), load(y, i) - load(y, j)
            zero, one, two, three, t, mantissa = cells(table, clipped(a * a + b * b))
            store(matrix, row + j, sill * (zero + t * (one + t * (two + t * three))))
            if len(slope):
                rise = one + t * (2.0 * two + 3.0 * t * three)
                store(slope, row + j, -2.0 * PER_OCTAVE * sill * mantissa * rise)


@kernel
def _fill_others(
    forms: Floats, tables: Floats, sill: float, x: Floats, y: Floats, slopes: Floats
) -> None:
    """The covariance's slopes in the parameters after the range. See `Structure`."""
    for k in range(len(forms)):
        by_range, slope, (aa, ab, bb) = slopes[0], slopes[1 + k], forms[k]
        for i in range(len(x)):
            for j in range(i):
                a, b = load(x, i) - load(x, j), load(y, i) - load(y, j)
                at, form = i * (i + 1) // 2 + j, aa * a * a + (ab * a + bb * b) * b
                store(slope, at, load(by_range, at) * form / clipped(a * a + b * b))
    for k in range(len(tables)):
        _fill(tables[k], sill, x, y, slopes[1 + len(forms) + k], slopes[0][:0])


@kernel
def _place_in_passes(
    sites: Floats, targets: Floats, neighbors: Integers, start: int, shrink: float, along: Floats
) -> None:
    """A batch's x and y in ranges, a third axis that sets the passes apart, and who is in one."""
    count, m = neighbors.shape
    for lane in range(WIDTH):
        row = min(start + lane, count - 1)
        for i in range(m + 1):
            site = neighbors[row, i] if i < m else 0
            own = sites[site] if i < m else targets[row]
            inside = site >= 0 and own[2] >= 0
            along[0, i, lane] = (own[0] - targets[row, 0]) * shrink
            along[1, i, lane] = (own[1] - targets[row, 1]) * shrink
            along[2, i, lane] = _AWAY * (own[2] if inside else -1.0 - i)
            along[3, i, lane] = inside


@kernel
def _add_passes(
    table: Floats, variance: float, along: Floats, matrix: Floats, slopes: Floats
) -> None:
    """Add the passes' covariance. Any `slopes` get those in its variance and its log(range)."""
    x, y, z, inside = along[0], along[1], along[2], along[3]
    by_variance, by_range = slopes[0], slopes[-1]
    for i in range(len(x)):
        row = i * (i + 1) // 2
        store(matrix, row + i, load(matrix, row + i) + variance * load(inside, i))
        for j in range(i):
            a, b, c = load(x, i) - load(x, j), load(y, i) - load(y, j), load(z, i) - load(z, j)
            zero, one, two, three, t, mantissa = cells(table, clipped(a * a + b * b + c * c))
            unit = zero + t * (one + t * (two + t * three))
            store(matrix, row + j, load(matrix, row + j) + variance * unit)
            if len(by_range):
                rise = one + t * (2.0 * two + 3.0 * t * three)
                store(by_variance, row + j, unit)
                store(by_range, row + j, -2.0 * PER_OCTAVE * variance * mantissa * rise)


@kernel
def _factorize(matrix: Floats, m: int) -> None:
    """Cholesky's factor in place, with the pivots inverted and the last diagonal left as d."""
    for i in range(m + 1):
        row = i * (i + 1) // 2
        for j in range(i + 1):
            other, total = j * (j + 1) // 2, load(matrix, row + j)
            for k in range(j):
                total -= load(matrix, row + k) * load(matrix, other + k)
            if j < i:
                total *= load(matrix, other + j)
            elif i < m:
                total = 1.0 / sqrt(total)
            store(matrix, row + j, total)


@kernel
def _forward(factor: Floats, values: Floats, m: int) -> None:
    for i in range(m):
        row, total = i * (i + 1) // 2, load(values, i)
        for j in range(i):
            total -= load(factor, row + j) * load(values, j)
        store(values, i, total * load(factor, row + i))


@kernel
def _backward(factor: Floats, values: Floats, m: int) -> None:
    for j in range(m - 1, -1, -1):
        total = load(values, j)
        for i in range(m - 1, j, -1):
            total -= load(factor, i * (i + 1) // 2 + j) * load(values, i)
        store(values, j, total * load(factor, j * (j + 3) // 2))


@kernel
def _multiply(lower: Floats, values: Floats, result: Floats) -> None:
    """The product with a symmetric matrix whose diagonal is zero."""
    for i in range(len(values)):
        row, own = i * (i + 1) // 2, load(values, i)
        total = 0.0 * own
        for j in range(i):
            total += load(lower, row + j) * load(values, j)
            store(result, j, load(result, j) + load(lower, row + j) * own)
        store(result, i, total)


@kernel
def _inner(a: Floats, b: Floats, count: int) -> Lanes:
    total = load(a, 0) * load(b, 0)
    for i in range(1, count):
        total += load(a, i) * load(b, i)
    return total


@kernel
def _unpack(lanes: Floats, rows: Floats) -> None:
    for lane in range(len(rows)):
        for i in range(rows.shape[1]):
            rows[lane, i] = lanes[i, lane]
