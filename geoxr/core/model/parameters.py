"""The model's named parameters, with their bounds and the scales on which they move."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, Protocol

from geoxr.core.model.correlation import KAPPA_LIMITS


@dataclass(frozen=True)
class Parameter:
    """One parameter of the model.

    Derivatives are in its `scale`: a variance as it is, a positive number in logs, a correlation
    in Fisher's z, an angle in radians, a loading as it is.
    The bounds of a ``"range"`` depend on the field. At its
    `neutral` value the model is the one without it, and parameters that one `option` adds are
    searched together. A parameter of one piece of ground keeps the `plain` one that it stands for.
    """

    name: str
    scale: Literal["variance", "range", "log", "correlation", "angle", "loading", "plain"]
    low: float = 0.0
    high: float = math.inf
    neutral: float = 0.0
    option: str = ""
    plain: "Parameter | None" = None

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def base(self) -> "Parameter":
        """The parameter whatever its ground."""
        return self.plain or self

    @property
    def shapes(self) -> bool:
        """Whether it shapes a term's correlation, and so means nothing without that term."""
        return self.scale not in ("variance", "plain") and self.option != "dispersion"

    def on(self, ground: str) -> "Parameter":
        """The same parameter for one piece of ground."""
        return replace(self, name=f"{self.name}[{ground}]", plain=self)

    def place(self, value: float) -> float:
        """A value on the parameter's scale."""
        if self.scale in ("range", "log"):
            return math.log(value)
        if self.scale == "correlation":
            return math.atanh(value)
        return math.radians(value) if self.scale == "angle" else value

    def value(self, place: float) -> float:
        """The reverse of `place`."""
        if self.scale in ("range", "log"):
            return math.exp(place)
        if self.scale == "correlation":
            return math.tanh(place)
        return math.degrees(place) if self.scale == "angle" else place

    def moved(self, value: float, step: float) -> float:
        """The value after a step in its scale."""
        return self.value(self.place(value) + step)

    def rate(self, value: float) -> float:
        """The value's derivative in its scale."""
        rates = {"angle": math.degrees(1), "correlation": 1 - value * value}
        return value if self.scale in ("range", "log") else rates.get(self.scale, 1.0)


class Values(Protocol):
    """The parameters' values, as a term reads them."""

    def __getitem__(self, parameter: Parameter) -> float: ...


# Nearer to ±1, a correlation between plots leaves Σ singular to rounding on a large trial.
_STRONGEST = 0.999

NUGGET = Parameter("nugget", "variance")
SILL = Parameter("partial_sill", "variance")
RANGE = Parameter("range", "range", neutral=1.0)
RHO_X = Parameter("rho_x", "correlation", -_STRONGEST, _STRONGEST)
RHO_Y = Parameter("rho_y", "correlation", -_STRONGEST, _STRONGEST)
ANGLE = Parameter("anisotropy_angle", "angle", 0.0, 180.0, 0.0, "anisotropy")
RATIO = Parameter("anisotropy_ratio", "log", 0.05, 1.0, 1.0, "anisotropy")
KAPPA = Parameter("kappa", "log", *KAPPA_LIMITS, 0.5, "kappa")
PASS_VARIANCE = Parameter("pass_variance", "variance", option="along")
PASS_RANGE = Parameter("pass_range", "range", neutral=1.0, option="along")
# Box and Cox's power changes the response and not Σ, so its derivatives of Σ are zero.
POWER = Parameter("boxcox_lambda", "plain", -3.0, 3.0, 1.0, "boxcox")
# Nor does the negative binomial's θ change Σ. At its upper bound the counts are Poisson.
DISPERSION = Parameter("dispersion", "log", 0.01, 1e6, 1e6, "dispersion")

# The plain model has the first. The order of both is that of the results.
BASIC = (NUGGET, SILL, RANGE)
OPTIONAL = (ANGLE, RATIO, KAPPA, PASS_VARIANCE, PASS_RANGE, POWER, DISPERSION)


@cache
def of_structure(parameter: Parameter, number: int) -> Parameter:
    """A spatial term's parameter for the structure of this number, counted from 1."""
    if number == 1:
        return parameter
    return replace(parameter, name=f"{parameter.name}_{number}", option="structures")


def level_variance(term: str) -> Parameter:
    """The variance of a random term's effects. These come last, in the formula's order."""
    return Parameter(f"variance[{term}]", "variance", option="random")
