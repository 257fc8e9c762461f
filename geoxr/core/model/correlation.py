"""Correlation models, as functions of u = distance / range."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
import scipy

from geoxr.core.model import lookup as table
from geoxr.core.runtime.arrays import Floats

NAMES = ("matern", "exponential", "gaussian", "spherical")
KAPPA_LIMITS = (0.1, 50.0)

# Correlations are cut off near e^-120. Smaller ones multiply to subnormal numbers, which slow
# a factorization many times over.
_FAR = 120.0


class Correlation(ABC):
    """A correlation function and its first two derivatives in log(range)."""

    # Whether the likelihood is smooth in the range. A compact support puts a kink in it at
    # every distance between two sites, and so gives it many maxima.
    smooth: ClassVar[bool] = True

    @abstractmethod
    def __call__(self, u: Floats) -> Floats:
        """The correlation."""

    @abstractmethod
    def derivatives(self, u: Floats, value: Floats) -> tuple[Floats, Floats]:
        """The first and second derivative in log(range), given the correlation at `u`."""

    @property
    @abstractmethod
    def resolution(self) -> float:
        """A step in log(range) that is small enough to separate the likelihood's maxima."""

    @property
    def practical(self) -> float:
        """The practical range, where the correlation is 0.05, in units of the range.

        >>> round(Matern(2.5).practical, 3)
        5.919
        """
        return _practical(self)

    def tabulated(self) -> Floats:
        """The correlation as a look-up table, for compiled kernels."""
        return _tabulated(self)


@dataclass(frozen=True)
class Matern(Correlation):
    """2^(1−κ) u^κ K_κ(u) / Γ(κ). With κ = 0.5 this is the exponential model, exp(−u)."""

    kappa: float

    def __call__(self, u: Floats) -> Floats:
        if self.kappa == 0.5:
            return _decay(u)
        if self.kappa == 1.5:
            return _decay(u, 1 + u)
        if self.kappa == 2.5:
            return _decay(u, 1 + u * (1 + u / 3))
        return table.look_up(_bessel_tables(self.kappa)[0], u)

    def derivatives(self, u: Floats, value: Floats) -> tuple[Floats, Floats]:
        if self.kappa == 0.5:
            first = u * value
        elif self.kappa == 1.5:
            first = value * u * u / (1 + u)
        elif self.kappa == 2.5:
            first = value * u * u * (1 + u) / (3 + u * (3 + u))
        else:
            first = table.look_up(_bessel_tables(self.kappa)[1], u)
        # Bessel's equation gives the second derivative from the other two.
        return first, u * u * value - 2 * self.kappa * first

    @property
    def resolution(self) -> float:
        return 0.2 + 0.3 / (1 + self.kappa)


@dataclass(frozen=True)
class SquaredExponential(Correlation):
    """exp(−u²), the `gaussian` model."""

    def __call__(self, u: Floats) -> Floats:
        return _decay(u * u)

    def derivatives(self, u: Floats, value: Floats) -> tuple[Floats, Floats]:
        first = 2 * u * u * value
        return first, 2 * (u * u - 1) * first

    @property
    def resolution(self) -> float:
        return 0.15


@dataclass(frozen=True)
class Spherical(Correlation):
    """1 − 1.5u + 0.5u³ for u < 1, else 0."""

    smooth: ClassVar[bool] = False

    def __call__(self, u: Floats) -> Floats:
        u = np.minimum(u, 1.0)
        value: Floats = (1 - u) ** 2 * (1 + u / 2)
        return value

    def derivatives(self, u: Floats, value: Floats) -> tuple[Floats, Floats]:
        inside = 1.5 * u * (u < 1)
        return inside * (1 - u * u), inside * (3 * u * u - 1)

    @property
    def resolution(self) -> float:
        return 0.03

    @property
    def practical(self) -> float:
        return 1.0


def named(name: str, kappa: float | None) -> Correlation:
    """The model called `name`, one of `NAMES`. Only `matern` reads `kappa`."""
    if name == "gaussian":
        return SquaredExponential()
    if name == "spherical":
        return Spherical()
    return Matern(kappa if name == "matern" and kappa is not None else 0.5)


def _decay(exponent: Floats, factor: Floats | None = None) -> Floats:
    result: Floats = np.exp(-np.minimum(exponent, _FAR))
    if factor is not None:
        result *= factor
    return result


@lru_cache(maxsize=32)
def _bessel_tables(kappa: float) -> tuple[Floats, Floats]:
    square = table.nodes()
    u = np.sqrt(square)
    log_scale = (1 - kappa) * math.log(2) - math.lgamma(kappa) + kappa * np.log(u) - u
    with np.errstate(over="ignore"):
        value = np.exp(log_scale + np.log(scipy.special.kve(kappa, u)))
        first = u * np.exp(log_scale + np.log(scipy.special.kve(kappa - 1, u)))
    if kappa > 3:
        # Near zero K_κ overflows, and the series is exact to rounding.
        near = square < 1e-6
        term, next_term = square[near] / (4 * (kappa - 1)), square[near] / (8 * (kappa - 2))
        value[near] = 1 - term * (1 - next_term)
        first[near] = 2 * term * (1 - 2 * next_term)
    second = square * value - 2 * kappa * first
    return table.tabulate(value, first, 1.0), table.tabulate(first, second, 0.0)


@lru_cache(maxsize=32)
def _tabulated(correlation: Correlation) -> Floats:
    u = np.sqrt(table.nodes())
    value = correlation(u)
    return table.tabulate(value, correlation.derivatives(u, value)[0], 1.0)


@lru_cache(maxsize=256)
def _practical(correlation: Correlation) -> float:
    def excess(u: float) -> float:
        return float(correlation(np.array([u]))[0]) - 0.05

    return float(scipy.optimize.brentq(excess, 0.1, 100.0, xtol=1e-13))
