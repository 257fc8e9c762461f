"""From the rate that a rule asks for to one that a machine applies.

See "Prescriptions" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoxr.core.runtime.arrays import Floats

# In units of a step. It keeps 0.3 / 0.1 from falling short of 3.
_SLACK = 1e-9
# The search for a total spans factors from 2⁻⁴⁰ to 2⁴⁰, and ends at nine digits.
_DOUBLINGS, _HALVINGS = 40.0, 38


@dataclass(frozen=True)
class Settings:
    """The rates that can be set: 0, and the multiples of any `step` from `low` to `high`."""

    step: float | None = None
    low: float = 0.0
    high: float = math.inf

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest setting within the limits."""
        if self.step is None:
            return self.low, self.high
        low, high = np.ceil(self.low / self.step - _SLACK), np.floor(self.high / self.step + _SLACK)
        return float(low * self.step), float(high * self.step)

    def nearest(self, wanted: Floats) -> Floats:
        """The setting for each rate. One under half the lower limit becomes 0.

        >>> Settings(0.1, 0.4, 4).nearest(np.array([0.19, 0.2, 0.66, 9]))
        array([0. , 0.4, 0.7, 4. ])
        """
        rates = np.clip(wanted, *self.ends)
        if self.step is not None:
            multiples = np.floor(rates / self.step + 0.5 + _SLACK)
            rates = np.round(multiples * self.step, 9 - math.floor(math.log10(self.step)))
        return np.where(wanted < self.low / 2, 0.0, rates)

    def factor_for(self, wanted: Floats, areas: Floats, total: float) -> float:
        """The factor on the rates whose settings come nearest to a total without passing it.

        Rounding and limits make the sum a rising step function of the factor, hence bisection.
        """

        def amount(power: float) -> float:
            return float(self.nearest(wanted * 2**power) @ areas)

        low, high = -_DOUBLINGS, _DOUBLINGS
        if (most := amount(high)) <= total:
            # The least factor that reaches the upper limit everywhere serves as well as any.
            return self.ends[1] / float(wanted[wanted > 0].min()) if most else 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if amount(middle) <= total * (1 + 1e-12) else (low, middle)
        return float(2**low)


def round_step(span: float, count: int) -> float:
    """The least of 1, 2 and 5 times a power of ten that divides a span into at most `count`.

    >>> round_step(3.6, 10), round_step(90, 10)
    (0.5, 10.0)
    """
    power = 10.0 ** math.floor(math.log10(span / count))
    return next(k * power for k in (1, 2, 5, 10) if span / (k * power) <= count)
