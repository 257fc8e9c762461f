"""The nugget: noise that is independent from one sample to the next, even at one place."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from geoxr.core.model.parameters import NUGGET, Parameter, Values
from geoxr.core.model.rows import Pairs
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats


@dataclass(frozen=True)
class Nugget(Term):
    """A row's weight divides it, which is all that an observation model asks of a solver."""

    mapped: ClassVar[bool] = False
    form: ClassVar[Literal["diagonal"]] = "diagonal"

    @property
    def variance(self) -> Parameter:
        return NUGGET

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        unit: Floats = pairs.same_row * pairs.a.column("spread")[pairs.first]
        return unit
