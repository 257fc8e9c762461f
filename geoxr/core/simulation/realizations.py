"""Conditional simulation, by kriging what an unconditional draw misses at the sites.

The signal is drawn at the sites and the targets together, from Vecchia's factor unless they are
few. With noise and random effects at the sites, that draw less its own universal kriging is a
draw of the map's error, β's part included (Journel and Huijbregts 1978). See
`docs/maps.md`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.covariance import Covariance
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, blocks
from geoxr.core.simulation import parameters
from geoxr.core.simulation.signal import EXACT_PLACES, Places, Signal
from geoxr.core.simulation.targets import Targets

# A task holds about this many values. Larger ones repeat less work, and take more memory.
_VALUES = 2**21
_KRIGED_AT_ONCE = 32_768
# Realizations share a draw of the parameters, since each draw needs a factorization: this many at
# first, on up to so many places, and twice as many whenever as many again have been drawn.
_SHARING = {300: 1, EXACT_PLACES: 2, 200_000: 4}
_FIRST_DRAWS = 32


def batch_size(fitted: Fitted, targets: int, drawn: bool) -> int:
    """The realizations in a task."""
    # Each task finds Vecchia's kriging weights again, which costs more than its realizations do.
    values = _VALUES * (4 if fitted.solver.neighbors and not drawn else 1)
    return int(np.clip(values // (fitted.field.n + targets) // 4 * 4, 8, 1024))


@dataclass(frozen=True, eq=False)
class Simulation:
    """A realization depends only on the seed and its number, however many there are.

    `parts` has the targets of each response that is drawn, and `targets` all of them. `pool` has
    draws of the parameters, or is empty if they are held. `signal` is at the fit's parameters,
    unless those vary, and `share_signals` has that of each part's `share`.
    """

    fitted: Fitted
    parts: Sequence[Targets]
    targets: Targets
    seed: int
    places: Places
    pool: list[Covariance]
    signal: Signal | None
    share_signals: list[Signal | None]

    @classmethod
    def of(cls, fitted: Fitted, parts: Sequence[Targets], seed: int, drawn: bool) -> Self:
        """The work that all realizations share."""
        pool = parameters.posterior(fitted, _generator(seed, 0)) if drawn else []
        sites, targets = fitted.field.rows, Targets.joined(parts)
        places = Places.of(sites, targets.rows, fitted.covariance.anisotropy)

        def of_share(part: Targets) -> Signal | None:
            if part.share is None:
                return None
            rows = part.share.field.rows
            same = sites.response is None and np.array_equal(rows.points, sites.points)
            own = places if same else Places.of(rows, part.of_share().rows, places.metric)
            return Signal.of(own, part.share.covariance)

        signal = None if len(pool) > 1 else Signal.of(places, fitted.covariance)
        return cls(fitted, parts, targets, seed, places, pool, signal, list(map(of_share, parts)))

    def __call__(self, numbers: slice, independent: str) -> list[Floats]:
        """Each part's realizations on the modelled scale, (realization, target).

        `independent` says which of the errors that differ from one place to the next are drawn:
        "all", those of the "signal" (all but the nugget), or "none".
        """
        fitted, targets = self.fitted, self.targets
        generators = [_generator(self.seed, 1, k) for k in range(numbers.start, numbers.stop)]
        result = np.empty((len(generators), len(targets)))
        for rows in self._sharing(numbers):
            threads.checkpoint()
            own, signal = fitted, self.signal
            if signal is None:
                drawn = self.pool[
                    _generator(self.seed, 2, numbers.start + rows.start).integers(len(self.pool))
                ]
                own, signal = replace(fitted, covariance=drawn), Signal.of(self.places, drawn)
            mean, errors = _kriged(own, signal, targets, generators[rows])
            factors = np.full(errors.shape[1], own.variance_factor)
            if self.pool and parameters.rescales(own):
                degrees = own.field.n - own.field.p
                factors = np.array([own.delta / g.chisquare(degrees) for g in generators[rows]])
            errors += _untold(own, targets, generators[rows], independent)
            errors *= np.sqrt(factors)
            result[rows] = errors.T + (mean + targets.height)
        generators = [_generator(self.seed, 3, k) for k in range(numbers.start, numbers.stop)]
        results = np.split(result, np.cumsum([len(part) for part in self.parts[:-1]], dtype=int), 1)
        for values, part, signal in zip(results, self.parts, self.share_signals, strict=True):
            if len(part.common):
                values += _normals(generators, len(part.common)).T @ part.common
            if part.share is not None and signal is not None:
                errors = _kriged(part.share, signal, part.of_share(), generators)[1]
                if part.share.covariance.nugget and independent != "none":
                    errors += part.share.covariance.nugget**0.5 * _normals(generators, len(part))
                values += part.scale**0.5 * errors.T
        return results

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
    """At each target, the variance of the random effects that it does not name, and the noise."""
    noise = fitted.covariance.new_noise(targets.rows, fitted.new_noise)
    variance: Floats = fitted.posterior.effects.unnamed(targets.named) + nugget * noise
    return variance


def _untold(
    fitted: Fitted, targets: Targets, generators: list[np.random.Generator], independent: str
) -> Floats | float:
    """Draws of what no site tells of: a new sample's noise, and the effects of other levels."""
    normals, covariance = partial(_normals, generators), fitted.covariance
    total: Floats | float = 0.0
    unnamed = independent_variance(fitted, targets, nugget=False)
    if independent == "all":
        unnamed = unnamed + covariance.new_noise(targets.rows, 0.0)
    spread = fitted.new_noise * (independent == "all" and covariance.nugget > 0)
    if spread or (independent != "none" and unnamed.any()):
        rows = replace(targets.rows, spread=np.full(len(targets), spread))
        total = covariance.draw_noise(rows, normals, unnamed)
    marks = targets.unseen_marks(covariance.level_variances)
    return total + marks @ normals(marks.shape[1]) if marks.nnz else total


def _kriged(
    fitted: Fitted, signal: Signal, targets: Targets, generators: list[np.random.Generator]
) -> tuple[Floats, Floats]:
    """The kriged mean, and draws of the signal less its kriging, (target, draw)."""
    field, covariance, posterior = fitted.field, fitted.covariance, fitted.posterior
    normals = partial(_normals, generators)
    drawn = signal(normals, len(generators))
    at_sites = drawn[: field.n] + _noise_at_sites(fitted, normals)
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


def _noise_at_sites(fitted: Fitted, normals: Callable[[int], Floats]) -> Floats:
    """Draws on (site, draw). The errors of a pass are correlated, and so need a factor."""
    covariance, weights = fitted.covariance, fitted.working_weights
    if not covariance.pass_variance:
        return covariance.draw_noise(fitted.field.rows.weighted(weights), normals)
    values = {each.sill: 0.0 for each in covariance.sum.signals}
    # A ground whose only noise is the jitter would lose it with its signal.
    values |= zip(covariance.sum.nuggets, (own.noise for own in covariance.grounds), strict=True)
    factor = fitted.solver.factor(covariance.changed(values), weights).spatial
    return factor.color(normals(fitted.field.n))


def _generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def _normals(generators: list[np.random.Generator], count: int) -> Floats:
    values = np.empty((len(generators), count))
    for row, generator in zip(values, generators, strict=True):
        generator.standard_normal(out=row)
    return values.T
