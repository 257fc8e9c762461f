"""The pieces of the likelihood with their derivatives, whichever solver computed them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoxr.core.model.specification import Covariance
from geoxr.core.runtime.arrays import Floats

_IS_VARIANCE = np.array([1, 1, 0])


@dataclass(frozen=True, eq=False)
class Jet:
    """L = log|Σ| and G = ZᵀΣ⁻¹Z, with derivatives in (nugget, partial sill, log range).

    `traces` holds tr(Σ⁻¹Σ_jΣ⁻¹Σ_k). A solver may leave out the second derivatives where they
    are dear. For a pure nugget only the nugget's derivatives mean anything.
    """

    n: int
    logdet: float
    gram: Floats
    logdet1: Floats
    gram1: Floats
    traces: Floats
    logdet2: Floats | None = None
    gram2: Floats | None = None

    def completed(self, covariance: Covariance) -> "Jet":
        """Add the partial sill to derivatives that were taken in (nugget, log range).

        Σ is linear in the two variances, so Euler's theorem on homogeneous functions gives them.
        """
        logdet1 = _with_sill(covariance, self.logdet1, self.n)
        gram1 = _with_sill(covariance, self.gram1, -self.gram)
        logdet2 = gram2 = None
        if self.logdet2 is not None and self.gram2 is not None:
            logdet2 = _with_sill_twice(covariance, self.logdet2, -_IS_VARIANCE * logdet1)
            gram2 = _with_sill_twice(
                covariance, self.gram2, -(1 + _IS_VARIANCE)[:, None, None] * gram1
            )
        traces = _with_sill_twice(covariance, self.traces, logdet1)
        return Jet(self.n, self.logdet, self.gram, logdet1, gram1, traces, logdet2, gram2)

    def scaled(self, factor: float) -> Self:
        """The jet at `factor` times Σ."""
        once = float(factor) ** -_IS_VARIANCE
        twice = np.outer(once, once)
        return type(self)(
            self.n,
            self.logdet + self.n * float(np.log(factor)),
            self.gram / factor,
            self.logdet1 * once,
            self.gram1 * once[:, None, None] / factor,
            self.traces * twice,
            None if self.logdet2 is None else self.logdet2 * twice,
            None if self.gram2 is None else self.gram2 * twice[:, :, None, None] / factor,
        )


def _with_sill(covariance: Covariance, derivative: Floats, euler: Any) -> Floats:
    """Insert F_sill, where nugget · F_nugget + partial_sill · F_sill = `euler`."""
    sill = (euler - covariance.nugget * derivative[0]) / (covariance.partial_sill or np.inf)
    return np.array([derivative[0], sill, derivative[1]])


def _with_sill_twice(covariance: Covariance, derivative: Floats, euler: Floats) -> Floats:
    nugget = _with_sill(covariance, derivative[0], euler[0])
    log_range = _with_sill(covariance, derivative[1], euler[2])
    sill = _with_sill(covariance, np.array([nugget[1], log_range[1]]), euler[1])
    return np.array([nugget, sill, log_range])


def sill_direction(covariance: Covariance, derivative: Floats, value: Floats) -> Floats:
    """Derivatives of Σ⁻¹v in all three parameters, from those in (nugget, log range)."""
    return _with_sill(covariance, derivative, -value)
