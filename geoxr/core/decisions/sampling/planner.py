"""New samples for some maps, and the error to expect of them.

The search is among candidates spread over the map, and then among the places around those that it
chose. The error is judged afresh, at all the places or many more. See "Sampling plans" in
`docs/methods.md`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoxr.core.decisions.sampling.errors import MapErrors, Surface, cholesky
from geoxr.core.decisions.sampling.exchange import System, exchanged, one_by_one
from geoxr.core.decisions.sampling.places import Places
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, Integers, blocks
from geoxr.core.runtime.lazy import lazy

# The variance of an unknown coefficient, in samples' variances, and the least noise, in sills. The
# search multiplies covariances, so it has half the digits to spare.
_SEARCHING, _JUDGING = (1e2, 1e-4), (1e6, 1e-8)
# This many covariances are held at once.
_AT_ONCE = 2_000_000
_CANDIDATES_PER_SAMPLE, _PLACES_PER_SAMPLE = 3, 20
# The places around so many more candidates are searched too, since one of them may be the best.
_RUNNERS_UP = 20
# A count is found to this share, since plans that differ by less have the same error.
_CLOSE_ENOUGH = 0.005
_DEGREE, _NODES = 5, 24


@dataclass(frozen=True)
class Effort:
    """So many `places`, `candidates` and `sites`, and `pairs` of a place with either of those.

    More give a slightly better plan, or a closer figure for its error, and take longer.
    """

    places: int
    candidates: int
    sites: int
    pairs: float
    refined: bool


FULL = Effort(60_000, 2200, 1500, 1.6e7, refined=True)
ROUGH = Effort(2500, 200, 400, 4e5, refined=False)


@dataclass(frozen=True, eq=False)
class Planner:
    """Each of `fits` has the surfaces of one fit. Without `keep`, their sites are not counted."""

    fits: Sequence[Sequence[Surface]]
    places: Places
    keep: bool
    seed: int
    effort: Effort = FULL

    @property
    def surfaces(self) -> list[Surface]:
        return [surface for own in self.fits for surface in own]

    @lazy
    def fewest(self) -> int:
        """The fewest samples that give a map: none, or one more than its trend has coefficients."""
        if self.keep:
            return 0
        bases = (each.targets.basis for each in self.surfaces)
        return 1 + max(int(np.linalg.matrix_rank(basis.T @ basis)) for basis in bases)

    def most(self, values: int) -> int:
        """The largest plan whose search holds no more than about so many numbers."""
        return int(math.sqrt(values / (2 * self._breadth)) / _CANDIDATES_PER_SAMPLE)

    def chosen(self, count: int) -> Integers:
        """The places of the plan, the most useful first."""
        if not count:
            return np.arange(0)
        places, random = self.places, np.random.default_rng([self.seed, 0])
        wanted = max(self._candidates, _CANDIDATES_PER_SAMPLE * count)
        candidates = places.thinned(places.allowed, wanted, random)[0]
        candidates = candidates if len(candidates) >= count else places.allowed
        systems = self._systems(candidates, count, random)
        refined = self.effort.refined and len(candidates) < len(places.allowed)
        greedy = one_by_one(systems, min(count + _RUNNERS_UP * refined, len(candidates)))
        chosen = exchanged(systems, greedy[:count])
        if refined:
            centres, before = candidates[np.union1d(greedy, chosen)], candidates[chosen]
            near = min(2 * len(places.allowed) // len(candidates) + 9, wanted // len(centres) + 1)
            candidates = places.around(centres, near)
            del systems
            systems = self._systems(candidates, count, random)
            starts = np.searchsorted(candidates, before), one_by_one(systems, count)
            chosen = exchanged(systems, *starts)
        order = one_by_one([each.among(chosen) for each in systems], count)
        return candidates[chosen[order]]

    def errors(self, designs: Sequence[Integers]) -> list[Floats]:
        """For each design, the error after none, one, two... of its samples, (surface, count).

        It is the root mean square over the map, in own units, of a new measurement's miss.
        """
        every, back = np.unique(np.concatenate([[0], *designs]), return_inverse=True)
        designs = np.split(back[1:], np.cumsum([len(each) for each in designs])[:-1])
        found: list[list[Floats]] = [[] for _ in designs]
        random = np.random.default_rng([self.seed, 1])
        # The places depend on the largest design alone, so that all of one size are judged alike.
        largest = max(map(len, designs))
        places, sizes = self._scored(4 * largest + 1, largest, random)
        for surfaces in self.fits:
            errors = self._errors(surfaces, every, _JUDGING[0])
            own, width = errors.at(every), len(surfaces)
            misses = errors.of_samples(every, own, _JUDGING[1])
            rows = [(width * each[:, None] + np.arange(width)).ravel() for each in designs]
            lowers = [cholesky(misses[np.ix_(each, each)]) for each in rows]
            totals = [np.zeros((width, len(each) + 1)) for each in designs]
            for part in self._parts(errors, len(places), len(every)):
                there = errors.at(places[part])
                ties = errors.between(there, own).reshape(width, len(there[0].scale), -1)
                for at, surface in enumerate(surfaces):
                    weights = _weights(surface, places, sizes)[part]
                    squares = _Squares(surface, places[part])
                    for total, lower, some in zip(totals, lowers, rows, strict=True):
                        white = scipy.linalg.solve_triangular(lower, ties[at].T[some], lower=True)
                        gained = np.vstack(
                            [0 * weights, np.cumsum(white**2, 0)[width - 1 :: width]]
                        )
                        total[at] += squares(np.maximum(there[at].variance - gained, 0)) @ weights
            for each, total in zip(found, totals, strict=True):
                each.append(np.sqrt(total))
        return [np.vstack(each) for each in found]

    def floors(self) -> Floats:
        """Each surface's error after any number of samples."""
        places, sizes = self._scored(1, 1, np.random.default_rng([self.seed, 1]))
        floors = []
        for each in self.surfaces:
            squares, weights = _Squares(each, places), _weights(each, places, sizes)
            least, today = (squares(left) @ weights for left in (0 * weights, squares.reducible))
            # Without a nugget, only rounding is left.
            floors.append(least * (least > 1e-10 * today))
        return np.sqrt(floors)

    def reaching(self, goals: Floats, most: int) -> tuple[Integers, Floats]:
        """The smallest plan within the goals, or else that of `most` samples, and its errors."""
        low, high, floors = self.fewest - 1, most + 1, self.floors() ** 2
        kept = self.keep * self.fits[0][0].fitted.field.n / len(self.fits[0])
        count, found, tried = 0 if self.keep else min(max(32, self.fewest), most), {}, []
        while high - low > 1 + _CLOSE_ENOUGH * high * (high <= most):
            errors = self.errors([chosen := self.chosen(count)])[0][:, -1]
            found[count] = chosen, errors
            low, high = (low, count) if (errors <= goals).all() else (count, high)
            # What lies above the floor falls about as a power of the number of all the samples.
            excess = np.max((errors**2 - floors) / (goals**2 - floors), initial=1e-9)
            tried.append((math.log(kept + count), math.log(excess)))
            (size, left), power = tried[-1], 0.5
            if len(tried) > 1:
                power = max((tried[-2][1] - left) / (size - tried[-2][0]), 0.1)
            guess = math.exp(size + min(left / power, 1.5)) - kept
            least = 1 + int(_CLOSE_ENOUGH * count)
            count = max(min(max(math.ceil(guess), low + least), high - least), low + 1)
            count = most if high > most and count + least > most else count
        return found[min(high, most)]

    @lazy
    def _breadth(self) -> int:
        """How many matrices of one response the fits amount to."""
        return sum(len(each) ** 2 for each in self.fits)

    @property
    def _candidates(self) -> int:
        return int(self.effort.candidates / self._breadth ** (1 / 3))

    def _errors(self, surfaces: Sequence[Surface], near: Integers, vague: float) -> MapErrors:
        return MapErrors.of(surfaces, self.places.points[near], self.effort.sites, vague, self.keep)

    def _scored(self, others: int, count: int, random: Any) -> tuple[Integers, Floats]:
        """The places at which to judge so many samples, each paired with so many others."""
        sites = min(max(own[0].fitted.field.n for own in self.fits), self.effort.sites) * self.keep
        wanted = self.effort.pairs / (others + sites) / math.sqrt(self._breadth)
        wanted = max(int(wanted), _PLACES_PER_SAMPLE * count)
        return self.places.thinned(np.arange(len(self.places.points)), wanted, random)

    def _parts(self, errors: MapErrors, places: int, others: int) -> Iterator[slice]:
        width = len(errors.surfaces)
        for part in blocks(
            places, _AT_ONCE // (width * (width * others + len(errors.fit.sites))) + 1
        ):
            threads.checkpoint()
            yield part

    def _systems(self, candidates: Integers, count: int, random: Any) -> list[System]:
        places, sizes = self._scored(len(candidates), count, random)
        systems = []
        for surfaces in self.fits:
            errors = self._errors(surfaces, candidates, _SEARCHING[0])
            own = errors.at(candidates)
            misses = errors.of_samples(candidates, own, _SEARCHING[1])
            roots = np.sqrt([_weights(each, places, sizes) / each.sill for each in surfaces])
            products = np.zeros(misses.shape, order="F")
            for part in self._parts(errors, len(places), len(candidates)):
                ties = errors.between(errors.at(places[part]), own)
                ties *= roots[:, part, None, None]
                products = scipy.linalg.blas.dsyrk(
                    1.0, ties.reshape(-1, len(misses)).T, 1.0, products, overwrite_c=True
                )
            products += np.triu(products, 1).T
            systems.append(System(misses, products.T, len(surfaces)))
        return systems


