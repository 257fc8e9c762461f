"""Error families. Each is a scale mixture: given a precision v, the errors are N(0, Σ/v).

With δ = εᵀΣ⁻¹ε, the log-likelihood of n errors is −½ log|Σ| + log g(δ).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from geoxr.core.runtime.arrays import Floats

NAMES = ("gaussian", "t", "slash")


class Family(ABC):
    """What the likelihood, its information, kriging and simulation need of a family."""

    @abstractmethod
    def log_density(self, delta: Any, n: int) -> Any:
        """log g(δ), of a number or an array."""

    @abstractmethod
    def weight(self, delta: float, n: int) -> tuple[float, float]:
        """w(δ) = −2 d log g / dδ, which is E[v | δ], and its derivative."""

    @abstractmethod
    def scale_factor(self, n: int) -> float:
        """The k that solves w(n/k) = k: this family's fitted variances over the Gaussian ones."""

    @abstractmethod
    def information_factors(self, n: int) -> tuple[float, float]:
        """d = E[w²δ]/n and f = E[w²δ²]/(n(n+2)), for the expected information."""

    @abstractmethod
    def variance_factor(self, delta: Any, n: int) -> Any:
        """E[1/v | δ], which multiplies a kriging variance, of a number or an array."""

    @abstractmethod
    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """Random values of the precision v."""


@dataclass(frozen=True)
class Gaussian(Family):
    """The precision is a constant. Another than 1 gives EM's Q-function at that weight."""

    precision: float = 1.0

    def log_density(self, delta: Any, n: int) -> Any:
        return -0.5 * (n * math.log(2 * math.pi) + self.precision * delta)

    def weight(self, delta: float, n: int) -> tuple[float, float]:
        return self.precision, 0.0

    def scale_factor(self, n: int) -> float:
        return self.precision

    def information_factors(self, n: int) -> tuple[float, float]:
        return self.precision, 1.0

    def variance_factor(self, delta: Any, n: int) -> Any:
        return 1 / self.precision

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return np.full(count, self.precision)


@dataclass(frozen=True)
class StudentT(Family):
    """v is χ² on `df` degrees of freedom, divided by `divisor`.

    With `divisor` = df, Σ is the scale matrix. With df − 2 it is the covariance.
    """

    df: float
    divisor: float

    def log_density(self, delta: Any, n: int) -> Any:
        # log Γ((ν+n)/2) − log Γ(ν/2), in a form that stays exact for a large ν.
        ratio = math.lgamma(n / 2) - scipy.special.betaln(self.df / 2, n / 2)
        constant = ratio - n / 2 * math.log(self.divisor * math.pi)
        return constant - (self.df + n) / 2 * np.log1p(delta / self.divisor)

    def weight(self, delta: float, n: int) -> tuple[float, float]:
        weight = (self.df + n) / (self.divisor + delta)
        return weight, -weight / (self.divisor + delta)

    def scale_factor(self, n: int) -> float:
        return self.df / self.divisor

    def information_factors(self, n: int) -> tuple[float, float]:
        f = (self.df + n) / (self.df + n + 2)
        return f * self.df / self.divisor, f

    def variance_factor(self, delta: Any, n: int) -> Any:
        return (self.divisor + delta) / (self.df + n - 2)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return np.maximum(generator.chisquare(self.df, count), 1e-200) / self.divisor


@dataclass(frozen=True)
class Slash(Family):
    """v = cV, with V ~ Beta(1/η, 1) and c = 1/(1−η), so that Σ is the covariance."""

    eta: float

    @property
    def c(self) -> float:
        return 1 / (1 - self.eta)

    def log_density(self, delta: Any, n: int) -> Any:
        constant = n / 2 * math.log(self.c / (2 * math.pi)) - math.log(self.eta)
        return constant + _log_integral(n / 2 + 1 / self.eta, self.c * np.asarray(delta) / 2)

    def weight(self, delta: float, n: int) -> tuple[float, float]:
        a, b = n / 2 + 1 / self.eta, np.array([self.c * delta / 2])
        mean, next_mean = _mean(a, b)[0], _mean(a + 1, b)[0]
        return float(self.c * mean), float(-(self.c**2) / 2 * mean * (next_mean - mean))

    def scale_factor(self, n: int) -> float:
        return _slash_scale_factor(self, n)

    def information_factors(self, n: int) -> tuple[float, float]:
        return _slash_information_factors(self, n)

    def variance_factor(self, delta: Any, n: int) -> Any:
        mean = _mean(n / 2 + 1 / self.eta - 1, np.atleast_1d(self.c * delta / 2))
        return 1 / (self.c * mean.reshape(np.shape(delta)))

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return self.c * (1 - generator.random(count)) ** self.eta


