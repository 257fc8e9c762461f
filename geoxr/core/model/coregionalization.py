"""Several responses as one field, with one model and one covariance.

Each response has its own coefficients, variances and random effects, and they have the spatial
terms' shapes in common. See "Correlated responses" in `docs/methods.md`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from geoxr.core.model.correlation import Correlation
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import POWER, Parameter
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.model.terms.across import Across, NoiseAcross, SameSample
from geoxr.core.model.terms.levels import Levels
from geoxr.core.model.terms.noise import Nugget
from geoxr.core.model.terms.spatial import Spatial, Structure
from geoxr.core.model.terms.sum import Sum
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.core.runtime.lazy import lazy


def joint_field(parts: Sequence[Field], samples: Sequence[Integers]) -> Field:
    """The responses' fields, one after the other. `samples` numbers each one's sites alike.

    Their grounds and lattices must be numbered alike too. Each has its own block of X, and its own
    copy of each random term.
    """
    each = [
        replace(part.rows.of_response(number, len(parts)), sample=sample)
        for number, (part, sample) in enumerate(zip(parts, samples, strict=True))
    ]
    rows = each[0].followed_by(*each[1:])
    return Field.stacked(rows if rows.ground is None else rows.on_grounds(rows.ground), parts)


@dataclass(frozen=True)
class JointCovariance(Covariance):
    """Its summaries, such as `nugget`, are means over the responses."""

    @lazy
    def terms(self) -> list[Across]:
        """The nugget, and then the spatial terms."""
        return [term for term in self.sum.terms if isinstance(term, Across)]

    @lazy
    def matrices(self) -> Floats:
        """Each of `terms`' M, (term, a, b)."""
        return np.array([term.matrix(self) for term in self.terms])

    @lazy
    def coefficients(self) -> Floats:
        """Each parameter's derivative of Σ, as multiples of a few matrices between responses.

        It is (parameter, matrix, a, b). Each term has its plain matrix, and then that one's
        derivative in each parameter of its shape.
        """
        count, index = sum(1 + len(term.plain.shape) for term in self.terms), self.sum.index
        found, at = np.zeros((len(index), count, *self.matrices.shape[1:])), 0
        for term, matrix in zip(self.terms, self.matrices, strict=True):
            found[[index[each] for each in term.loadings], at] = term.matrix_slopes(self)
            for step, each in enumerate(term.plain.shape, 1):
                found[index[each], at + step] = matrix
            at += 1 + len(term.plain.shape)
        return found

    def bend(self, gradient: Floats) -> Floats:
        """M is quadratic in a column of loadings, which gives it a curvature where it vanishes."""
        found, values = np.zeros(len(gradient)), self.values
        for term in self.terms:
            at, column = [self.sum.index[each] for each in term.loadings], term.cells[1]
            pull, size = (np.bincount(column, each[at] * values[at]) for each in (gradient, values))
            found[at] = (np.maximum(-pull, 0.0) / np.maximum(size, 1e-300))[column]
        return found

    def draw_noise(
        self, rows: Rows, normals: Callable[[int], Floats], more: Floats | float = 0.0
    ) -> Floats:
        drawn, spread = super().draw_noise(rows, normals, more), np.sqrt(rows.column("spread"))
        samples, at = np.unique(rows.column("sample"), return_inverse=True)
        for column in _loadings(self.matrices[0]).T if spread.any() else ():
            drawn += (spread * column[rows.response])[:, None] * normals(len(samples))[at]
        return drawn

    def sources(self) -> list[tuple[Covariance, Floats]]:
        found = []
        for term, matrix in zip(self.terms[1:], self.matrices[1:], strict=True):
            own = Sum((Nugget(), term.plain))
            values = (
                self[e] if e.shapes else float(e == term.plain.variance) for e in own.parameters
            )
            found += [(Covariance(own, tuple(values)), _loadings(matrix))] if matrix.any() else []
        return found

    def by_row(self, name: str, rows: Rows) -> Floats:
        own = self.matrices[1:].sum(axis=0) if name == "partial_sill" else self.matrices[0]
        found: Floats = own.diagonal()[rows.column("response")]
        return found

    @lazy
    def idle(self) -> Flags:
        return np.zeros(len(self.numbers), bool)

    @lazy
    def nugget(self) -> float:
        return float(self.matrices[0].diagonal().mean())

    @lazy
    def partial_sill(self) -> float:
        return float(self.matrices[1:].sum(axis=0).diagonal().mean())

    @lazy
    def structures(self) -> list[Structure]:
        """None, since no term is a function of distance alone."""
        return []

    @property
    def correlation(self) -> Correlation:
        plain = self.terms[1].plain
        assert isinstance(plain, Spatial)
        return plain.structure(self).correlation

    @property
    def anisotropy(self) -> tuple[float, float] | None:
        plain = self.terms[1].plain
        return plain.structure(self).anisotropy if isinstance(plain, Spatial) else None


