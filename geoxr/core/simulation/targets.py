"""The places of a map, with all that decides its error there."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Targets:
    """`basis` is the design matrix in Q's coordinates.

    Interpolated covariates add the kriging error of the model `share`, with its variance times
    `scale`. Each row of `common` is an error of known shape, times one standard normal number.
    `height` is what the map adds to the kriged mean.
    """

    rows: Rows
    basis: Floats
    height: Floats
    common: Floats
    share: Fitted | None = None
    scale: float = 1.0

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, some: Integers) -> Self:
        own = {name: getattr(self, name)[some] for name in ("basis", "height")}
        return replace(self, **own, rows=self.rows.take(some), common=self.common[:, some])

    def of_share(self) -> "Targets":
        """The same places, for ordinary kriging by `share`."""
        assert self.share is not None
        zeros = 0 * self.height
        basis = zeros[:, None] + self.share.field.to_coefficients
        count = len(self.share.field.rows.by_ground)
        rows = replace(self.rows, levels=ground_levels(count, self.rows.ground))
        return Targets(rows, basis, zeros, self.common[:0])


def ground_levels(count: int, ground: Integers | None) -> tuple[Integers, ...]:
    """The targets' levels in a model whose only random term is the mean of `count` grounds."""
    if ground is None:
        return ()
    return (np.where(ground < count, ground, -1),)
