"""Conditional simulation, by kriging what an unconditional draw misses at the sites.

The signal is drawn at the sites and the targets together, from Vecchia's factor unless they are
few. With noise and random effects at the sites, that draw less its own universal kriging is a
draw of the map's error, β's part included.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.kriging import new_noise
from geoxr.core.model.covariance import JITTER, NUGGET, Covariance
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.simulation import parameters
from geoxr.core.simulation.targets import Targets
from geoxr.core.solvers.interface import Factor, Solver, solver_for
from geoxr.core.solvers.random_effects import GroupedFactor

# Up to this many places the draw is exact, and loads no compiled code.
_EXACT_PLACES = 1000
_NEIGHBORS = 30
# A task holds about this many values. Larger ones repeat less work, and take more memory.
_VALUES = 2**21
_KRIGED_AT_ONCE = 32_768
# Realizations share a draw of the parameters, since each draw needs a factorization: this many at
# first, on up to so many places, and twice as many whenever as many again have been drawn.
_SHARING = {300: 1, _EXACT_PLACES: 2, 200_000: 4}
_FIRST_DRAWS = 32


def batch_size(fitted: Fitted, targets: int, drawn: bool) -> int:
    """The realizations in a task."""
    # Each task finds Vecchia's kriging weights again, which costs more than its realizations do.
    values = _VALUES * (4 if fitted.solver.neighbors and not drawn else 1)
    return int(np.clip(values // (fitted.field.n + targets) // 4 * 4, 8, 1024))


@dataclass(frozen=True, eq=False)
class Simulation:
    """A realization depends only on the seed and its number, however many there are.

    `pool` has draws of the parameters, or is empty if they are held. `signal` and `share_signal`
    are the factors of the signals whose parameters are held.
    """

    fitted: Fitted
    targets: Targets
    seed: int
    solver: Solver | None
    pool: list[Covariance]
    signal: Factor | None
    share_signal: Factor | None

    @classmethod
    def of(cls, fitted: Fitted, targets: Targets, seed: int, drawn: bool) -> Self:
        """The work that all realizations share."""
        pool = parameters.posterior(fitted, _generator(seed, 0)) if drawn else []
        share = [targets.share.covariance] if targets.share else []
        points, solver = np.vstack([fitted.field.points, targets.points]), None
        if any(each.partial_sill for each in (fitted.covariance, *pool, *share)):
            neighbors = None if len(points) <= _EXACT_PLACES else _NEIGHBORS
            solver = solver_for(points, neighbors, (), fitted.covariance.anisotropy)
        varies = len(pool) > 1
        signal = None if varies else _signal(solver, fitted.covariance)
        share_signal = _signal(solver, share[0]) if share else None
        return cls(fitted, targets, seed, solver, pool, signal, share_signal)

    def __call__(self, numbers: slice, loose: str) -> Floats:
        """Realizations on the modelled scale, (realization, target).

        `loose` says which of the errors that differ from one place to the next are drawn: "all",
        those of the "signal" (all but the nugget), or "none".
        """
        fitted, targets = self.fitted, self.targets
        generators = [_generator(self.seed, 1, k) for k in range(numbers.start, numbers.stop)]
        result = np.empty((len(generators), len(targets.points)))
        for rows in self._sharing(numbers):
            threads.checkpoint()
            own, signal = fitted, self.signal
            if len(self.pool) > 1:
                drawn = self.pool[
                    _generator(self.seed, 2, numbers.start + rows.start).integers(len(self.pool))
                ]
                own, signal = replace(fitted, covariance=drawn), _signal(self.solver, drawn)
            mean, errors = _kriged(own, signal, targets, generators[rows])
            rest = np.sqrt(loose_variance(own, targets, nugget=loose == "all")) * (loose != "none")
            factor = own.family.variance_factor(own.delta, own.field.n)
            for row, error, generator in zip(result[rows], errors.T, generators[rows], strict=True):
                if self.pool and parameters.rescales(own):
                    factor = own.delta / generator.chisquare(own.field.n - own.field.p)
                row[:] = mean + targets.height + np.sqrt(factor) * (error + _noise(generator, rest))
        generators = [_generator(self.seed, 3, k) for k in range(numbers.start, numbers.stop)]
        if len(targets.common):
            result += _normals(generators, len(targets.common)).T @ targets.common
        if targets.share is not None:
            errors = _kriged(targets.share, self.share_signal, targets.of_share(), generators)[1]
            rest = np.full(len(errors), targets.share.covariance.nugget**0.5 * (loose != "none"))
            for row, error, generator in zip(result, errors.T, generators, strict=True):
                row += targets.scale**0.5 * (error + _noise(generator, rest))
        return result

    def _sharing(self, numbers: slice) -> list[slice]:
        """The runs of a task's realizations that have one draw of the parameters."""
        count, places = numbers.stop - numbers.start, self.fitted.field.n + len(self.targets.points)
        if len(self.pool) <= 1:
            return [slice(0, count)]
        least = next((size for most, size in _SHARING.items() if places <= most), 8)
        runs, at = [], 0
        while at < count:
            size = least << max(
                ((numbers.start + at) // (least * _FIRST_DRAWS)).bit_length() - 1, 0
            )
            runs.append(slice(at, at := min(at + size, count)))
        return runs


def loose_variance(fitted: Fitted, targets: Targets, *, nugget: bool) -> Floats:
    """At each target, the variance of the random effects that it does not name, and the nugget."""
    unnamed = fitted.covariance.group_variances @ (targets.levels < 0)
    variance: Floats = unnamed + nugget * new_noise(fitted)
    return variance


def _kriged(
    fitted: Fitted, signal: Factor | None, targets: Targets, generators: list[np.random.Generator]
) -> tuple[Floats, Floats]:
    """The kriged mean, and draws of the signal less its kriging, (target, draw)."""
    field, covariance, factor = fitted.field, fitted.covariance, fitted.factor
    count, weights = field.n + len(targets.points), fitted.working_weights
    drawn = np.zeros((count, len(generators)))
    if signal is not None:
        drawn = signal.color(_normals(generators, count))
    spread = np.sqrt(covariance.noise / (np.ones(field.n) if weights is None else weights))
    at_sites = drawn[: field.n] + spread[:, None] * _normals(generators, field.n)
    if isinstance(factor, GroupedFactor):
        term = factor.levels.term
        effects = np.sqrt(covariance.group_variances)[term, None] * _normals(generators, len(term))
        at_sites += factor.levels.matrix @ effects
    columns = np.column_stack([fitted.columns[:, -1], at_sites])
    gamma = np.linalg.solve(fitted.gram[:-1, :-1], factor.solve(field.basis).T @ columns)
    columns -= field.basis @ gamma
    gamma[:, 0] += field.offset
    kriged = targets.basis @ gamma
    if covariance.partial_sill:
        smoother = factor.smoother(columns, len(targets.points))
        for rows in blocks(len(kriged), _KRIGED_AT_ONCE):
            threads.checkpoint()
            kriged[rows] += smoother(targets.points[rows])[0][:, : columns.shape[1]]
    if isinstance(factor, GroupedFactor):
        missed = factor.effects(columns)
        missed[:, 1:] -= effects
        for codes, start in zip(targets.levels, np.unique(term, return_index=True)[1], strict=True):
            kriged[codes >= 0] += missed[start + codes[codes >= 0]]
    errors = drawn[field.n :]
    errors -= kriged[:, 1:]
    return kriged[:, 0], errors


def _signal(solver: Solver | None, covariance: Covariance) -> Factor | None:
    """The factor of the signal alone. A very smooth one takes the least jitter that it needs."""
    if solver is None or not covariance.partial_sill:
        return None
    jitter = JITTER
    while True:
        try:
            factor = solver.factor(covariance.changed({NUGGET: jitter * covariance.partial_sill}))
            if np.isfinite(factor.logdet):
                return factor
        except np.linalg.LinAlgError:
            if jitter > 1e-3:
                raise
        jitter *= 100


def _generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def _normals(generators: list[np.random.Generator], count: int) -> Floats:
    values = np.empty((len(generators), count))
    for row, generator in zip(values, generators, strict=True):
        generator.standard_normal(out=row)
    return values.T


def _noise(generator: np.random.Generator, sd: Floats) -> Floats | float:
    return sd * generator.standard_normal(len(sd)) if sd.any() else 0.0
