"""The small linear systems of several responses, and the likelihood's gradient in reverse.

As in `systems`, with K the covariance of a row's neighbours and itself, and e = (−b, 1). Any
derivative of a row's density is uᵀK′e for an adjoint u that is the same for all parameters. See
"Correlated responses" in `docs/methods.md`.
"""

import numpy as np

from geoxr.core.model.compiled import kernel
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.solvers.vecchia.lanes import WIDTH, load, store
from geoxr.core.solvers.vecchia.systems import (
    _AWAY,
    _backward,
    _fill,
    _fill_others,
    _forward,
    _regress,
)

# The columns of an array of sites or of targets.
_X, _Y, _SPREAD, _KNOWN, _RESPONSE, _SAMPLE = range(6)


@kernel
def sweep(
    table: Floats,
    forms: Floats,
    tables: Floats,
    ranges: Floats,
    matrices: Floats,
    sites: Floats,
    targets: Floats,
    neighbors: Integers,
    weights: Floats,
    variances: Floats,
    pulls: Floats,
    sums: Floats,
) -> None:
    """Fill `weights` and `variances`, and add each adjoint's uᵀUe to `sums`.

    `matrices` has the nugget's M and each structure's, flattened. `pulls` is (adjoint, target,
    m + 1), and may have no adjoint: u is A⁻¹ times its first m, plus its last times e. `sums` is
    (adjoint, U, pair of responses), with the matrices U of `JointCovariance.coefficients`.
    """
    (count, m), reverse = neighbors.shape, len(pulls) > 0
    size, each = (m + 1) * (m + 2) // 2, 2 + len(forms) + len(tables) if reverse else 1
    units, matrix = np.zeros((1 + len(ranges) * each, size, WIDTH)), np.empty((size, WIDTH))
    local, cells = np.empty((6, m + 1, WIDTH)), np.empty((size, WIDTH), np.uint32)
    e, u, d = np.empty((m + 1, WIDTH)), np.empty((m + 1, WIDTH)), np.empty((1, WIDTH))
    for start in range(0, count, WIDTH):
        used = min(WIDTH, count - start)
        _gather(sites, targets[start : start + used], neighbors[start:], ranges.max(), local)
        _pair(local, round(matrices.shape[1] ** 0.5), cells, units[0])
        matrix[:] = 0.0
        _add(matrices[0], cells, units[0], matrix)
        for k in range(len(ranges)):
            own, x, y = units[1 + k * each :], local[_X] / ranges[k], local[_Y] / ranges[k]
            _fill(table, 1.0, x, y, own[0], own[1] if reverse else own[0][:0])
            if each > 2:
                _fill_others(forms, tables, 1.0, x, y, own[1:])
            for i in range(m + 1):
                store(own[0], i * (i + 3) // 2, 1.0)
            _add(matrices[1 + k], cells, own[0], matrix)
        for i in range(m + 1):
            store(matrix, i * (i + 3) // 2, load(matrix, i * (i + 3) // 2) + load(local[_KNOWN], i))
        _regress(matrix, e, d, weights[start : start + used])
        for lane in range(used):
            variances[start + lane] = d[0, lane]
        for k in range(len(pulls)):
            u[:] = 0.0
            for lane in range(used):
                for i in range(m + 1):
                    u[i, lane] = pulls[k, start + lane, i]
            _forward(matrix, u, m)
            _backward(matrix, u, m)
            for i in range(m):
                store(u, i, load(u, i) + load(u, m) * load(e, i))
            _collect(u, e, cells, units, sums[k])


@kernel
def _gather(
    sites: Floats, targets: Floats, neighbors: Integers, reach: float, local: Floats
) -> None:
    """The columns of a batch's neighbours and targets. Spare lanes repeat the last target."""
    m = neighbors.shape[1]
    for lane in range(WIDTH):
        row = min(lane, len(targets) - 1)
        for i in range(m + 1):
            site = neighbors[row, i] if i < m else -1
            for column in range(len(local)):
                local[column, i, lane] = targets[row, column] if site < 0 else sites[site, column]
            local[_X, i, lane] -= targets[row, _X]
            local[_Y, i, lane] -= targets[row, _Y]
            if site < 0 and i < m:
                local[_X, i, lane], local[_Y, i, lane] = _AWAY * (i + 1) * reach, 1e9 * reach
                local[_SPREAD, i, lane], local[_SAMPLE, i, lane] = 1.0, -1.0


@kernel
def _pair(local: Floats, responses: int, cells: Integers, noise: Floats) -> None:
    """Each pair's place in a flattened M, and the nugget's plain matrix."""
    response, sample, spread = local[_RESPONSE], local[_SAMPLE], local[_SPREAD]
    for i in range(len(response)):
        for j in range(i + 1):
            at = i * (i + 1) // 2 + j
            for lane in range(WIDTH):
                cells[at, lane] = np.int32(response[i, lane] * responses + response[j, lane])
                same = (sample[i, lane] == sample[j, lane]) & (sample[i, lane] >= 0) | (i == j)
                noise[at, lane] = spread[i, lane] if same else 0.0


@kernel
def _add(sizes: Floats, cells: Integers, unit: Floats, matrix: Floats) -> None:
    for at in range(len(cells)):
        for lane in range(WIDTH):
            matrix[at, lane] += sizes[cells[at, lane]] * unit[at, lane]


@kernel
def _collect(u: Floats, e: Floats, cells: Integers, units: Floats, sums: Floats) -> None:
    """Both triangles go to the lower one's cell, which a symmetric M cannot tell apart."""
    both = np.empty(cells.shape)
    for i in range(len(e)):
        for j in range(i):
            store(both, i * (i + 1) // 2 + j, load(u, i) * load(e, j) + load(u, j) * load(e, i))
        store(both, i * (i + 3) // 2, load(u, i) * load(e, i))
    for at in range(len(cells)):
        for lane in range(WIDTH):
            for k in range(len(units)):
                sums[k, cells[at, lane]] += both[at, lane] * units[k, at, lane]
