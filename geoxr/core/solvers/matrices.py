"""Symmetric matrices that are parts of a dense Σ or of its derivatives, each in its cheapest form.

Every cubic-time product goes through scipy's BLAS. numpy bundles a second copy, whose idle
threads would spin against it. They are called by address, so that fits can run side by side.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import scipy

from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.runtime.linalg import blas

_STRIP = 64
Support: TypeAlias = Integers | slice


class _Columns(Pairs):
    """Whole columns of a lower triangle, whose distances need no look-up of each pair's points."""

    @lazy
    def distances(self) -> Floats:
        points, count = self.a.points[self.second[0] :], self.second[-1] - self.second[0] + 1
        wanted = ~np.tri(count, len(points), -1, dtype=bool)
        distances: Floats = scipy.spatial.distance.cdist(points[:count], points)[wanted]
        return distances


class Triangle:
    """The pairs in a lower triangle, packed column by column, in parts that fit in the cache."""

    def __init__(self, rows: Rows) -> None:
        n = len(rows)
        starts = np.append(0, np.cumsum(np.arange(n, 0, -1)))
        edges = np.unique(np.searchsorted(starts, [*range(0, starts[-1], 3 * CACHED), starts[-1]]))
        self._n, self._size, self._parts = n, int(starts[-1]), list[tuple[slice, Pairs]]()
        for low, high in itertools.pairwise(edges):
            columns = np.arange(low, high, dtype=np.int32)
            second = np.repeat(columns, n - columns)
            first = np.repeat(
                (columns + starts[low] - starts[low:high]).astype(np.int32), n - columns
            )
            first += np.arange(len(first), dtype=np.int32)
            pairs = _Columns(rows, rows, first, second)
            self._parts.append((slice(starts[low], starts[high]), pairs))

    def tabulate(self, function: Callable[[Pairs, slice], list[Floats]], count: int) -> Floats:
        """`count` packed triangles, from a function of pairs and of their place in the packing."""
        if count == len(self._parts) == 1:
            return function(self._parts[0][1], self._parts[0][0])[0][None]
        packed = np.empty((count, self._size))

        def fill(part: tuple[slice, Pairs]) -> None:
            for row, value in zip(packed, function(part[1], part[0]), strict=True):
                row[part[0]] = value

        threads.each(fill, self._parts, threaded=self._n > threads.LARGE_MATRIX)
        return packed


@dataclass(frozen=True, eq=False)
class Diagonal:
    """Like the other two forms, it is zero off its `rows`, and `times` gives those rows alone."""

    rows: Support
    values: Floats

    def times(self, values: Floats) -> Floats:
        product: Floats = self.values[:, None] * values[self.rows]
        return product

    def trace_with(self, matrix: Floats) -> float:
        """The trace of its product with a symmetric matrix, of which it reads the lower half."""
        return float(matrix.diagonal()[self.rows] @ self.values)


@dataclass(frozen=True, eq=False)
class Block:
    """`scale` times the symmetric matrix whose lower triangle is `lower`."""

    rows: Support
    lower: Floats
    scale: float = 1.0

    def times(self, values: Floats) -> Floats:
        own = np.asfortranarray(values[self.rows], np.float64)
        (n, q), result = own.shape, np.empty(own.shape, order="F")
        factor, zero = np.array([self.scale], np.float64), np.zeros(1)
        blas("dsymm", b"L", b"L", n, q, factor, self.lower, n, own, n, zero, result, n)
        return result

    def trace_with(self, matrix: Floats) -> float:
        own = matrix[square(self.rows)]
        total = 2 * np.einsum("ij,ij->", own, self.lower) - own.diagonal() @ self.lower.diagonal()
        return self.scale * float(total)


@dataclass(frozen=True, eq=False)
class Marks:
    """ZZᵀ, where the sparse Z marks each row's level."""

    matrix: Any
    rows: Support

    @classmethod
    def of(cls, codes: Integers) -> Self:
        entries = np.ones(len(codes)), (np.arange(len(codes)), codes)
        return cls(scipy.sparse.csr_array(entries), slice(None))

    @lazy
    def pairs(self) -> tuple[Integers, Integers]:
        """Where the lower triangle is 1."""
        first, second = scipy.sparse.tril(self.matrix @ self.matrix.T).nonzero()
        return first, second

    def times(self, values: Floats) -> Floats:
        product: Floats = self.matrix @ (self.matrix.T @ values)
        return product

    def trace_with(self, matrix: Floats) -> float:
        return float(2 * matrix[self.pairs].sum() - np.trace(matrix))


Part: TypeAlias = Diagonal | Block | Marks


def traces_of_products(parts: list[Part], inverse: Floats) -> Floats:
    """tr(A·P_j·A·P_k) for each two parts, where A is the whole symmetric `inverse`."""
    products = [None if isinstance(part, Diagonal) else part.times(inverse) for part in parts]

    def trace(j: int, k: int) -> float:
        one, other, first, second = parts[j], parts[k], products[j], products[k]
        if not isinstance(one, Diagonal):
            assert first is not None
            if second is None:
                return trace(k, j)
            return _trace_of_product(first[:, other.rows], second[:, one.rows])
        own = inverse[other.rows][:, one.rows]
        if isinstance(other, Diagonal):
            if (other.values == 1).all():
                return float(np.einsum("ij,ij->j", own, own) @ one.values)
            return float(np.einsum("ij,ij,i->j", own, own, other.values) @ one.values)
        assert second is not None
        return float(np.einsum("ij,ij->j", own, second[:, one.rows]) @ one.values)

    traces = np.empty((len(parts), len(parts)))
    for j, k in zip(*np.triu_indices(len(parts)), strict=True):
        traces[j, k] = traces[k, j] = trace(int(j), int(k))
    return traces


def compact(rows: Support) -> Support:
    """Ascending rows as a slice if they follow one another, since a slice copies nothing."""
    if isinstance(rows, slice) or rows[-1] - rows[0] >= len(rows):
        return rows
    return slice(int(rows[0]), int(rows[-1]) + 1)


def square(rows: Support) -> Any:
    """The index of these rows and the same columns."""
    return (rows, rows) if isinstance(rows, slice) else np.ix_(rows, rows)


def unpacked(packed: Floats) -> Floats:
    """The lower triangle, in LAPACK's order, with zeros above it."""
    lower: Floats = scipy.linalg.lapack.dtpttr(math.isqrt(2 * len(packed)), packed, "L")[0]
    return lower


def mirrored(matrix: Floats) -> Floats:
    """Copy the lower triangle over the zeros above it, in strips, which is far quicker."""
    for part in blocks(len(matrix), _STRIP):
        matrix[: part.start, part] = matrix[part, : part.start].T
        matrix[part, part] += np.tril(matrix[part, part], -1).T
    return matrix


def product(a: Floats, b: Floats) -> Floats:
    """a @ b by scipy's BLAS, with no copy of either into column order."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    result: Floats = scipy.linalg.blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )
    return result


def symmetric_root(lower: Floats, values: Floats) -> Floats:
    """A^½ values, from the lower triangle of a symmetric A, which it overwrites."""
    roots, vectors = scipy.linalg.eigh(lower, driver="evd", overwrite_a=True)
    rotated = np.sqrt(np.maximum(roots, 0))[:, None] * product(vectors.T, values)
    return product(vectors, rotated)


def _trace_of_product(a: Floats, b: Floats) -> float:
    strips = blocks(len(b), _STRIP)
    return float(sum(np.einsum("ij,ji->", a[:, part], b[part].copy("F")) for part in strips))
