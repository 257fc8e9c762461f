"""Each row's known error, beside the nugget: the sample's own, and a pseudo-observation's."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from geoxr.core.model.parameters import POWER, Values
from geoxr.core.model.rows import Pairs
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats


@dataclass(frozen=True)
class KnownError(Term):
    """Under Box and Cox's transform, an error is times the transform's slope (the delta method)."""

    mapped: ClassVar[bool] = False
    form: ClassVar[Literal["diagonal"]] = "diagonal"

    @property
    def variance(self) -> None:
        return None

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        known = pairs.a.column("known")
        if values[POWER] != POWER.neutral:
            known = known * pairs.a.column("measured") ** (2 * (values[POWER] - 1))
        if pairs.a.working is not None:
            known = known + pairs.a.working
        unit: Floats = pairs.same_row * known[pairs.first]
        return unit
