"""The places of a map, with all that decides its error there."""

from dataclasses import dataclass, replace
from typing import Self

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Targets:
    """`basis` is the design matrix in Q's coordinates, and `levels` is as for `Predictor`.

    Interpolated covariates add the kriging error of the model `share`, with its variance times
    `scale`. Each row of `common` is an error of known shape, times one standard normal number.
    `height` is what the map adds to the kriged mean.
    """

    points: Floats
    basis: Floats
    levels: Integers
    height: Floats
    common: Floats
    share: Fitted | None = None
    scale: float = 1.0

    def part(self, rows: Integers) -> Self:
        own = {name: getattr(self, name)[rows] for name in ("points", "basis", "height")}
        return replace(self, **own, levels=self.levels[:, rows], common=self.common[:, rows])

    def of_share(self) -> "Targets":
        """The same places, for ordinary kriging by `share`."""
        assert self.share is not None
        zeros = 0 * self.height
        basis = zeros[:, None] + self.share.field.to_coefficients
        return Targets(self.points, basis, self.levels[:0], zeros, self.common[:0])
