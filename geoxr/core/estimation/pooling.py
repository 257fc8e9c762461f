"""One covariance for several independent fields, each with its own coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.field import Field
from geoxr.core.model.geometry import widest
from geoxr.core.model.parameters import POWER
from geoxr.core.runtime.arrays import Floats


def pooled(fields: Sequence[Field]) -> Field:
    """The fields as one, with grounds, a block of X, and levels of the random terms for each."""
    parts, levels, grounds = [], np.zeros(len(fields[0].rows.levels), int), 0
    for rows in (field.rows for field in fields):
        own = tuple(codes + start for codes, start in zip(rows.levels, levels, strict=True))
        parts.append(replace(rows, levels=own, ground=rows.column("ground") + grounds))
        levels += [codes.max() + 1 for codes in rows.levels] or 0
        grounds += len(rows.by_ground)
    lattices = tuple(each for field in fields for each in field.rows.lattices)
    rows = replace(parts[0].followed_by(*parts[1:]), lattices=lattices)
    return Field(
        rows.on_grounds(rows.column("ground")),
        widest(field.extent for field in fields),
        scipy.linalg.block_diag(*(field.basis for field in fields)),
        scipy.linalg.block_diag(*(field.triangle for field in fields)),
        np.concatenate([field.offset for field in fields]),
        np.concatenate([field.response for field in fields]),
        untransformed=np.concatenate([field.measured for field in fields]),
    )


@dataclass(frozen=True, eq=False)
class Pool:
    """What all the fields together say of the covariance, which one of them cannot work out.

    `restricted` holds its values by REML, and `information` their information there.
    """

    fields: int
    sites: int
    gain: float
    restricted: Floats
    information: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(Fitted):
    """One field at the covariance of its pool. `uncertainty` is the covariance of its estimates.

    The members' log-likelihoods, AICs and BICs add up to the pool's.
    """

    pool: Pool
    uncertainty: Floats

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
        return replace(self, model=model, covariance=self.covariance.at(self.pool.restricted))