@dataclass(frozen=True)
class Given(Family):
    """A `family`, once `n` other errors with the same precision are known to have this `delta`."""

    family: Family
    delta: float
    n: int

    def log_density(self, delta: Any, n: int) -> Any:
        others = self.family.log_density(np.array([self.delta]), self.n)[0]
        return self.family.log_density(delta + self.delta, n + self.n) - others

    def weight(self, delta: float, n: int) -> tuple[float, float]:
        return self.family.weight(delta + self.delta, n + self.n)

    def scale_factor(self, n: int) -> float:
        return self.family.scale_factor(n + self.n)

    def information_factors(self, n: int) -> tuple[float, float]:
        return self.family.information_factors(n + self.n)

    def variance_factor(self, delta: Any, n: int) -> Any:
        return self.family.variance_factor(delta + self.delta, n + self.n)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return self.family.draw(generator, count)


def named(name: str, df: float | None = None, eta: float | None = None) -> Family:
    """The family called `name`, one of `NAMES`, with its shape."""
    if name == "t" and df is not None:
        return StudentT(df, df)
    if name == "t" and eta is not None:
        return StudentT(1 / eta, 1 / eta - 2)
    if name == "slash" and eta is not None:
        return Slash(eta)
    return Gaussian()


def _log_integral(a: float, b: Floats) -> Floats:
    """log ∫₀¹ v^(a−1) e^(−bv) dv. The incomplete gamma function underflows for b well below a."""
    result = np.empty(b.shape)
    low = b < a
    result[low] = np.log(scipy.special.hyp1f1(1, a + 1, b[low]) / a) - b[low]
    high = b[~low]
    result[~low] = math.lgamma(a) + np.log(scipy.special.gammainc(a, high)) - a * np.log(high)
    return result


def _mean(a: float, b: Floats) -> Floats:
    """The mean of the density on (0, 1) that is proportional to v^(a−1) e^(−bv)."""
    result = np.empty(b.shape)
    low = b < a
    series = scipy.special.hyp1f1(1, a + 2, b[low])
    result[low] = a * series / (a + 1 + b[low] * series)
    high = b[~low]
    result[~low] = (a - np.exp(-high - _log_integral(a, high))) / high
    return result


@lru_cache(maxsize=256)
def _slash_scale_factor(family: Slash, n: int) -> float:
    def excess(k: float) -> float:
        return family.weight(n / k, n)[0] - k

    return float(scipy.optimize.brentq(excess, 0.1, family.c, xtol=1e-15))


@lru_cache(maxsize=256)
def _slash_information_factors(family: Slash, n: int) -> tuple[float, float]:
    # δ = χ²/(cV) and V = exp(−ηE), with E exponential. The trapezoid rule converges fast in
    # the χ²'s normal score and in log E.
    score = np.linspace(-7, 7, 43)[:, None]
    chi_square = 2 * scipy.special.gammaincinv(n / 2, scipy.special.ndtr(score))
    exponential = np.exp(np.linspace(-21, 3.5, 99))
    mass = np.exp(-(score**2) / 2) * exponential * np.exp(-exponential)
    mass /= mass.sum()
    delta = chi_square * np.exp(family.eta * exponential) / family.c
    product = delta * family.c * _mean(n / 2 + 1 / family.eta, family.c * delta / 2)
    # E[wδ] is exactly n. Centring there keeps the digits of f − 1 that a large field needs.
    second_moment = n**2 + (mass * (product - n) ** 2).sum()
    return float((mass * product**2 / delta).sum() / n), float(second_moment / (n * (n + 2)))
