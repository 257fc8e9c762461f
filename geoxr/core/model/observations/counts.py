"""Counts: Poisson and negative binomial with the log link, and binomial with the logit.

See "Counts and limits" in `docs/methods.md`.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy

from geoxr.core.model.observations import quadrature
from geoxr.core.model.observations.interface import (
    LEAST_PRECISION,
    Match,
    Observations,
    draw_count,
)
from geoxr.core.model.parameters import DISPERSION, Values
from geoxr.core.model.transform import Link, Transform
from geoxr.core.runtime.arrays import CACHED, Floats, Integers, blocks

# These give the chance of a count to about four decimals.
_CHANCE_NODES = 16
# A prediction that is exact, as in a model with no random part, is given this standard deviation.
_LEAST_SD = 1e-5
# exp stays finite, and so does its square.
_LARGEST_LOG = 200.0


@dataclass(frozen=True, eq=False)
class Counts(Observations):
    """`offset` is added to the latent value to give the link of a row's mean."""

    offset: Floats

    @property
    def sides(self) -> Integers:
        return np.where(self.values == 0, -1, 0)

    @property
    def sizes(self) -> Floats:
        """What a count is divided by in own units: its exposure, or its trials."""
        return np.exp(self.offset)

    @property
    def most(self) -> Floats:
        """The highest count that each row can have."""
        return np.full(len(self.values), np.inf)

    @property
    def usual(self) -> int:
        """A row of the median size."""
        return int(np.argsort(self.sizes, kind="stable")[len(self.values) // 2])

    def like_usual(self, *, per_unit: bool) -> Self:
        """One row for a new sample. Unless it is `per_unit`, its latent value holds its offset."""
        row = self.take(np.array([self.usual]))
        return replace(row, offset=row.offset * per_unit)

    @abstractmethod
    def distribution(self, latent: Floats, parameters: Values) -> Any:
        """scipy's distribution of each row's count at these latent values, with rows last."""

    @abstractmethod
    def _kernel(self, link: Floats, parameters: Values) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood less `_constant`, its slope, and minus its curvature."""

    @abstractmethod
    def _constant(self, parameters: Values) -> Floats: ...

    def _score(self, link: Floats, parameters: Values) -> Floats | None:
        """The log-likelihood's slope in the log of any dispersion."""
        return None

    def first_guess(self) -> tuple[Floats, Floats]:
        return np.log(self.values + 0.5) - self.offset, 1 / (self.values + 0.5)

    def match(self, mean: Floats, variance: Floats, parameters: Values) -> Match:
        sd = np.maximum(np.sqrt(variance), _LEAST_SD)
        parts = [
            self.take(rows)._moments(mean[rows], sd[rows], parameters)
            for rows in blocks(len(mean), CACHED // quadrature.NODES)
        ]
        log_density, slope, precision, left, *score = np.hstack(parts)
        precision = np.maximum(precision, LEAST_PRECISION / (1 + variance))
        log_density += self._constant(parameters)
        return Match(log_density, mean + slope / precision, left / precision, *score)

    def chances(self, mean: Floats, variance: Floats, parameters: Values) -> Floats:
        sd = np.sqrt(variance)
        low, high = (self.at_most(self.values - less, mean, sd, parameters) for less in (1, 0))
        return np.array([low, np.maximum(low, high)])

    def at_most(self, counts: Floats, mean: Floats, sd: Floats, parameters: Values) -> Floats:
        """The chance that each row's count is no more than these, with its latent value normal.

        A large count's distribution function is a step in the latent value, which no fixed nodes
        resolve. So the integral is then over where that step lies, in which the normal's is smooth.
        """
        scores, weights = _normal_nodes(_CHANCE_NODES)
        found, sd = 1.0 * (counts >= 0), np.maximum(sd, _LEAST_SD)
        rows = np.flatnonzero((counts >= 0) & (counts < self.most))
        # The steps are costly, and rows that are alike share them.
        kinds = counts[rows] + 1j * np.minimum(self.most[rows], 2.0**60)
        _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
        with np.errstate(divide="ignore"):
            shares = scipy.special.ndtr(scores)[:, None]
            steps = self.take(rows[first])._step(counts[rows[first]], shares, parameters)
        middle = _CHANCE_NODES // 2
        widths = (steps[middle] - steps[middle - 1]) / (scores[middle] - scores[middle - 1])
        for part in blocks(len(rows), CACHED // _CHANCE_NODES):
            sharp = widths[kind[part]] < sd[rows[part]]
            own, at = rows[part][sharp], kind[part][sharp]
            lead = (steps[:, at] - self.offset[own] - mean[own]) / sd[own]
            found[own] = weights @ scipy.special.ndtr(lead)
            if (own := rows[part][~sharp]).size:
                latent = mean[own] + sd[own] * scores[:, None]
                count = self.take(own).distribution(latent, parameters)
                found[own] = weights @ count.cdf(counts[own])
        chances: Floats = np.minimum(found, 1.0)
        return chances

    def outcomes(self, mean: Floats, sd: Floats, transform: Transform) -> Floats:
        return (self.values / self.sizes)[None]

    def expected(self, mean: Floats, sd: Floats, transform: Transform) -> Floats:
        return _mean(mean + sd**2 / 2)

    def spread(self, mean: Floats, sd: Floats, parameters: Values) -> Floats:
        centre, total = self.expected(mean, sd, Transform()) * self.sizes, np.zeros(len(mean))
        for score, weight in zip(*_normal_nodes(2 * _CHANCE_NODES), strict=True):
            own, variance = self.distribution(mean + sd * score, parameters).stats()
            total += weight * (variance + (own - centre) ** 2)
        spread: Floats = np.sqrt(total) / self.sizes
        return spread

    def ranked_score(self, mean: Floats, sd: Floats, parameters: Values) -> Floats:
        """From seeded draws, by the unbiased form of E|X − y| − E|X − X′|/2 (Ferro 2014)."""
        generator, count = np.random.default_rng(0), draw_count(len(mean))
        latent = mean + sd * generator.standard_normal((count, len(mean)))
        drawn = np.sort(self.draw(latent, parameters, generator).values, axis=0)
        apart = (2 * np.arange(count) - count + 1) @ drawn / (count * (count - 1))
        score: Floats = (np.abs(drawn - self.values).mean(axis=0) - apart) / self.sizes
        return score

    @abstractmethod
    def _step(self, values: Floats, shares: Floats, parameters: Values) -> Floats:
        """The link at which a count exceeds these values with each of these chances."""

    def draw(self, latent: Floats, parameters: Values, generator: np.random.Generator) -> Self:
        drawn = self.distribution(latent, parameters).rvs(random_state=generator)
        return replace(self, values=drawn.astype(float))

    def _moments(self, mean: Floats, sd: Floats, parameters: Values) -> Floats:
        guess, variance = self.first_guess()
        start = (guess - mean) * sd / (sd**2 + variance)
        kernel = partial(self._kernel, parameters=parameters)
        score = partial(self._score, parameters=parameters)
        return quadrature.moments(kernel, score, mean + self.offset, sd, start)


@dataclass(frozen=True, eq=False)
class Poisson(Counts):
    def distribution(self, latent: Floats, parameters: Values) -> Any:
        return scipy.stats.poisson(_mean(latent + self.offset))

    def _kernel(self, link: Floats, parameters: Values) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(np.minimum(link, _LARGEST_LOG))
        return self.values * link - mean, self.values - mean, mean

    def _constant(self, parameters: Values) -> Floats:
        constant: Floats = -scipy.special.gammaln(self.values + 1)
        return constant

    def _step(self, values: Floats, shares: Floats, parameters: Values) -> Floats:
        step: Floats = np.log(scipy.special.gammaincinv(values + 1, shares))
        return step


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Counts):
    """The variance is μ + μ²/θ, where θ is the parameter `dispersion`."""

    def distribution(self, latent: Floats, parameters: Values) -> Any:
        size = parameters[DISPERSION]
        return scipy.stats.nbinom(size, size / (size + _mean(latent + self.offset)))

    def _kernel(self, link: Floats, parameters: Values) -> tuple[Floats, Floats, Floats]:
        size = parameters[DISPERSION]
        return _logistic(self.values, self.values + size, link - math.log(size))

    def _constant(self, parameters: Values) -> Floats:
        size = parameters[DISPERSION]
        constant: Floats = -scipy.special.betaln(self.values + 1, size) - np.log(self.values + size)
        return constant

    def _score(self, link: Floats, parameters: Values) -> Floats:
        size, digamma = parameters[DISPERSION], scipy.special.digamma
        odds = link - math.log(size)
        own = digamma(self.values + size) - digamma(size) - np.logaddexp(0, odds)
        score: Floats = size * own + (self.values + size) * scipy.special.expit(odds) - self.values
        return score

    def _step(self, values: Floats, shares: Floats, parameters: Values) -> Floats:
        size = parameters[DISPERSION]
        return _logit_of_beta(values + 1, size, shares) + math.log(size)


@dataclass(frozen=True, eq=False)
class Binomial(Counts):
    """The `values` are successes out of `trials`."""

    trials: Floats

    @property
    def sides(self) -> Integers:
        sides: Integers = (self.values == self.trials).astype(int) - (self.values == 0)
        return sides

    @property
    def sizes(self) -> Floats:
        return self.trials

    @property
    def most(self) -> Floats:
        return self.trials

    def like_usual(self, *, per_unit: bool) -> Self:
        return super().like_usual(per_unit=False)

    def expected(self, mean: Floats, sd: Floats, transform: Transform) -> Floats:
        return Transform((Link("logit"),)).mean(mean + self.offset, sd)

    @property
    def is_binary(self) -> bool:
        return bool(self.trials.max() == 1)

    @property
    def scale_variance(self) -> float:
        return math.pi**2 / 3 if self.is_binary else math.inf

    def first_guess(self) -> tuple[Floats, Floats]:
        successes, failures = self.values + 0.5, self.trials - self.values + 0.5
        return np.log(successes / failures) - self.offset, 1 / successes + 1 / failures

    def distribution(self, latent: Floats, parameters: Values) -> Any:
        chance = scipy.special.expit(latent + self.offset)
        return scipy.stats.binom(self.trials.astype(np.int64), chance)

    def _kernel(self, link: Floats, parameters: Values) -> tuple[Floats, Floats, Floats]:
        return _logistic(self.values, self.trials, link)

    def _constant(self, parameters: Values) -> Floats:
        beta = scipy.special.betaln(self.values + 1, self.trials - self.values + 1)
        constant: Floats = -beta - np.log(self.trials + 1)
        return constant

    def _step(self, values: Floats, shares: Floats, parameters: Values) -> Floats:
        return _logit_of_beta(values + 1, self.trials - values, shares)


def _normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss and Hermite's rule for a standard normal."""
    scores, weights = np.polynomial.hermite_e.hermegauss(count)
    return scores, weights / weights.sum()


def _mean(link: Floats) -> Floats:
    """exp, kept within what numpy can draw a count for."""
    mean: Floats = np.exp(np.minimum(link, 30.0))
    return mean


def _logistic(successes: Floats, trials: Floats, odds: Floats) -> tuple[Floats, Floats, Floats]:
    """`_kernel` of successes out of trials at these log-odds."""
    small = np.exp(-np.abs(odds))
    rarer = small / (1 + small)
    kernel = successes * odds - trials * (np.maximum(odds, 0.0) + np.log1p(small))
    slope = np.where(odds > 0, successes - trials + trials * rarer, successes - trials * rarer)
    return kernel, slope, trials * rarer * (1 - rarer)


def _logit_of_beta(first: Floats, second: Floats | float, shares: Floats) -> Floats:
    logit: Floats = scipy.special.logit(scipy.special.betaincinv(first, second, shares))
    return logit
