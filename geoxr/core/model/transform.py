"""The way from a measurement to the scale that is modelled, and back."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import scipy

from geoxr.core.model import boxcox
from geoxr.core.runtime.arrays import Floats

# A negative power sends a finite value back to infinity, so a mean would not exist. Values stop at
# this multiple of the largest measurement: a higher cap lets the far tail rule the mean.
CAP = 10.0


@dataclass(frozen=True)
class Link:
    """`slope` · y + `shift`, Box and Cox's transform with this `power`, arcsine or logit."""

    kind: Literal["line", "power", "arcsin", "logit"]
    slope: float = 1.0
    shift: float = 0.0
    power: float = 0.0
    cap: float = math.inf

    def forward(self, y: Floats) -> Floats:
        """Infinite beyond the values that `inverse` gives, so that order is kept."""
        if self.kind == "line":
            return self.slope * y + self.shift
        if self.kind == "logit":
            logit: Floats = scipy.special.logit(np.clip(y, 0, 1))
            return logit
        if self.kind == "arcsin":
            inside = np.arcsin(np.clip(y, -1, 1))
            return np.where(y < -1, -np.inf, np.where(y >= 1, np.inf, inside))
        inside = boxcox.forward(np.maximum(y, 0.0), self.power)
        return np.where(y < 0, -np.inf, np.where(y >= self.cap, np.inf, inside))

    def inverse(self, z: Floats) -> Floats:
        if self.kind == "line":
            return z if (self.slope, self.shift) == (1, 0) else (z - self.shift) / self.slope
        if self.kind == "logit":
            chance: Floats = scipy.special.expit(z)
            return chance
        if self.kind == "arcsin":
            sine: Floats = np.sin(np.clip(z, -math.pi / 2, math.pi / 2))
            return sine
        y = boxcox.inverse(z, self.power)
        return np.minimum(y, self.cap) if self.power < 0 else y


@dataclass(frozen=True)
class Transform:
    """Links in the order in which they act on the measurement. It is true if it has any.

    >>> log = Transform((Link("power"),))
    >>> log.mean(np.array([0.0]), np.array([2.0])) == np.exp(2)
    array([ True])
    """

    links: tuple[Link, ...] = ()

    @classmethod
    def of(cls, links: Iterable[Link], measured: Floats) -> Self:
        """The transform of these measurements, which set the cap of a negative power."""
        capped = []
        for link in links:
            capped.append(replace(link, cap=CAP * measured.max()) if link.power < 0 else link)
            measured = link.forward(measured)
        return cls(tuple(capped))

    def __bool__(self) -> bool:
        return bool(self.links)

    @property
    def sign(self) -> float:
        """1 if it keeps the order of values, and −1 if it turns it round."""
        return math.prod(math.copysign(1, link.slope) for link in self.links)

    @property
    def is_capped(self) -> bool:
        return any(link.power < 0 for link in self.links)

    def forward(self, y: Floats) -> Floats:
        for link in self.links:
            y = link.forward(y)
        return y

    def inverse(self, z: Floats) -> Floats:
        for link in reversed(self.links):
            z = link.inverse(z)
        return z

    def quantile(self, mean: Floats, sd: Floats, share: float) -> Floats:
        """The measurement's quantile, where the modelled value is normal."""
        return self.inverse(mean + self.sign * scipy.special.ndtri(share) * sd)

    def mean(self, mean: Floats, sd: Floats | float, nodes: int = 32) -> Floats:
        """The measurement's mean: in closed form after a log, and otherwise by quadrature."""
        curves = [at for at, link in enumerate(self.links) if link.kind != "line"]
        if not curves:
            return self.inverse(mean)
        if len(curves) == 1 and self.links[curves[0]] == Link("power"):
            slope = math.prod(link.slope for link in self.links[curves[0] :])
            return self.inverse(mean + sd**2 / (2 * slope))
        scores, weights = np.polynomial.hermite_e.hermegauss(nodes)
        total = np.zeros(np.shape(mean))
        for score, weight in zip(scores, weights / weights.sum(), strict=True):
            if weight > 1e-14:
                total += weight * self.inverse(mean + score * sd)
        return total

    def exceedance(self, mean: Floats, sd: Floats, threshold: float) -> Floats:
        """The chance that the measurement is above a threshold."""
        lead = self.sign * (mean - self.forward(np.array(threshold)))
        with np.errstate(divide="ignore", invalid="ignore"):
            chance: Floats = np.where(sd == 0, lead > 0, scipy.special.ndtr(lead / sd))
        return chance
