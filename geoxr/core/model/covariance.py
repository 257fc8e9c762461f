"""The covariance, and the list of named parameters that the rest of geoxr works from.

Σ = nugget · W⁻¹ + partial_sill · R + Σ_g variance_g · Z_g Z_gᵀ, where W holds the sites' weights
and Z_g marks the levels of a random term. Anisotropy is a change of coordinates outside R.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from geoxr.core.model import lookup
from geoxr.core.model.correlation import KAPPA_LIMITS, Correlation, Matern
from geoxr.core.runtime.arrays import Flags, Floats
from geoxr.core.runtime.lazy import lazy

# The diagonal's noise is never less than this share of the partial sill, which keeps a very smooth
# model with no nugget positive definite.
JITTER = 1e-10


@dataclass(frozen=True)
class Parameter:
    """One parameter of the model.

    Derivatives are in its `scale`: a variance as it is, a positive number in logs, an angle in
    radians. At its `neutral` value the model is the one without it. Parameters that one `option`
    adds are searched together.

    One that shapes R gives R's derivative in one of two ways. With `form`, it is the derivative in
    log(range) times a quadratic form, (a², ab, b²), of the lag's direction (a, b) in stretched
    coordinates. With `table`, it is a tabulated function of the reduced distance.
    """

    name: str
    scale: Literal["variance", "log", "angle", "plain"]
    low: float = 0.0
    high: float = math.inf
    neutral: float = 0.0
    option: str = ""
    form: "Callable[[Covariance], tuple[float, float, float]] | None" = None
    table: "Callable[[Covariance], Floats] | None" = None

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def shapes(self) -> bool:
        """Whether it shapes R, and so means nothing in a pure nugget."""
        return self.form is not None or self.table is not None

    def moved(self, value: float, step: float) -> float:
        """The value after a step in its scale."""
        if self.scale == "angle":
            return value + math.degrees(step)
        return value * math.exp(step) if self.scale == "log" else value + step

    def rate(self, value: float) -> float:
        """The value's derivative in its scale."""
        return {"angle": math.degrees(1), "log": value}.get(self.scale, 1.0)


def _by_range(covariance: "Covariance") -> tuple[float, float, float]:
    return 1.0, 0.0, 1.0


def _by_angle(covariance: "Covariance") -> tuple[float, float, float]:
    return 0.0, 1 / covariance[RATIO] - covariance[RATIO], 0.0


def _by_ratio(covariance: "Covariance") -> tuple[float, float, float]:
    return 0.0, 0.0, 1.0


def _by_kappa(covariance: "Covariance") -> Floats:
    return Matern(covariance[KAPPA]).by_kappa()


NUGGET = Parameter("nugget", "variance")
SILL = Parameter("partial_sill", "variance")
RANGE = Parameter("range", "log", neutral=1.0, form=_by_range)
ANGLE = Parameter("anisotropy_angle", "angle", 0.0, 180.0, 0.0, "anisotropy", _by_angle)
RATIO = Parameter("anisotropy_ratio", "log", 0.05, 1.0, 1.0, "anisotropy", _by_ratio)
KAPPA = Parameter("kappa", "log", *KAPPA_LIMITS, 0.5, "kappa", table=_by_kappa)
# Box and Cox's power changes the response and not Σ, so its derivatives of Σ are zero.
POWER = Parameter("boxcox_lambda", "plain", -3.0, 3.0, 1.0, "boxcox")

# Every model has the first. The order of both is that of the results.
BASIC = (NUGGET, SILL, RANGE)
OPTIONAL = (ANGLE, RATIO, KAPPA, POWER)


def group_variance(term: str) -> Parameter:
    """The variance of a random term's effects. These come last, in the formula's order."""
    return Parameter(f"variance[{term}]", "variance", option="random")


