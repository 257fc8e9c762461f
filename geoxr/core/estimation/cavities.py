"""Cavity distributions of expectation propagation (Rasmussen and Williams 2006, section 3.6).

See "Site-wise heavy tails" and "Counts and limits" in `docs/methods.md`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoxr.core.estimation import likelihood
from geoxr.core.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Cavities:
    """Each working response less its prediction from the other rows, and that error's variance.

    `slopes` is minus the error's derivative in γ.
    """

    error: Floats
    variance: Floats
    slopes: Floats

    @classmethod
    def of(cls, gram: Floats, filtered: Floats, variance: Floats, *, reml: bool) -> Self:
        """From G and `Factor.leave_one_out`.

        β is held, as the likelihood holds it. With no signal the prediction is then the trend
        itself, and that likelihood is exact. Under REML it is estimated again instead.
        """
        design, left = filtered[:, :-1], np.ones(1)
        if reml:
            leverage = np.vecdot(design @ np.linalg.inv(gram[:-1, :-1]), design) / variance
            # Vecchia's neighbourhoods can take a leverage just past 1.
            left = np.maximum(1 - leverage, 1e-10)
        contrast = np.append(-likelihood.least_squares(gram)[0], 1.0)
        return cls(filtered @ contrast / left, variance / left, design)
