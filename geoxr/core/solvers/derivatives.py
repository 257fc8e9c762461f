"""The pieces of the likelihood with their derivatives, whichever solver computed them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoxr.core.model.covariance import Covariance
from geoxr.core.runtime.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Jet:
    """L = log|Σ| and G = ZᵀΣ⁻¹Z, with derivatives in each parameter, on its own scale.

    `traces` holds tr(Σ⁻¹Σ_jΣ⁻¹Σ_k). A solver may leave out the second derivatives where they
    are dear. In a pure nugget, the signal's parameters have derivatives of zero.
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
        """The derivatives in every parameter, from those in the nugget and `covariance.shape`.

        Σ is linear in nugget and partial sill, so Euler's theorem on homogeneous functions gives
        the partial sill's.
        """
        logdet1 = complete(covariance, self.logdet1, self.n)
        gram1 = complete(covariance, self.gram1, -self.gram)
        logdet2 = gram2 = None
        if self.logdet2 is not None and self.gram2 is not None:
            linear = 1 * covariance.is_variance
            logdet2 = _complete_twice(covariance, self.logdet2, -linear * logdet1)
            gram2 = _complete_twice(covariance, self.gram2, -(1 + linear)[:, None, None] * gram1)
        traces = _complete_twice(covariance, self.traces, logdet1)
        return Jet(self.n, self.logdet, self.gram, logdet1, gram1, traces, logdet2, gram2)

    def scaled(self, factor: float, is_variance: Flags) -> Self:
        """The jet at `factor` times Σ."""
        once = np.where(is_variance, 1 / factor, 1.0)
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


def complete(covariance: Covariance, derivative: Floats, euler: Any) -> Floats:
    """F's derivative in every parameter, where nugget · F_nugget + partial_sill · F_sill = `euler`.

    `derivative` has those in the nugget and `covariance.shape`, which the list has in that order.
    """
    result = np.zeros((len(covariance.parameters), *derivative.shape[1:]))
    # Noise that is raised to the jitter follows the partial sill.
    nugget = covariance.nugget * (covariance.nugget == covariance.noise)
    result[0], result[2 : len(derivative) + 1] = derivative[0], derivative[1:]
    result[1] = (euler - nugget * derivative[0]) / (covariance.partial_sill or np.inf)
    return result


def _complete_twice(covariance: Covariance, derivative: Floats, euler: Floats) -> Floats:
    known = np.delete(euler, 1, axis=0)[: len(derivative)]
    rows = complete(covariance, derivative, known).swapaxes(0, 1)
    return complete(covariance, rows, euler)