@dataclass(frozen=True)
class Covariance:
    """The parameters' values. Those that mean nothing in a pure nugget may be NaN there."""

    correlation: Correlation
    nugget: float
    partial_sill: float
    range: float
    others: tuple[tuple[Parameter, float], ...] = ()

    def __getitem__(self, parameter: Parameter) -> float:
        """A parameter's value, which is the neutral one if it is absent or means nothing."""
        value = self.by_parameter.get(parameter, math.nan)
        return parameter.neutral if math.isnan(value) else value

    @lazy
    def by_parameter(self) -> Mapping[Parameter, float]:
        basic = {NUGGET: self.nugget, SILL: self.partial_sill, RANGE: self.range}
        return basic | dict(self.others)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*BASIC, *(parameter for parameter, _ in self.others))

    @property
    def values(self) -> Floats:
        return np.array([self.nugget, self.partial_sill, self.range, *(v for _, v in self.others)])

    @property
    def is_variance(self) -> Flags:
        return np.array([parameter.scale == "variance" for parameter in self.parameters])

    def at(self, values: Iterable[float]) -> Self:
        """The same list of parameters at other values."""
        nugget, sill, reach, *rest = map(float, values)
        others = tuple(
            # A tiny negative angle would round up to 180.
            (parameter, value % 180 % 180 if parameter.scale == "angle" else value)
            for (parameter, _), value in zip(self.others, rest, strict=True)
        )
        moved = type(self)(self.correlation, nugget, sill, reach, others)
        return replace(moved, correlation=Matern(moved[KAPPA])) if KAPPA in dict(others) else moved

    def changed(self, changes: Mapping[Parameter, float]) -> Self:
        """The same with some of its parameters at other values."""
        return self.at(changes.get(key, value) for key, value in self.by_parameter.items())

    def scaled(self, factor: float) -> Self:
        return self.at(self.values * np.where(self.is_variance, factor, 1.0))

    @property
    def noise(self) -> float:
        """What a site of weight 1 adds to the diagonal of Σ."""
        return max(self.nugget, JITTER * self.partial_sill)

    @property
    def reach(self) -> float:
        """The range, with a stand-in for the NaN of a pure nugget, where it has no effect."""
        return self.range if math.isfinite(self.range) else 1.0

    @property
    def group_variances(self) -> Floats:
        return np.array([value for key, value in self.others if key.option == "random"])

    @property
    def practical_range(self) -> float:
        return self.range * self.correlation.practical if self.partial_sill else math.nan

    @property
    def nugget_share(self) -> float:
        return self.nugget / (self.nugget + self.partial_sill)

    @property
    def anisotropy(self) -> tuple[float, float] | None:
        """The angle and the ratio, if the model has them."""
        return (self[ANGLE], self[RATIO]) if RATIO in self.by_parameter else None

    @property
    def isotropic(self) -> Self:
        """The covariance of nugget and signal in stretched coordinates."""
        return replace(self, others=())

    def stretched(self, points: Floats) -> Floats:
        """Places or lags in the coordinates in which the signal is isotropic."""
        return stretch(points, self.anisotropy)

    def signal(self, distance: Floats) -> Floats:
        """The covariance of the spatial signal at two places, this far apart once stretched."""
        value = self.correlation(distance * (1 / self.reach))
        value *= self.partial_sill
        return value

    @property
    def shape(self) -> list[Parameter]:
        """The parameters of R: the range, others with a form, and then those with a table."""
        return [parameter for parameter in self.parameters if parameter.shapes]

    @property
    def forms(self) -> list[tuple[float, float, float]]:
        return [parameter.form(self) for parameter in self.parameters if parameter.form]

    @property
    def tables(self) -> list[Floats]:
        return [parameter.table(self) for parameter in self.parameters if parameter.table]

    def reduced(self, lags: Floats) -> Floats:
        """u at lags, which are (lag, east and north). If it is isotropic, distances will do."""
        if lags.ndim > 1:
            along, across = self.stretched(lags).T
            lags = np.sqrt(along * along + across * across)
        return lags * (1 / self.reach)

    def slopes(self, lags: Floats, value: Floats) -> list[Floats]:
        """R's derivative in each of `shape`, and then its second derivative in log(range)."""
        u = self.reduced(lags)
        first, second = self.correlation.derivatives(u, value)
        slopes = [first]
        if forms := self.forms[1:]:
            a, b = self.stretched(lags).T
            unit = first / np.maximum(a * a + b * b, 1e-200)
            slopes += [unit * (aa * a * a + (ab * a + bb * b) * b) for aa, ab, bb in forms]
        return [*slopes, *(lookup.look_up(table, u) for table in self.tables), second]


def stretch(points: Floats, anisotropy: tuple[float, float] | None) -> Floats:
    """Coordinates along the angle, which is clockwise from north, and across it over the ratio.

    >>> stretch(np.array([[1.0, 0.0], [0.0, 1.0]]), (90.0, 0.5)).round(9) + 0
    array([[ 1.,  0.],
           [ 0., -2.]])
    """
    if anisotropy is None:
        return points
    angle, ratio = math.radians(anisotropy[0]), anisotropy[1]
    sin, cos = math.sin(angle), math.cos(angle)
    stretched: Floats = points @ np.array([[sin, cos / ratio], [cos, -sin / ratio]])
    return stretched
