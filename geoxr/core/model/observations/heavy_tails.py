"""One site's heavy-tailed error, seen through a Gaussian prediction from the other sites."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from geoxr.core.model.family import Family, Slash, StudentT
from geoxr.core.runtime.arrays import CACHED, Floats, blocks

# The least share of its weight that a site keeps as precision in the working model. A doubtful
# site really has a negative one, which no Gaussian model can hold.
_LEAST_PRECISION = 0.3
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, eq=False)
class Tilted:
    """What each site's own value adds to the prediction from the others.

    With noise `variance`, a Gaussian model gives the site's signal its true posterior mean. With
    `working_variance`, and the value moved by `shift`, it gives the true variance as well.
    Where it cannot, it overstates the curvature of `log_density` by `excess`.
    The scores are slopes of `log_density` in the prediction's variance, log(nugget) and log(tail).
    """

    log_density: Floats
    variance: Floats
    working_variance: Floats
    shift: Floats
    excess: Floats
    spread_score: Floats
    nugget_score: Floats
    tail_score: Floats


@dataclass(frozen=True)
class Noise:
    """The error N(0, nugget / v), with v drawn from the family. The nugget may be by site."""

    family: Family
    nugget: Any

    @property
    def tail(self) -> float:
        """The weight of the tails: 1/df for t, η for slash. Zero is the Gaussian limit."""
        if isinstance(self.family, Slash):
            return self.family.eta
        return 1 / self.family.df if isinstance(self.family, StudentT) else 0.0

    @property
    def core(self) -> Any:
        """nugget / E[v], the variance of an ordinary site."""
        return self.nugget / self.family.weight(0.0, 0)[0]

    @property
    def prediction_variance(self) -> float:
        """The error's variance, capped at that of the normal with the same central 95%.

        The cap keeps `pred_sd` useful where the variance is infinite or all in the far tails.
        """
        family = self.family
        if isinstance(family, StudentT):
            quantile = scipy.special.stdtrit(family.df, 0.975) / scipy.special.ndtri(0.975)
            variance = family.df / (family.df - 2) if family.df > 2 else math.inf
            return float(self.core * min(variance, quantile**2))
        if isinstance(family, Slash):
            roots = ((np.arange(2000) + 0.5) / 2000) ** (family.eta / 2) * math.sqrt(family.c)
            edge = scipy.optimize.brentq(
                lambda z: scipy.special.ndtr(z * roots).mean() - 0.975, 0.0, 10.0
            )
            return float(self.nugget * min(1.0, (edge / scipy.special.ndtri(0.975)) ** 2))
        return float(self.nugget)

    def with_tail(self, tail: float, *, keep_core: bool) -> "Noise":
        """The same kind of error with other tails, and the same core or the same nugget."""
        family = Slash(tail) if isinstance(self.family, Slash) else StudentT(1 / tail, 1 / tail)
        moved = Noise(family, self.nugget)
        return replace(moved, nugget=self.nugget * self.core / moved.core) if keep_core else moved

    def tilt(self, residual: Floats, spread: Floats) -> Tilted:
        """Combine each site's value with a prediction that misses it by `residual`.

        `spread` is the prediction's variance. The integral over v is by Gauss–Legendre panels.
        """
        nugget, root = self.nugget, np.sqrt(self.nugget)
        residual, spread = residual / root, spread / nugget
        noise, log_mass, tail_score = Noise(self.family, 1.0)._quadrature(
            float((residual**2).max())
        )
        result = np.empty((6, len(residual)))
        for rows in blocks(len(residual), CACHED // len(noise)):
            square = residual[rows, None] ** 2
            precision = 1 / (spread[rows, None] + noise)
            log_joint = log_mass + 0.5 * (np.log(precision) - square * precision)
            top = log_joint.max(axis=1, keepdims=True)
            posterior = np.exp(np.maximum(log_joint - top, -200.0))
            total = posterior.sum(axis=1)
            once = posterior * precision
            twice = once * precision
            result[:, rows] = [
                top[:, 0] + np.log(total),
                once.sum(axis=1) / total,
                twice.sum(axis=1) / total,
                once @ noise / total,
                twice @ noise / total,
                posterior @ tail_score / total,
            ]
        log_density, mean, mean_square, share, share_precision, tail_score = result
        true = mean - residual**2 * np.maximum(mean_square - mean**2, 0.0)
        curvature = np.maximum(true, _LEAST_PRECISION * mean)
        nugget_score = 0.5 * (residual**2 * share_precision - share)
        # The quadrature holds the scale of V, and the score holds the core.
        if isinstance(self.family, Slash):
            tail_score = tail_score - nugget_score * self.tail / (1 + self.tail)
        return Tilted(
            log_density - 0.5 * np.log(2 * math.pi * nugget),
            nugget * share / mean,
            nugget * (share / mean + (1 / curvature - 1 / mean)),
            root * residual * (mean / curvature - 1),
            (curvature - true) / nugget,
            0.5 * (residual**2 * mean_square - mean) / nugget,
            nugget_score,
            tail_score,
        )

    def _quadrature(self, largest_square: float) -> tuple[Floats, Floats, Floats]:
        """Noise variances, their log masses, and the masses' slope in log(tail).

        The slope is taken with the scale of V held, where v = cV.
        """
        tail, family = self.tail, self.family
        if isinstance(family, Slash):
            scale, shape = self.nugget / family.c, 1 / tail
            top, width, bulk = 0.0, min(4 * tail, 1.5), 16 * tail
        else:
            scale, shape = self.core, 0.5 / tail
            deviation = math.sqrt(2 * tail)
            top, width = math.log1p(6 * deviation + 12 * deviation**2), min(2 * deviation, 1.5)
            bulk = 6 * deviation + 6 * deviation**2
        # A wild value is explained by a small V, near its posterior mean.
        wild = math.log1p(largest_square / scale / (2 * shape + 1))
        count = min(math.ceil((top + min(bulk, 10.0) + wild) / width), 100)
        edges = np.linspace(-min(bulk, 10.0) - wild, top, count + 1)
        half = (edges[1] - edges[0]) / 2
        log_v = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        log_mass = np.log(half * np.tile(_NODE_WEIGHTS, count))
        if isinstance(family, Slash):
            log_mass += math.log(shape) + shape * log_v
            slope = -1 - shape * log_v
        else:
            excess = shape * (log_v - np.expm1(log_v))
            log_mass += shape * (math.log(shape) - 1) - math.lgamma(shape) + excess
            slope = -shape * (math.log(shape) - scipy.special.digamma(shape)) - excess
        return scale * np.exp(-log_v), log_mass, slope
