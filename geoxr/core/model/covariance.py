"""The covariance: a sum of terms, at values of their parameters.

Σ = nugget · W⁻¹ + K + Σ_k sill_k · R_k + pass_variance · P + Σ_g variance_g · Z_g Z_gᵀ, where W
holds the rows' weights, K their known errors, P the correlation inside each pass, and Z_g marks the
levels of a random term.
See "Terms" in `docs/methods.md`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from geoxr.core.model.correlation import Correlation
from geoxr.core.model.parameters import NUGGET, PASS_RANGE, RATIO, Parameter
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.model.terms.along import Along
from geoxr.core.model.terms.spatial import Metric, Spatial, Structure
from geoxr.core.model.terms.sum import Sum
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy

# The diagonal's noise is never less than this share of the correlated terms, which keeps a very
# smooth model with no nugget positive definite.
JITTER = 1e-10


@dataclass(frozen=True)
class Covariance:
    """A parameter that means nothing, since its term has no variance, may be NaN.

    Where grounds have their own parameters, `on` gives each one's covariance, and the summaries,
    such as `nugget`, are over them all.
    """

    sum: Sum
    numbers: tuple[float, ...]

    def __getitem__(self, parameter: Parameter) -> float:
        """A parameter's value, which is the neutral one if it is absent or means nothing."""
        value = self.by_parameter.get(parameter, math.nan)
        return parameter.neutral if math.isnan(value) else value

    @lazy
    def by_parameter(self) -> Mapping[Parameter, float]:
        return dict(zip(self.parameters, self.numbers, strict=True))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.sum.parameters

    @property
    def values(self) -> Floats:
        return np.array(self.numbers)

    @property
    def is_variance(self) -> Flags:
        return self.sum.is_variance

    @lazy
    def idle(self) -> Flags:
        """Which parameters shape only terms that have no variance."""
        used = {each for size, shape in self.sum.shapes.items() if self[size] for each in shape}
        return np.array([each.shapes and each not in used for each in self.parameters])

    def at(self, values: Iterable[float]) -> Self:
        """The same list of parameters at other values."""
        pairs = zip(self.parameters, map(float, values), strict=True)
        # A tiny negative angle would round up to 180.
        numbers = (value % 180 % 180 if key.scale == "angle" else value for key, value in pairs)
        return type(self)(self.sum, tuple(numbers))

    def changed(self, changes: Mapping[Parameter, float]) -> Self:
        """The same with some of its parameters at other values."""
        return self.at(changes.get(key, value) for key, value in self.by_parameter.items())

    def scaled(self, factor: float) -> Self:
        return self.at(self.values * np.where(self.is_variance, factor, 1.0))

    def on(self, ground: int) -> Self:
        """One ground's covariance, under the plain names of its parameters."""
        return self.grounds[ground % len(self.grounds)]

    @property
    def grounds(self) -> list[Self]:
        """The covariance of each ground that has its own, or else this one."""
        return self._own if self.sum.grounds else [self]

    @lazy
    def _own(self) -> list[Self]:
        places = map(self.sum.places, range(len(self.sum.grounds)))
        return [type(self)(self.sum.plain, tuple(self.values[at].tolist())) for at in places]

    def of(self, parameter: Parameter) -> Self:
        """The covariance of the ground that a parameter belongs to."""
        owners = (each.ground for each in self.sum.signals if parameter in (*each, *each.shape))
        return self.on(next(owners, 0))

    def correlation_of(self, reach: Parameter) -> Correlation:
        """The correlation model that a range belongs to."""
        return Along.correlation if reach.base == PASS_RANGE else self.of(reach).correlation

    def size(self, term: Term) -> float:
        """A term's variance in Σ."""
        if term.variance is None:
            return 1.0
        return self.noise if term.variance == NUGGET else self[term.variance]

    def between(self, terms: Iterable[Term], pairs: Pairs) -> Floats:
        """The sum of these terms for pairs on one ground."""
        total = np.zeros(np.broadcast_shapes(pairs.first.shape, pairs.second.shape))
        for term in terms:
            if size := self.size(term):
                total += size * term.unit(self, pairs)
        return total

    def signal(self, a: Rows, b: Rows) -> Floats:
        """The covariance of the spatial terms between two sets of rows, (a, b)."""
        return self._matrix(self.sum.spatial, a, b)

    def smooth_part(self, rows: Rows) -> Floats:
        """The rows' covariance less its `diagonal` terms and its random ones."""
        return self._matrix([term for term in self.sum.local if term.form == "full"], rows, rows)

    def _matrix(self, terms: list[Term], a: Rows, b: Rows) -> Floats:
        if a.ground is None:
            return self.between(terms, Pairs.between(a, b))
        matrix = np.zeros((len(a), len(b)))
        for ground in a.by_ground.keys() & b.by_ground.keys():
            block = np.ix_(a.by_ground[ground], b.by_ground[ground])  # type: ignore[arg-type]
            matrix[block] = self.on(ground)._matrix(terms, a.alone(ground), b.alone(ground))
        return matrix

    def is_defined_at(self, targets: Rows) -> bool:
        """Whether the signal has a meaning at all of them."""
        return all(
            term.is_defined_at(self.on(ground), targets.alone(ground))
            for ground in targets.by_ground
            for term in self.sum.spatial
            if self.on(ground).size(term)
        )

    def diagonal(self, rows: Rows) -> Floats:
        """Each row's independent noise: its share of the nugget, and any known error."""
        total, terms = np.empty(len(rows)), [t for t in self.sum.local if t.form == "diagonal"]
        for ground, own in rows.by_ground.items():
            total[own] = self.on(ground).between(terms, Pairs.own(rows.alone(ground)))
        return total

    def draw_noise(
        self, rows: Rows, normals: Callable[[int], Floats], more: Floats | float = 0.0
    ) -> Floats:
        """Draws of the rows' noise on (row, draw), with `more` variance that is independent.

        `normals` gives so many rows of standard normal numbers.
        """
        drawn: Floats = np.sqrt(self.diagonal(rows) + more)[:, None] * normals(len(rows))
        return drawn

    def sources(self) -> list[tuple["Covariance", Floats]]:
        """The signal as a mixture of independent fields.

        Each entry has a covariance of one response, and the loadings on (response, field) of the
        fields that have its signal.
        """
        return [(self, np.ones((1, 1)))] if self.partial_sill else []

    def bend(self, gradient: Floats) -> Floats:
        """The curvature in each parameter that the information lacks, at this gradient."""
        return np.zeros(len(gradient))

    def by_row(self, name: str, rows: Rows) -> Floats:
        """A summary such as the `nugget` or the `partial_sill`, on each row's ground."""
        if not self.sum.grounds:
            return np.full(len(rows), getattr(self, name))
        own = np.array([getattr(each, name) for each in self.grounds])
        found: Floats = own[rows.column("ground") % len(own)]
        return found

    def new_noise(self, rows: Rows, spread: float) -> Floats:
        """The noise of a new sample at each row, in a new pass, with `spread` times the nugget."""
        noise = spread * self.by_row("nugget", rows)
        return noise + self.by_row("pass_variance", rows) if self.pass_variance else noise

    @lazy
    def pass_variance(self) -> float:
        return math.fsum(self[each] for each in self.sum.pass_variances) / len(self.grounds)

    @lazy
    def nugget(self) -> float:
        return math.fsum(self[each] for each in self.sum.nuggets) / len(self.sum.nuggets)

    @lazy
    def partial_sill(self) -> float:
        """The variance of all the spatial terms together."""
        return math.fsum(self[each.sill] for each in self.sum.signals) / len(self.sum.nuggets)

    @property
    def noise(self) -> float:
        """What the nugget adds to the diagonal of Σ at a row of weight 1."""
        return max(self.nugget, JITTER * (self.partial_sill + self.pass_variance))

    @property
    def nugget_share(self) -> float:
        return self.nugget / (self.nugget + self.partial_sill or math.nan)

    @property
    def level_variances(self) -> Floats:
        return np.array([self[each] for each in self.sum.random])

    @lazy
    def structures(self) -> list[Structure]:
        """The first ground's spatial terms, if their correlations depend on distance."""
        terms = self.sum.spatial
        return [term.structure(self.on(0)) for term in terms if isinstance(term, Spatial)]

    @property
    def structure(self) -> Structure | None:
        """The signal, if it is one such term. The fast paths need that."""
        return self.structures[0] if len(self.sum.signals) == 1 and self.structures else None

    @property
    def correlation(self) -> Correlation:
        """The correlation model that the `structures` have in common."""
        return self.structures[0].correlation

    @property
    def anisotropy(self) -> Metric:
        """The angle and the ratio, if the whole field has one pair."""
        return self.structures[0].anisotropy if RATIO in self.by_parameter else None

    @property
    def practical_range(self) -> float:
        """Where the signal's correlation falls to 0.05, or NaN. For grounds, it is their median."""
        if self.sum.grounds:
            known = [r for r in (each.practical_range for each in self.grounds) if r > 0]
            return float(np.median(known)) if known else math.nan
        active = [each for each in self.structures if each.sill]
        ranges = [each.range * each.correlation.practical for each in active]
        if len(set(ranges)) < 2:
            return ranges[0] if ranges else math.nan

        def excess(distance: float) -> float:
            own = sum(each.at(np.array([distance]))[0] for each in active)
            return float(own / self.partial_sill) - 0.05

        return float(scipy.optimize.brentq(excess, 0.0, 1.01 * max(ranges)))