def _weights(surface: Surface, places: Integers, sizes: Floats) -> Floats:
    """Each place's share of a surface's map."""
    own: Floats = sizes * (surface.at[places] >= 0)
    return own / (own.sum() or 1.0)


class _Squares:
    """The expected squared error in own units, given what is left of the reducible variance.

    In Hermite's polynomials of today's error, let the measurement have the variances c₁, c₂...
    Samples that remove a share ρ of that error's variance leave Σ cₖ(1 − ρᵏ), by Mehler's formula.
    """

    def __init__(self, surface: Surface, places: Integers) -> None:
        own = np.maximum(surface.at[places], 0)
        self._variance = np.maximum(surface.variance[own], 1e-12 * surface.sill)
        self.reducible, self._parts = surface.reducible[own], self._variance[None]
        if surface.transform:
            hermite = np.polynomial.hermite_e
            scores, weights = hermite.hermegauss(_NODES)
            norms = np.sqrt(scipy.special.factorial(np.arange(_NODES)))
            basis = hermite.hermevander(scores, _NODES - 1).T * weights / weights.sum()
            values = surface.mean[own] + np.outer(scores, np.sqrt(self._variance))
            parts = (basis @ surface.transform.inverse(values) / norms[:, None]) ** 2
            self._parts = np.vstack([parts[1:_DEGREE], parts[_DEGREE:].sum(axis=0)])

    def __call__(self, left: Floats) -> Floats:
        share, total = (self.reducible - left) / self._variance, self._parts.sum(axis=0)
        removed = np.zeros(share.shape)
        for part in self._parts[::-1]:
            removed = (removed + part) * np.maximum(share, 0.0)
        # A new survey that is smaller than today's adds to the error.
        squares: Floats = np.maximum(total * (1 - np.minimum(share, 0.0)) - removed, 0.0)
        return squares
