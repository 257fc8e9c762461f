"""A quick climb for several responses: an exact gradient, and the curvature of some rows.

See "Correlated responses" in `docs/methods.md`.
"""

from dataclasses import dataclass

import numpy as np

from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.model.terms.across import Across
from geoxr.core.model.terms.spatial import Spatial, stretch
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet, Trend
from geoxr.core.solvers.vecchia import across_systems, kernels
from geoxr.core.solvers.vecchia.across import AcrossConditionals

_BLOCK = 1024
# Fisher's curvature comes from this share of each response's rows, but from no fewer than so many
# of each and of all. More rows save steps, and each costs as much as ten rows of the gradient.
_SHARE, _OF_EACH, _OF_ALL = 0.02, 30, 500


@dataclass(frozen=True, eq=False)
class TabulatedAcross(AcrossConditionals):
    """Compiled code fills the matrices, where the spatial terms are functions of distance."""

    @lazy
    def is_tabulated(self) -> bool:
        return all(isinstance(term.plain, Spatial) for term in self.covariance.terms[1:])

    def __call__(
        self, targets: Rows, neighbors: Integers, *, derive: bool = False
    ) -> tuple[Floats, ...]:
        if derive or not self.is_tabulated:
            return super().__call__(targets, neighbors, derive=derive)
        weights, variances, _ = self._sweep(self._packed(targets), neighbors, np.empty((0, 0, 0)))
        return weights[None], variances[None], np.zeros((0, 0))

    def ascent(
        self, earlier: Integers, columns: Floats, sample: dict[int, Integers], *, reml: bool
    ) -> Jet:
        """The residual's jet, with the traces of a `curvature_sample`."""
        n, parts = len(columns), blocks(len(columns), _BLOCK)

        def forward(rows: slice) -> tuple[Floats, Floats]:
            b, d, _ = self.of_sites(rows, earlier[rows])
            return columns[rows] - kernels.gather(earlier[rows], b[0], columns), d[0]

        errors, variances = map(np.concatenate, zip(*threads.each(forward, parts), strict=True))
        scaled = errors / variances[:, None]
        trend = Trend.of(columns, errors.T @ scaled, reml=reml)
        pivots, logdet = trend.root.diagonal(), float(np.log(variances).sum())
        # The derivative of δ is that of the residual's squares. That of REML's log-determinant
        # is that of an orthonormal trend's.
        trends = [trend.orthonormal(each)[:, : None if reml else 0] for each in (columns, scaled)]
        residuals = [Trend(each, trend.root, reml).residual for each in (columns, scaled)]

        def backward(rows: slice) -> Floats:
            near = earlier[rows]
            pulls = np.empty((2, len(near), near.shape[1] + 1))
            for pull, (values, own) in zip(pulls, (trends, residuals), strict=True):
                pull[:, :-1] = -2 * np.einsum("rmc,rc->rm", values[near], own[rows]) * (near >= 0)
                pull[:, -1] = -np.vecdot(own[rows], own[rows])
            pulls[0, :, -1] += 1 / variances[rows]
            return self._sweep(self._packed_sites[rows], near, pulls)[2]

        coefficients = self.covariance.coefficients
        sums = np.sum(threads.each(backward, parts), axis=0).reshape(2, -1)
        logdet1, delta1 = sums @ coefficients.reshape(len(coefficients), -1).T
        if reml:
            n, logdet = n - len(pivots) + 1, logdet + 2 * float(np.log(pivots[:-1]).sum())
        first = pivots[-1:, None] ** 2, logdet1, delta1[:, None, None]
        return Jet(n, logdet, *first, self._traces(earlier, sample), curvature="rough")

    def _traces(self, earlier: Integers, sample: dict[int, Integers]) -> Floats:
        def part(stride: int) -> Floats:
            return stride * self.of_sites(sample[stride], earlier[sample[stride]], derive=True)[2]

        traces, places = np.zeros((len(self.covariance.parameters),) * 2), self._derived.places
        traces[np.ix_(places, places)] = np.sum(threads.each(part, list(sample)), axis=0)
        return traces

    def _sweep(self, targets: Floats, neighbors: Integers, pulls: Floats) -> tuple[Floats, ...]:
        model = self._model
        weights, variances = np.empty(neighbors.shape), np.empty(len(targets))
        count = sum(1 + len(term.plain.shape) for term in self.covariance.terms)
        sums = np.zeros((len(pulls), count, model[-1].shape[1]))
        given = self._packed_sites, targets, np.ascontiguousarray(neighbors, np.int32)
        across_systems.sweep(*model, *given, weights, variances, pulls, sums)
        return weights, variances, sums

    @lazy
    def _model(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The first arguments of `sweep`. The structures differ only in their ranges."""
        covariance, plain = self.covariance, self.covariance.terms[1].plain
        assert isinstance(plain, Spatial)
        first = plain.structure(covariance)
        return (
            first.correlation.tabulated(),
            np.array(first.forms).reshape(-1, 3),
            first.tables[0][None] if first.tables else np.empty((0, 1, 4)),
            np.array([covariance[term.plain.shape[0]] for term in covariance.terms[1:]]),
            covariance.matrices.reshape(len(covariance.terms), -1),
        )

    @lazy
    def _packed_sites(self) -> Floats:
        return self._packed(self.rows)

    def _packed(self, rows: Rows) -> Floats:
        covariance = self.covariance
        rest = [term for term in covariance.sum.local if not isinstance(term, Across)]
        points = stretch(rows.points, covariance.anisotropy)
        noise = rows.column("spread"), covariance.between(rest, Pairs.own(rows))
        packed = np.column_stack([points, *noise, rows.column("response"), rows.column("sample")])
        return np.ascontiguousarray(packed)


def curvature_sample(rank: Integers, response: Integers) -> dict[int, Integers]:
    """Rows of every response and every distance, by the number of rows that each stands for.

    The first rows in the max-min order alone tell of long distances, so more of those are taken.
    """
    order, sizes = np.argsort(rank), np.bincount(response)
    strides, taken = np.empty(len(rank), int), np.empty(len(rank), bool)
    for a in np.flatnonzero(sizes):
        own = order[response[order] == a]
        wanted = max(_SHARE * len(own), _OF_EACH, _OF_ALL / np.count_nonzero(sizes))
        place = np.arange(len(own))
        spacing = np.sqrt((place + 1) * len(own)) * 2 / wanted if wanted < len(own) else 0 * place
        strides[own] = stride = 2 ** np.rint(np.log2(np.maximum(spacing, 1))).astype(int)
        # Responses at the same sites each take different ones.
        taken[own] = (place + a) % stride == 0
    return {int(k): np.flatnonzero(taken & (strides == k)) for k in np.unique(strides[taken])}
