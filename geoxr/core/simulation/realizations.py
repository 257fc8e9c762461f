"""Conditional simulation, by kriging what an unconditional draw misses at the sites.

The signal is drawn at the sites and the targets together, from Vecchia's factor unless they are
few. With noise and random effects at the sites, that draw less its own universal kriging is a
draw of the map's error, β's part included (Journel and Huijbregts 1978). See
`docs/maps.md`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.covariance import JITTER, Covariance
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.simulation import parameters
from geoxr.core.simulation.targets import Targets
from geoxr.core.solvers.choice import solver_for
from geoxr.core.solvers.interface import Factor, Solver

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
        rows, solver = fitted.field.rows.followed_by(targets.rows), None
        rows = replace(rows, levels=(), spread=None, known=None, measured=None)
        if any(each.partial_sill for each in (fitted.covariance, *pool, *share)):
            neighbors = None if len(rows) <= _EXACT_PLACES else _NEIGHBORS
            solver = solver_for(rows, neighbors, fitted.covariance.anisotropy)
        varies = len(pool) > 1
        signal = None if varies else _signal(solver, fitted.covariance)
        share_signal = _signal(solver, share[0]) if share else None
        return cls(fitted, targets, seed, solver, pool, signal, share_signal)

    def __call__(self, numbers: slice, independent: str) -> Floats:
        """Realizations on the modelled scale, (realization, target).

        `independent` says which of the errors that differ from one place to the next are drawn:
        "all", those of the "signal" (all but the nugget), or "none".
        """
        fitted, targets = self.fitted, self.targets
        generators = [_generator(self.seed, 1, k) for k in range(numbers.start, numbers.stop)]
        result = np.empty((len(generators), len(targets)))
        for rows in self._sharing(numbers):
            threads.checkpoint()
            own, signal = fitted, self.signal
            if len(self.pool) > 1:
                drawn = self.pool[
                    _generator(self.seed, 2, numbers.start + rows.start).integers(len(self.pool))
                ]
                own, signal = replace(fitted, covariance=drawn), _signal(self.solver, drawn)
            mean, errors = _kriged(own, signal, targets, generators[rows])
            rest = np.sqrt(independent_variance(own, targets, nugget=independent == "all")) * (
                independent != "none"
            )
            factor = float(own.variance_factor)
            for row, error, generator in zip(result[rows], errors.T, generators[rows], strict=True):
                if self.pool and parameters.rescales(own):
                    factor = own.delta / generator.chisquare(own.field.n - own.field.p)
                row[:] = mean + targets.height + np.sqrt(factor) * (error + _noise(generator, rest))
        generators = [_generator(self.seed, 3, k) for k in range(numbers.start, numbers.stop)]
        if len(targets.common):
            result += _normals(generators, len(targets.common)).T @ targets.common
        if targets.share is not None:
            errors = _kriged(targets.share, self.share_signal, targets.of_share(), generators)[1]
            rest = np.full(
                len(errors), targets.share.covariance.nugget**0.5 * (independent != "none")
            )
            for row, error, generator in zip(result, errors.T, generators, strict=True):
                row += targets.scale**0.5 * (error + _noise(generator, rest))
        return result

    def _sharing(self, numbers: slice) -> list[slice]:
        """The runs of a task's realizations that have one draw of the parameters."""
        count, places = numbers.stop - numbers.start, self.fitted.field.n + len(self.targets)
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


def independent_variance(fitted: Fitted, targets: Targets, *, nugget: bool) -> Floats:
    """At each target, the variance of the random effects that it does not name, and the nugget."""
    noise = fitted.new_noise * fitted.covariance.by_row("nugget", targets.rows)
    variance: Floats = fitted.posterior.effects.unnamed(targets.rows) + nugget * noise
    return variance


def _kriged(
    fitted: Fitted, signal: Factor | None, targets: Targets, generators: list[np.random.Generator]
) -> tuple[Floats, Floats]:
    """The kriged mean, and draws of the signal less its kriging, (target, draw)."""
    field, covariance, posterior = fitted.field, fitted.covariance, fitted.posterior
    drawn = np.zeros((field.n + len(targets), len(generators)))
    if signal is not None:
        drawn = signal.color(_normals(generators, len(drawn)))
    spread = np.sqrt(covariance.diagonal(field.rows.weighted(fitted.working_weights)))
    at_sites = drawn[: field.n] + spread[:, None] * _normals(generators, field.n)
    effects = _normals(generators, len(posterior.estimate) - field.p)
    at_sites += posterior.design[:, field.p :] @ effects
    columns = np.column_stack([fitted.columns[:, -1], at_sites])
    coefficients = posterior.coefficients(columns)
    columns -= posterior.design @ coefficients
    coefficients[: field.p, 0] += field.offset
    coefficients[field.p :, 1:] -= effects
    kriged = targets.basis @ coefficients[: field.p]
    if len(effects):
        kriged += posterior.effects.marks(targets.rows) @ coefficients[field.p :]
    if covariance.partial_sill:
        smoother = posterior.spatial.smoother(columns, len(targets))
        for rows in blocks(len(kriged), _KRIGED_AT_ONCE):
            threads.checkpoint()
            kriged[rows] += smoother(targets.rows.take(rows))[0]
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
            factor = solver.factor(
                covariance.changed(
                    dict.fromkeys(covariance.sum.nuggets, jitter * covariance.partial_sill)
                )
            )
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
