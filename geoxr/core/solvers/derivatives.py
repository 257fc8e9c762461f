"""The pieces of the likelihood with their derivatives, whichever solver computed them.

See "Solvers" in `docs/methods.md`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import scipy

from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import NUGGET, Parameter
from geoxr.core.model.rows import Pairs
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.matrices import product

_DIFFERENCE = 1e-4


@dataclass(frozen=True, eq=False)
class Jet:
    """L = log|Σ| and G = ZᵀΣ⁻¹Z, with derivatives in each parameter, on its own scale.

    `traces` holds tr(Σ⁻¹Σ_jΣ⁻¹Σ_k). In a jet for climbing it may be ``"rough"``, or the
    ``"average"`` information yᵀPΣ_jPΣ_kPy (Gilmour, Thompson and Cullis 1995), which estimates it
    without a product of matrices. An averaged jet has γ profiled out, so Z is the residual alone,
    and under REML n and L are those of the error contrasts. A term whose shape is NaN has
    derivatives of zero.
    """

    n: int
    logdet: float
    gram: Floats
    logdet1: Floats
    gram1: Floats
    traces: Floats
    logdet2: Floats | None = None
    gram2: Floats | None = None
    curvature: Literal["exact", "rough", "average"] = "exact"

    def scaled(self, factor: float, is_variance: Flags) -> Self:
        """The jet at `factor` times Σ."""
        once = np.where(is_variance, 1 / factor, 1.0)
        twice = np.outer(once, once)
        return type(self)(
            self.n,
            self.logdet + self.n * float(np.log(factor)),
            self.gram / factor,
            self.logdet1 * once,
            self.gram1 * once[:, None, None] / factor,
            self.traces * twice / (factor if self.curvature == "average" else 1.0),
            None if self.logdet2 is None else self.logdet2 * twice,
            None if self.gram2 is None else self.gram2 * twice[:, :, None, None] / factor,
            self.curvature,
        )


@dataclass(frozen=True, eq=False)
class Trend:
    """Generalized least squares of the last column on the others. `root` is G's Cholesky factor."""

    columns: Floats
    root: Floats
    reml: bool

    @classmethod
    def of(cls, columns: Floats, gram: Floats, *, reml: bool) -> Self:
        """From the lower triangle of G."""
        return cls(columns, scipy.linalg.cholesky(gram, lower=True, check_finite=False), reml)

    @property
    def residual(self) -> Floats:
        last = np.zeros(len(self.root))
        last[-1] = self.root[-1, -1]
        contrast = scipy.linalg.blas.dtrsv(self.root, last, lower=True, trans=True)
        return product(self.columns, contrast[:, None])

    def orthonormal(self, values: Floats) -> Floats:
        """From AZ for any A, A times a basis of the trend that is orthonormal under Σ⁻¹."""
        found: Floats = scipy.linalg.blas.dtrsm(
            1.0, self.root, values, side=True, lower=True, trans_a=True
        )
        return found[:, :-1]


