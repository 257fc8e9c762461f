"""The errors that the readings of one pass have in common. See "Terms" in `docs/methods.md`."""

from dataclasses import dataclass
from typing import ClassVar

from geoxr.core.model.correlation import Correlation, Matern
from geoxr.core.model.parameters import PASS_RANGE, PASS_VARIANCE, Parameter, Values
from geoxr.core.model.rows import Pairs
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats


@dataclass(frozen=True)
class Along(Term):
    """Exponential in plain distance inside a pass, and 0 between passes and at targets."""

    mapped: ClassVar[bool] = False
    correlation: ClassVar[Correlation] = Matern(0.5)

    @property
    def variance(self) -> Parameter:
        return PASS_VARIANCE

    @property
    def shape(self) -> tuple[Parameter, ...]:
        return (PASS_RANGE,)

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        return pairs.same_pass * self.correlation(pairs.distances * (1 / values[PASS_RANGE]))

    def slopes(self, values: Values, pairs: Pairs, unit: Floats) -> list[Floats]:
        u = pairs.distances * (1 / values[PASS_RANGE])
        first = u * unit
        return [first, (u - 1) * first]
