"""Correlation models, as functions of u = distance / range."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np
import scipy

from geoxr.core.model import lookup
from geoxr.core.runtime.arrays import Floats

NAMES = ("matern", "exponential", "gaussian", "spherical")
KAPPA_LIMITS = (0.1, 50.0)

# Correlations are cut off near e^-120. Smaller ones multiply to subnormal numbers, which slow
# a factorization many times over.
_FAR = 120.0
# Nodes of the Matérn model's quadrature, enough for its narrowest integrand at κ = 50.
_PER_OCTAVE = 8
# The nodes of log t about log u², from where exp(−u²/4t) is 0 to where t is past its density.
_STEPS = np.arange(-9 * _PER_OCTAVE, 88 * _PER_OCTAVE + 1)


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
        return self.reach(0.05)

    def reach(self, level: float) -> float:
        """Where the correlation falls to `level`, in units of the range."""
        return _reach(self, level)

    def tabulated(self) -> Floats:
        """The correlation as a look-up table, for compiled kernels."""
        return _tabulated(self)


@dataclass(frozen=True)
class Matern(Correlation):
    """2^(1−κ) u^κ K_κ(u) / Γ(κ). With κ = 0.5 this is the exponential model, exp(−u)."""

    kappa: float

    def __call__(self, u: Floats) -> Floats:
        if self.kappa == 0.5:
            return decay(u)
        if self.kappa == 1.5:
            return decay(u, 1 + u)
        if self.kappa == 2.5:
            return decay(u, 1 + u * (1 + u / 3))
        return lookup.look_up(_matern_tables(self.kappa)[0], u)

    def derivatives(self, u: Floats, value: Floats) -> tuple[Floats, Floats]:
        if self.kappa == 0.5:
            first = u * value
        elif self.kappa == 1.5:
            first = value * u * u / (1 + u)
        elif self.kappa == 2.5:
            first = value * u * u * (1 + u) / (3 + u * (3 + u))
        else:
            first = lookup.look_up(_matern_tables(self.kappa)[1], u)
        # Bessel's equation gives the second derivative from the other two.
        return first, u * u * value - 2 * self.kappa * first

    @property
    def resolution(self) -> float:
        return 0.2 + 0.3 / (1 + self.kappa)

    def by_kappa(self) -> Floats:
        """The derivative in log κ, as a look-up table."""
        return _kappa_table(self.kappa)


@dataclass(frozen=True)
class SquaredExponential(Correlation):
    """exp(−u²), the `gaussian` model."""

    def __call__(self, u: Floats) -> Floats:
        return decay(u * u)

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


def decay(exponent: Floats, factor: Floats | None = None) -> Floats:
    """exp(−exponent), times any factor, and never so small as to be subnormal."""
    result: Floats = np.exp(-np.minimum(exponent, _FAR))
    if factor is not None:
        result *= factor
    return result


@cache
def _gaussians() -> tuple[Floats, Floats]:
    """exp(−u²/4t) with its derivative in log(range), and the matrix that takes them to the table.

    The nodes of t and of u² both repeat with each octave, so one matrix serves all the octaves.
    Within one, a few Chebyshev nodes of u² do.
    """
    chebyshev, count = np.polynomial.chebyshev, 24
    places, cells = chebyshev.chebpts1(count), np.linspace(-1, 1, lookup.PER_OCTAVE + 1)[:-1]
    known, wanted = (chebyshev.chebvander(at, count - 1) for at in (places, cells))
    exponent = np.outer(1.5 + places / 2, 2.0 ** (-2 - _STEPS / _PER_OCTAVE))
    value = decay(exponent)
    return np.array([value.T, 2 * (exponent * value).T]), np.linalg.solve(known.T, wanted.T)


def _mixture(kappa: float, *, by_kappa: bool = False) -> Floats:
    """A Matérn correlation, or its derivative in log κ, at the table's nodes, and its slope.

    It is the mean of exp(−u²/4t) over t ~ Gamma(κ). The trapezoid rule in log t is exact to
    rounding, and far quicker than Bessel's function.
    """
    (gaussians, spread), width = _gaussians(), math.log(2) / _PER_OCTAVE
    count = len(_STEPS) + _PER_OCTAVE * (lookup.NODES // lookup.PER_OCTAVE)
    log_t = math.log(lookup.SMALLEST) + width * (_STEPS[0] + np.arange(count))
    mass = width * decay(np.exp(log_t) - kappa * log_t + math.lgamma(kappa))
    if by_kappa:
        mass *= kappa * (log_t - scipy.special.digamma(kappa))
    octaves = np.lib.stride_tricks.sliding_window_view(mass, len(_STEPS))[::_PER_OCTAVE].copy()
    both: Floats = (octaves @ gaussians @ spread).reshape(2, -1)[:, : lookup.NODES]
    return both


@lru_cache(maxsize=32)
def _matern_tables(kappa: float) -> tuple[Floats, Floats]:
    value, first = _mixture(kappa)
    second = lookup.nodes() * value - 2 * kappa * first
    return lookup.tabulate(value, first, 1.0), lookup.tabulate(first, second, 0.0)


@lru_cache(maxsize=8)
def _kappa_table(kappa: float) -> Floats:
    value, slope = _mixture(kappa, by_kappa=True)
    return lookup.tabulate(value, slope, 0.0)


@lru_cache(maxsize=32)
def _tabulated(correlation: Correlation) -> Floats:
    u = np.sqrt(lookup.nodes())
    value = correlation(u)
    return lookup.tabulate(value, correlation.derivatives(u, value)[0], 1.0)


@lru_cache(maxsize=256)
def _reach(correlation: Correlation, level: float) -> float:
    def excess(u: float) -> float:
        return float(correlation(np.array([u]))[0]) - level

    return float(scipy.optimize.brentq(excess, 0.1, 100.0, xtol=1e-13))