@dataclass(frozen=True, eq=False)
class Derived:
    """The parameters in which a solver differentiates Σ itself, and the way to all the others.

    The partial sill of a lone spatial term is not among them. Σ is linear in the variances, so
    Euler's theorem on homogeneous functions gives that derivative for nothing.
    """

    covariance: Covariance
    with_levels: bool = False

    @lazy
    def _sill(self) -> int | None:
        whole = self.covariance.sum
        lone = len(whole.signals) == 1 and whole.is_homogeneous
        return whole.index[whole.signals[0].sill] if lone else None

    @lazy
    def places(self) -> list[int]:
        whole = self.covariance.sum
        left_out = (*whole.extras, *(() if self.with_levels else whole.random))
        return [at for each, at in whole.index.items() if each not in left_out and at != self._sill]

    def slots(self, ground: int = 0) -> dict[Parameter, int]:
        """For each of one ground's parameters that is derived, its position among `places`."""
        whole, slot = self.covariance.sum, {at: k for k, at in enumerate(self.places)}
        own = zip(whole.plain.parameters, whole.places(ground).tolist(), strict=True)
        return {each: slot[at] for each, at in own if at in slot}

    def slopes(self, terms: list[Term], pairs: Pairs) -> Floats:
        """The derivatives of the terms' sum on the first ground, (slot, *pairs)."""
        covariance, slots = self.covariance.on(0), self.slots()
        shape = np.broadcast_shapes(pairs.first.shape, pairs.second.shape)
        found = np.zeros((len(self.places), *shape))
        for term in with_shapes(covariance, terms):
            unit = term.unit(covariance, pairs)
            if term.variance in slots:
                found[slots[term.variance]] += unit
            for each, slope in zip(term.shape, term.slopes(covariance, pairs, unit), strict=False):
                found[slots[each]] += covariance.size(term) * slope
        return found

    def complete(self, derivative: Floats, euler: Any) -> Floats:
        """F's derivative in every parameter, where `euler` is the sum of each variance times it."""
        covariance = self.covariance
        result = np.zeros((len(covariance.parameters), *derivative.shape[1:]))
        result[self.places] = derivative
        if self._sill is not None and covariance.partial_sill:
            sizes = np.where(covariance.is_variance, covariance.values, 0.0)[self.places]
            # Noise that is raised to the jitter follows the partial sill.
            sizes[0] *= covariance.nugget == covariance.noise
            rest = sum(size * each for size, each in zip(sizes, derivative, strict=True) if size)
            result[self._sill] = (euler - rest) / covariance.partial_sill
        return result

    def completed(self, jet: Jet) -> Jet:
        """A jet in every parameter, from one in `places`."""
        logdet1, gram1 = self.complete(jet.logdet1, jet.n), self.complete(jet.gram1, -jet.gram)
        jet = replace(jet, logdet1=logdet1, gram1=gram1, traces=self._twice(jet.traces, logdet1))
        if jet.logdet2 is None or jet.gram2 is None:
            return jet
        linear = 1 * self.covariance.is_variance
        logdet2 = self._twice(jet.logdet2, -linear * logdet1)
        gram2 = self._twice(jet.gram2, -(1 + linear)[:, None, None] * gram1)
        return replace(jet, logdet2=logdet2, gram2=gram2)

    def averaged(self, trend: Trend, logdet: float, traces: Floats, solve: Any, times: Any) -> Jet:
        """The residual's jet with the average information.

        `traces` has tr(Σ⁻¹Σ_j) in `places`, or tr(PΣ_j) under REML. `solve` multiplies by Σ⁻¹, and
        `times` gives each derivative of Σ times its argument.
        """
        residual, pivots = trend.residual, trend.root.diagonal()
        n, solved, delta = len(residual), solve(residual), pivots[-1:, None] ** 2
        if trend.reml:
            n, logdet = n - len(pivots) + 1, logdet + 2 * float(np.log(pivots[:-1]).sum())
        moved = times(solved)
        working = self.complete(moved, residual)[:, :, 0]
        weighted = solve(working.T)
        explained = trend.orthonormal(product(weighted.T, trend.columns))
        average = working @ weighted - explained @ explained.T
        first = self.complete(traces, n), self.complete(-solved.T @ moved, -delta)
        return Jet(n, logdet, delta, *first, (average + average.T) / 2, curvature="average")

    def _twice(self, derivative: Floats, euler: Floats) -> Floats:
        return self.complete(self.complete(derivative, euler[self.places]).swapaxes(0, 1), euler)


def differenced(
    jet: Jet,
    covariance: Covariance,
    first_order: Callable[[Covariance], Jet],
    places: list[int] | None = None,
) -> Jet:
    """A jet in the parameters at `places`, or in all, with second derivatives by differences.

    They are one-sided differences of the analytic gradient, since a variance may be zero.
    """
    logdet2, gram2 = np.zeros(jet.traces.shape), np.zeros((len(jet.gram1), *jet.gram1.shape))
    for j in np.flatnonzero(jet.traces.diagonal()):
        parameter = covariance.parameters[places[j] if places else j]
        size = _DIFFERENCE * (1 if parameter.shapes else jet.n / jet.logdet1[j])
        value = covariance.noise if parameter == NUGGET else covariance[parameter]
        moved = (covariance.changed({parameter: parameter.moved(value, k * size)}) for k in (1, 2))
        near, far = map(first_order, moved)
        logdet2[j] = (4 * near.logdet1 - far.logdet1 - 3 * jet.logdet1) / (2 * size)
        gram2[j] = (4 * near.gram1 - far.gram1 - 3 * jet.gram1) / (2 * size)
    logdet2, gram2 = (logdet2 + logdet2.T) / 2, (gram2 + gram2.swapaxes(0, 1)) / 2
    return replace(jet, logdet2=logdet2, gram2=gram2)


def with_shapes(covariance: Covariance, terms: list[Term]) -> Iterator[Term]:
    """The terms that have a matrix. One with no variance may lack it, since its shape is NaN."""
    values = covariance.by_parameter
    return (term for term in terms if not any(np.isnan(values[each]) for each in term.shape))
