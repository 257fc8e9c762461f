"""A random term, such as (1 | block): the rows of one level share an effect."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from geoxr.core.model.parameters import Parameter, Values
from geoxr.core.model.rows import Pairs
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats


@dataclass(frozen=True)
class Levels(Term):
    """`number` is the term's place among the rows' `levels`."""

    parameter: Parameter
    number: int

    form: ClassVar[Literal["levels"]] = "levels"

    @property
    def variance(self) -> Parameter:
        return self.parameter

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        return pairs.same_level(self.number).astype(float)
