"""One covariance for several independent fields, each with its own coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.covariance import POWER
from geoxr.core.model.field import Field
from geoxr.core.model.geometry import Extent
from geoxr.core.runtime.arrays import Floats


def pooled(fields: Sequence[Field]) -> Field:
    """The fields as one, with a block of X, and levels of the random terms, for each."""
    groups = []
    for codes in zip(*(field.groups for field in fields), strict=True):
        starts = np.cumsum([0, *(own.max() + 1 for own in codes)])
        groups.append(np.concatenate([a + b for a, b in zip(codes, starts, strict=False)]))
    extents = [field.extent for field in fields]
    return Field(
        np.vstack([field.points for field in fields]),
        Extent(min(e.smallest for e in extents), max(e.largest for e in extents)),
        scipy.linalg.block_diag(*(field.basis for field in fields)),
        scipy.linalg.block_diag(*(field.triangle for field in fields)),
        np.concatenate([field.offset for field in fields]),
        np.concatenate([field.response for field in fields]),
        tuple(groups),
        untransformed=np.concatenate([field.measured for field in fields]),
        blocks=tuple(field.n for field in fields),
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
