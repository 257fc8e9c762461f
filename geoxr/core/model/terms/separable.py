"""AR1 × AR1 on a grid of plots (Gilmour, Cullis and Verbyla 1997).

See "Terms" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.model.correlation import decay
from geoxr.core.model.parameters import RHO_X, RHO_Y, SILL, Parameter, Values, of_structure
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Floats

# A correlation is kept this far from 0, where its log and its derivatives' formulas fail.
_SMALLEST = 1e-12


@dataclass(frozen=True)
class Separable(Term):
    """ρ_x^|Δcolumn| · ρ_y^|Δrow|. `number` counts the structures from 1.

    A negative ρ is taken as |ρ|^d cos πd, which is ρ^d at whole steps and a valid correlation
    between them.
    """

    number: int = 1

    @property
    def variance(self) -> Parameter:
        return of_structure(SILL, self.number)

    @property
    def shape(self) -> tuple[Parameter, ...]:
        return of_structure(RHO_X, self.number), of_structure(RHO_Y, self.number)

    def unit(self, values: Values, pairs: Pairs) -> Floats:
        (x, y), (columns, rows) = self._correlations(values), pairs.steps
        unit = decay(-math.log(abs(x)) * columns - math.log(abs(y)) * rows)
        for rho, steps in ((x, columns), (y, rows)):
            if rho < 0:
                unit *= np.cos(np.pi * steps)
        return unit

    def slopes(self, values: Values, pairs: Pairs, unit: Floats) -> list[Floats]:
        (x, y), (columns, rows) = self._correlations(values), pairs.steps
        by_x, by_y = unit * columns * (1 / x - x), unit * rows * (1 / y - y)
        return [by_x, by_y, by_x * ((columns - 1) / x - (columns + 1) * x)]

    def is_defined_at(self, values: Values, rows: Rows) -> bool:
        """Competition between neighbouring plots says nothing of the ground between them."""
        assert rows.cells is not None
        return not (rows.cells[:, np.array(self._correlations(values)) < 0] % 1).any()

    def _correlations(self, values: Values) -> list[float]:
        return [values[each] if abs(values[each]) > _SMALLEST else _SMALLEST for each in self.shape]