@dataclass(frozen=True)
class JointModel(Model):
    """The fields of `Model` describe each response. A variance can be held only at 0.

    `scales` are about the responses' standard deviations, and `rank` is that of the loadings.
    """

    scales: tuple[float, ...] = ()
    rank: int = 0

    @classmethod
    def of(cls, plain: Model, scales: Sequence[float], rank: int) -> Self:
        """From one response's model. Any Box–Cox transform must be in the fields already."""
        own = {each.name: getattr(plain, each.name) for each in fields(Model)}
        own["others"] = tuple(each for each in plain.others if each != POWER)
        own["em"] = False
        return cls(**own, scales=tuple(map(float, scales)), rank=rank)

    @lazy
    def plain(self) -> Model:
        return Model(**{each.name: getattr(self, each.name) for each in fields(Model)})

    @lazy
    def sum(self) -> Sum:
        plain, shape = self.plain.sum, (self.scales, self.rank)
        terms: list[Term] = [NoiseAcross(SameSample(), *shape)]
        terms += [Across(term, *shape) if term.mapped else term for term in plain.local[1:]]
        random = (each.on(str(at)) for at in range(len(self.scales)) for each in plain.random)
        return Sum((*terms, *(Levels(each, number) for number, each in enumerate(random))))

    @lazy
    def held_values(self) -> Mapping[Parameter, float]:
        fixed = self.fixed.by_parameter
        held = {each: fixed.get(each, fixed.get(each.base)) for each in self.parameters}
        for term in self.sum.terms:
            if isinstance(term, Across) and fixed.get(term.plain.variance) == 0:  # type: ignore[arg-type]
                held |= dict.fromkeys(term.loadings, 0.0)
        # A shape that no term with a variance has would leave the information singular.
        signals = self.plain.sum.signals
        used = {each for own in signals if fixed.get(own.sill) != 0 for each in own.shape}
        unused = {each for own in signals for each in own.shape} - used
        held |= {each: each.neutral for each in unused if held[each] is None}
        return {each: value for each, value in held.items() if value is not None}

    @property
    def forbids_signal(self) -> bool:
        return self.plain.forbids_signal

    def covariance(self, values: Mapping[Parameter, float]) -> JointCovariance:
        return JointCovariance(self.sum, super().covariance(values).numbers)

    def marginal(self, covariance: Covariance, response: int) -> Covariance:
        """One response's own covariance, under the plain names of its parameters."""
        assert isinstance(covariance, JointCovariance)
        values = dict(covariance.by_parameter)
        for term, matrix in zip(covariance.terms, covariance.matrices, strict=True):
            values[term.plain.variance] = matrix[response, response]  # type: ignore[index]
        values |= {each: values[each.on(str(response))] for each in self.plain.sum.random}
        return self.plain.covariance(values)

    def marginal_slopes(self, covariance: Covariance, response: int) -> Floats:
        """The derivatives of `marginal`'s values in the parameters' scales, (plain, joint)."""
        assert isinstance(covariance, JointCovariance)
        plain, joint = self.plain.sum.index, self.sum.index
        slopes = np.zeros((len(plain), len(joint)))
        for term in covariance.terms:
            own = term.matrix_slopes(covariance)[:, response, response]
            slopes[plain[term.plain.variance], [joint[each] for each in term.loadings]] = own  # type: ignore[index]
        for each, at in plain.items():
            if (own_one := each.on(str(response)) if each.option == "random" else each) in joint:
                slopes[at, joint[own_one]] = each.rate(covariance[own_one])
        return slopes


def _loadings(matrix: Floats) -> Floats:
    """A root of a covariance matrix that may be singular, whatever the responses' units."""
    sizes = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(np.nan_to_num(correlations(matrix)))
    # Unlike the principal axes, the symmetric root does not turn with rounding errors.
    root: Floats = sizes[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return root


def correlations(matrix: Floats) -> Floats:
    """The correlations of covariance matrices on the last two axes, or NaN with no variance."""
    sizes = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
    sizes = np.where(sizes > 0, sizes, math.nan)
    found: Floats = np.clip(matrix / sizes[..., None] / sizes[..., None, :], -1, 1)
    return found
