"""One covariance for several fields, each with its own coefficients.

The fields are independent, but for the one precision that a field-wide t or slash gives them all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted, Sites
from geoxr.core.model.family import Family, Gaussian, Given
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.arrays import Floats
from geoxr.core.solvers.choice import solver_for

_BY_SITE = ("weights", "working_weights", "shift", "hot_spot")


def pooled(fields: Sequence[Field]) -> Field:
    """The fields as one, with grounds, a block of X, and levels of the random terms for each."""
    if len(fields) == 1:
        return fields[0]
    parts, levels, grounds = [], np.zeros(len(fields[0].rows.levels), int), 0
    for rows in (field.rows for field in fields):
        own = tuple(codes + start for codes, start in zip(rows.levels, levels, strict=True))
        parts.append(replace(rows, levels=own, ground=rows.column("ground") + grounds))
        levels += [codes.max() + 1 for codes in rows.levels] or 0
        grounds += len(rows.by_ground)
    lattices = tuple(each for field in fields for each in field.rows.lattices)
    rows = replace(parts[0].followed_by(*parts[1:]), lattices=lattices)
    whole = Field.stacked(rows.on_grounds(rows.column("ground")), fields)
    return replace(whole, untransformed=np.concatenate([field.measured for field in fields]))


def spans(fields: Sequence[Field]) -> list[tuple[slice, slice]]:
    """Each field's rows and coefficients in the pooled one."""
    rows, columns = np.cumsum([(0, 0), *((own.n, own.p) for own in fields)], axis=0).T.tolist()
    return list(zip(map(slice, rows, rows[1:]), map(slice, columns, columns[1:]), strict=True))


def rejoined(fields: Sequence[Field], members: Sequence[Fitted]) -> Fitted:
    """The whole fit again, from its members and their fields as they were measured."""
    first, field, sites = members[0], pooled(fields), None
    if POWER in first.model.others:
        field = field.transformed(first.covariance[POWER])
    if field.observed is not None:
        working = [(each.field.y, each.field.rows.column("working")) for each in members]
        field = field.with_working(*np.hstack(working))
    if own := [each.sites for each in members if each.sites]:
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in own]) for name in _BY_SITE
        }
        sites = Sites(correction=sum(each.correction for each in own), **arrays)
    # A small field has fewer neighbours than were asked for.
    neighbors = max(each.solver.neighbors or 0 for each in members) or None
    solver = solver_for(field.rows, neighbors, first.solver.metric)
    return Fitted(field, first.model, solver, first.covariance, sites)


def sites_at(sites: Sites, rows: slice, correction: float) -> Sites:
    """Some rows of a site-wise fit's state."""
    own = {name: getattr(sites, name)[rows] for name in _BY_SITE}
    return replace(sites, correction=correction, **own)


@dataclass(frozen=True, eq=False)
class Pool:
    """What all the fields together say of the covariance, which one of them cannot work out.

    `restricted` holds its values by REML, and `information` their information there. In a
    site-wise fit those are of pseudo-observations, which have the nuggets `pseudo`. Where REML
    moves the weights too, `settled` has the covariance's values there, and then the tail.
    """

    fields: int
    sites: int
    gain: float
    restricted: Floats
    information: Floats
    pseudo: Floats | None = None
    settled: Floats | None = None


@dataclass(frozen=True)
class Others:
    """What the other fields say of the precision that a field-wide t or slash gives them all.

    They have `sites` and a `delta`, and by REML `contrasts` and a `restricted_delta`. `excess` is
    this field's share, by its sites, of the family's log-likelihood over the Gaussian one.
    """

    sites: int
    delta: float
    contrasts: int
    restricted_delta: float
    excess: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(Fitted):
    """One field at the covariance of its pool. `uncertainty` is the covariance of its estimates.

    The members' log-likelihoods, AICs and BICs add up to the pool's.
    """

    pool: Pool
    uncertainty: Floats
    others: Others | None = None

    @property
    def family(self) -> Family:
        others = self.others
        if others is None or not others.sites:
            return super().family
        return Given(self.model.family, others.delta, others.sites)

    @property
    def loglik(self) -> float:
        if self.others is None:
            return super().loglik
        gaussian = replace(self, model=replace(self.model, family=Gaussian()), others=None)
        vars(gaussian).update(factor=self.factor, gram=self.gram)
        return gaussian.loglik + self.others.excess

    @property
    def gain(self) -> float:
        return self.pool.gain

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self._share_of_parameters

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self._share_of_parameters * math.log(self.pool.sites)

    @property
    def _share_of_parameters(self) -> float:
        return self.field.p + (self.parameter_count - self.field.p) / self.pool.fields

    def estimate_covariance(self, *, observed: bool) -> Floats:
        return self.uncertainty

    def by_reml(self) -> Self:
        """The same field at the pool's REML estimate."""
        model = replace(self.model, reml=True, em=False)
        if POWER in model.others:
            model = model.holding({POWER: self.covariance[POWER]})
        others = self.others and replace(
            self.others, sites=self.others.contrasts, delta=self.others.restricted_delta
        )
        covariance = self.covariance.at(self.pool.restricted)
        return replace(self, model=model, covariance=covariance, others=others)
