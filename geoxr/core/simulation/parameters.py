"""Draws of the covariance parameters from their posterior, with β integrated out.

The prior is flat in the variances' shares, and in the logs of the other parameters within their
limits. A variance v moves in log(v + k), where k is about its standard error, so it can leave 0.
They are drawn by adaptive importance sampling (Cornuet et al. 2012).
See `docs/maps.md`.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from geoxr.core.estimation import likelihood
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member
from geoxr.core.model.coregionalization import JointModel
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import Parameter
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Flags, Floats

# With more sites the posterior is near enough to normal, and each likelihood costs much more.
_WEIGHED_SITES = 500
# Rounds of importance sampling, each from a t distribution that is fitted to those before it.
_ROUNDS, _DRAWS, _TAILS = 3, 200, 5
_POOL = 512


def can_be_drawn(fitted: Fitted) -> bool:
    """Not so the loadings of correlated responses.

    The information leaves a vanished column of them free, and importance sampling fails among so
    many parameters.
    """
    return not isinstance(fitted.model, JointModel)


def rescales(fitted: Fitted) -> bool:
    """Whether the total variance is left to be drawn given the rest, which is exact and cheap."""
    alone = not isinstance(fitted, Member)
    return fitted.model.scale_is_free and fitted.sites is None and alone


def posterior(fitted: Fitted, generator: np.random.Generator) -> list[Covariance]:
    """Equally likely covariances, in random order."""
    fitted = fitted.by_reml() if isinstance(fitted, Member) else fitted
    space = _Space.of(fitted)
    if not space.moving.any():
        return [fitted.covariance]
    # A working model has the likelihood's curvature, but not its shape. Nor has
    # one field of a pool more than the pool's curvature.
    if fitted.field.n > _WEIGHED_SITES or fitted.is_approximate or isinstance(fitted, Member):
        steps = generator.multivariate_normal(0 * space.spread[0], space.spread, _POOL)
        return [each for each in map(space.at, steps) if each] or [fitted.covariance]
    centre, spread = np.zeros(len(space.spread)), space.spread
    steps, density, proposals = np.empty((0, len(centre))), np.empty(0), []
    for _ in range(_ROUNDS):
        proposals.append(scipy.stats.multivariate_t(centre, 1.5 * spread, _TAILS))
        new = proposals[-1].rvs(_DRAWS, generator).reshape(_DRAWS, -1)
        steps, density = np.vstack([steps, new]), np.append(density, list(map(space.density, new)))
        if not np.isfinite(density).any():
            return [fitted.covariance]
        offered = scipy.special.logsumexp([each.logpdf(steps) for each in proposals], axis=0)
        weights = scipy.special.softmax(density - offered)
        # The last proposal counts as a few draws, so that one heavy draw cannot collapse the next.
        trust = 1 / (1 + 3 * len(centre) * weights @ weights)
        mean = weights @ steps
        centre = trust * mean + (1 - trust) * centre
        spread = trust * (weights * (steps - mean).T) @ (steps - mean) + (1 - trust) * spread
    marks = (np.arange(_POOL) + generator.random()) / _POOL
    chosen = generator.permutation(np.searchsorted(np.cumsum(weights), marks * weights.sum()))
    found = {at: space.at(steps[at]) for at in set(chosen)}
    return [found[at] or fitted.covariance for at in chosen]


@dataclass(frozen=True, eq=False)
class _Space:
    """Steps from `origin` in the `moving` parameters, and their covariance near it."""

    fitted: Fitted
    origin: Covariance
    moving: Flags
    offsets: Floats
    spread: Floats

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        model, field, origin = fitted.model, fitted.field, fitted.covariance
        changes: dict[Parameter, float] = {}
        for signal in origin.sum.signals:
            if not origin[signal.sill] and model.estimates(signal.sill):
                # A term that has vanished has no shape to start from.
                changes |= {each: origin[each] for each in signal.shape}
                changes[signal.sill] = (origin.of(signal.sill).nugget or field.variance) / field.n
                for each in filter(model.estimates, signal.reaches):
                    changes[each] = each.value(
                        float(np.mean(model.limits(each, origin, field.extent)))
                    )
        if changes:
            origin = origin.changed(changes)
            fitted = replace(fitted, covariance=origin, known_jet=None)
        idle = origin.idle | [each in model.sum.extras for each in model.parameters]
        moving, variances = ~model.held & ~idle, origin.is_variance
        if rescales(fitted):
            moving[np.where(variances, origin.values, 0).argmax()] = False
        if not moving.any():
            return cls(fitted, origin, moving, np.empty(0), np.empty((0, 0)))
        jet, total = fitted.jet(), origin.values[variances].sum() or field.variance
        information = (
            jet.traces - rescales(fitted) * np.outer(jet.logdet1, jet.logdet1) / jet.n
        ) / 2
        if isinstance(fitted, Member):
            information = fitted.pool.information
        offsets = variances * np.maximum(information.diagonal(), total**-2) ** -0.5
        rates = np.where(variances, origin.values + offsets, 1.0)
        information = (information * np.outer(rates, rates))[np.ix_(moving, moving)]
        # The prior keeps a step within bounds where the data say nothing.
        roots, vectors = np.linalg.eigh(information)
        spread = (vectors / (np.maximum(roots, 0) + 0.4)) @ vectors.T
        return cls(fitted, origin, moving, offsets, spread)

    def at(self, step: Floats) -> Covariance | None:
        """The covariance after a step, or None outside the parameters' limits."""
        values, model = self.origin.values, self.fitted.model
        for at, size in zip(np.flatnonzero(self.moving), step, strict=True):
            parameter, offset = self.origin.parameters[at], self.offsets[at]
            if abs(size) > (math.pi / 2 if parameter.scale == "angle" else 30):
                return None
            if parameter.scale == "variance":
                values[at] = (values[at] + offset) * math.exp(size) - offset
            else:
                values[at] = parameter.moved(values[at], size)
            if parameter.scale != "angle" and not parameter.low <= values[at] <= parameter.high:
                return None
        found = self.origin.at(values)
        for each in (found.parameters[at] for at in np.flatnonzero(self.moving)):
            if each.scale == "range":
                low, high = model.limits(each, found, self.fitted.field.extent)
                if not low <= math.log(found[each]) <= high:
                    return None
        return found

    def density(self, step: Floats) -> float:
        """The log of the posterior density, less a constant."""
        threads.checkpoint()
        if (covariance := self.at(step)) is None:
            return -math.inf
        fitted = replace(self.fitted, covariance=covariance)
        try:
            restricted = replace(fitted.model, reml=True)
            logdet, delta = likelihood.reduce(restricted, fitted.factor.logdet, fitted.gram)
        except np.linalg.LinAlgError:
            return -math.inf
        count, variances = fitted.field.n - fitted.field.p, covariance.is_variance
        misfit = fitted.family.log_density(delta, count)
        value = (-count / 2 * np.log(delta) if rescales(fitted) else misfit) - logdet / 2
        own, first = variances & self.moving, self.origin.values[variances]
        parts = own.sum() + 1
        rest = max(covariance.values[variances & ~own].sum(), first.sum() / parts)
        prior = -parts * math.log(rest + covariance.values[own].sum())
        return float(value + prior + np.log((covariance.values + self.offsets)[own]).sum())
