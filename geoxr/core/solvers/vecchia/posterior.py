"""The signal at the sites and knots, given all the data.

Near neighbours screen off the rest of a field only where there is little noise. So the noise is
split. A sliver stays with the signal, whose precision Q is then approximated well, and the rest
has the diagonal precision W. Given the data, the signal has the precision Q + W, which is sparse.
Its incomplete Cholesky factor gives variances, and preconditions the search for means.
"""

from dataclasses import dataclass

import numpy as np

from geoxr.core.model.covariance import JITTER
from geoxr.core.model.rows import Rows
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.solvers.vecchia import elimination, kernels
from geoxr.core.solvers.vecchia.conditionals import Conditionals
from geoxr.core.solvers.vecchia.knots import crowding
from geoxr.core.solvers.vecchia.tree import Tree

# The sliver is this share of the noise in the mean of the sites within half a practical range.
# A thinner one gives a closer map, but a less stable factor.
_SLIVER = 0.03
# The error that a search may leave, as a share of zᵀΣ⁻¹z, and the most steps that it may take.
_TOLERANCE, _MOST_STEPS = 1e-9, 100
# Columns are solved this many at a time, to bound the memory.
_COLUMNS = 16


@dataclass(frozen=True)
class _Attempt:
    """A way to factorize, which stands if it solves a trial column within `steps`."""

    width: int
    thickening: float
    knot_noise: float
    steps: int


# The first serves rough signals alone. A smooth one needs three times the neighbours in the
# factor. With little noise it can also need a thicker sliver, and then knots with a share of the
# sill as noise of their own.
_ATTEMPTS = (
    _Attempt(1, 1, 0.0, 6),
    _Attempt(3, 1, 0.0, 8),
    _Attempt(3, 30, 0.0, 12),
    _Attempt(3, 30, 1e-3, 12),
    _Attempt(3, 30, 0.03, 12),
)
# With more knots than this to a site, a field is mostly edges, as clusters are. Neighbours screen
# well there only if the correlation is like the exponential, so any other gets twice as many.
_RAGGED = 0.3


@dataclass(frozen=True, eq=False)
class Chain:
    """Each value is a weighted sum of its earlier neighbours, plus an independent error."""

    rank: Integers
    earlier: Integers
    weights: Floats
    variances: Floats

    def precision_times(self, values: Floats) -> Floats:
        errors = values - kernels.gather(self.earlier, self.weights, values)
        errors /= self.variances[:, None]
        result: Floats = errors.copy()
        kernels.scatter(self.earlier, self.weights, errors, result)
        return result

    def covariance_times(self, values: Floats, order: Integers) -> Floats:
        result = values.copy()
        kernels.distribute(order, self.earlier, self.weights, result)
        result *= self.variances[:, None]
        kernels.accumulate(order, self.earlier, self.weights, result)
        return result

    def variance_of_sums(self, terms: Integers, coefficients: Floats) -> Floats:
        chain = self.rank, self.earlier, self.weights, self.variances
        return elimination.variance_of_sums(*chain, terms, coefficients)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Rows are the sites and knots in the order of `tree`, and `sites` lists those of the sites."""

    tree: Tree
    sites: Integers
    kriging: Conditionals
    precision: Floats
    prior: Chain
    chain: Chain
    order: Integers

    def mean(self, columns: Floats) -> Floats:
        """The signal's mean if the data were each of the `columns`, (site, column)."""
        result = np.zeros((len(self.precision), columns.shape[1]))
        result[self.sites] = columns

        def solve(part: slice) -> None:
            result[:, part] = self._search(np.ascontiguousarray(result[:, part]), _MOST_STEPS)[0]

        threads.each(solve, blocks(columns.shape[1], _COLUMNS))
        return result

    def settles(self, steps: int) -> bool:
        """Whether the factor is close enough to Q + W to solve a trial column in so many steps."""
        trial = np.random.default_rng(0).normal(size=(len(self.precision), 1))
        with np.errstate(all="ignore"):
            return self._search(trial, steps)[1]

    def _search(self, data: Floats, steps: int) -> tuple[Floats, bool]:
        """Minimize (z − x)ᵀW(z − x) + xᵀQx by conjugate gradients, and say if that ended."""
        precision = self.precision[:, None]
        mean = self.chain.covariance_times(precision * data, self.order)
        misfit, pull = precision * (data - mean), self.prior.precision_times(mean)
        objective, residual = _dot(misfit, data - mean) + _dot(pull, mean), misfit - pull
        direction = self.chain.covariance_times(residual, self.order)
        error = _dot(residual, direction)
        for _ in range(steps):
            threads.checkpoint()
            moving = error > _TOLERANCE * objective
            if not moving.any():
                break
            change = self.prior.precision_times(direction) + precision * direction
            length = moving * error / np.where(moving, _dot(direction, change), 1.0)
            mean += length * direction
            residual -= length * change
            objective -= length * error
            step = self.chain.covariance_times(residual, self.order)
            before, error = error, _dot(residual, step)
            direction = step + moving * error / np.where(moving, before, 1.0) * direction
        return mean, bool((error <= _TOLERANCE * objective).all())


def posterior(tree: Tree, sites: Conditionals, knots: Floats, count: int) -> Posterior | None:
    """The posterior with `count` neighbours, or None if no factor of it is stable."""
    covariance, n, noise = sites.covariance, len(sites.rows), sites.rows.column("spread")
    points = np.vstack([sites.rows.points, knots])
    both = Tree.of(points)
    points, rows = points[both.stored], np.argsort(both.stored)[:n]
    share = _SLIVER / crowding(tree, covariance.practical_range / 2)
    sill = covariance.partial_sill / covariance.noise
    rough = covariance.correlation(np.array([covariance.correlation.practical / 100]))[0] < 0.99
    if len(knots) > _RAGGED * n and not (rough and covariance.correlation.smooth):
        count = max(count, min(2 * count, 60))
    earlier: Integers = np.empty((0, 0), np.int32)
    for attempt in _ATTEMPTS[0 if rough else 1 :]:
        if earlier.shape[1] != attempt.width * count:
            earlier = both.earlier(attempt.width * count)
            near = np.ascontiguousarray(earlier[:, :count])
            order = elimination.local_order(earlier)
        # Like `noise`, these are in units of the noise at a site of weight 1.
        sliver = max(attempt.thickening * share * float(np.median(noise)), JITTER * sill)
        spread = np.full(len(points), max(sliver, attempt.knot_noise * sill))
        spread[rows] = np.minimum(sliver, noise / 2)
        precision = np.zeros(len(points))
        precision[rows] = 1 / (covariance.noise * (noise - spread[rows]))
        kriging = Conditionals(Rows(points, spread=spread), covariance)
        try:
            prior = Chain(both.rank, near, *_regressions(kriging, near))
        except np.linalg.LinAlgError:
            continue
        factor = elimination.incomplete_cholesky(
            order, earlier, prior.weights, prior.variances, precision
        )
        chain = Chain(both.rank, earlier, *factor)
        found = Posterior(both, rows, kriging, precision, prior, chain, order)
        if found.settles(attempt.steps):
            return found
        del found, chain, factor
    return None


def _regressions(kriging: Conditionals, earlier: Integers) -> tuple[Floats, Floats]:
    weights, variances = np.empty(earlier.shape), np.empty(len(earlier))

    def fill(rows: slice) -> None:
        b, d, _ = kriging.of_sites(rows, earlier[rows])
        weights[rows], variances[rows] = b[0], d[0]

    threads.each(fill, blocks(len(earlier), 1024))
    return weights, variances


def _dot(a: Floats, b: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->j", a, b)
    return products
