"""The effects of a count family as rates, chances and their ratios.

See "Rates, chances and ratios" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import scipy
import xarray as xr

from geoxr import notices
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.transform import Transform
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.results import record
from geoxr.results.fit_options import FitOptions
from geoxr.results.own_units import OwnUnits
from geoxr.results.state import State

Kind = Literal["rate", "chance"]
# Enough for a chance to three digits under a latent standard deviation of 5.
_NODES = 96


def kind_of(options: FitOptions) -> Kind | None:
    """What a count family models. The Gaussian and heavy-tailed ones have none."""
    if not options.counts:
        return None
    return "chance" if options.family == "binomial" else "rate"


def subject(options: FitOptions, name: str) -> Notice | str:
    """What a mean is of, such as "chance of presence", or else the measurement's own name."""
    kind = kind_of(options)
    return notices.phrase("ratios.subject", kind=kind, name=name) if kind else name


def ratio_name(kind: Kind) -> Notice:
    return notices.phrase("ratios.ratio", kind=kind)


def ratios(differences: Floats) -> Floats:
    """Differences on the link's scale as ratios of rates or of odds."""
    with np.errstate(over="ignore"):
        found: Floats = np.exp(differences)
    return found


def latent_spread(covariance: Covariance, counted: float = 0.0) -> float:
    """The latent value's standard deviation about the trend, less a variance that is `counted`.

    The error of an estimated level is such a variance: it spreads the level as the latent value
    does. Without it a mean is unbiased, and stays finite where the range outgrows the field.
    """
    total = covariance.nugget + covariance.partial_sill + covariance.pass_variance
    return math.sqrt(max(total + covariance.level_variances.sum() - counted, 0.0))


@dataclass(frozen=True)
class WayBack:
    """From the modelled scale to own units: to the mean over a latent `spread`, else the median."""

    transform: Transform
    spread: float = 0.0

    @classmethod
    def of(cls, ds: xr.Dataset, step: str) -> Self:
        """The one that a step took."""
        spread = record.require(ds, step).get("spread", 0.0)
        return cls(OwnUnits.of(ds, State.of(ds)).transform, spread)

    def __call__(self, values: Floats) -> Floats:
        if not self.spread:
            return self.transform.inverse(values)
        with np.errstate(over="ignore"):
            return self.transform.mean(values, self.spread, _NODES)

    def around(self, chance: float, step: float) -> float:
        """What a step in the log-odds adds to the mean chance, from half a step below this one."""
        reach = abs(scipy.special.logit(chance)) + 10 * (1 + self.spread)
        centre = scipy.optimize.brentq(lambda z: self(np.array(z)) - chance, -reach, reach)
        return float(np.diff(self(centre + step * np.array([-0.5, 0.5])))[0])
