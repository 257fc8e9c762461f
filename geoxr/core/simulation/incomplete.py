"""Realizations of a map that incomplete rows inform.

Each source of error is drawn at the targets and at the incomplete sites together. What the sum
misses at those sites is then kriged, as the map's own misses are.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.runtime.arrays import Floats
from geoxr.core.simulation.realizations import Simulation, independent_variance
from geoxr.core.simulation.targets import Targets


def is_informed(fitted: Fitted, targets: Targets) -> bool:
    """Whether the map rests on other sites than the fit's."""
    more = targets.share is not None and targets.share.field.n > fitted.field.n
    return more or targets.update is not None


@dataclass(frozen=True, eq=False)
class Informed:
    """A `Simulation` of such a map. Each of `errors` has its size at every row."""

    fitted: Fitted
    targets: Targets
    seed: int
    signal: Simulation
    errors: list[tuple[Simulation, Floats]]

    @classmethod
    def of(cls, fitted: Fitted, targets: Targets, seed: int, drawn: bool) -> Self:
        both = Targets(targets.rows, targets.basis, targets.height, targets.common)
        shares = [(targets.share, np.full(len(both), targets.scale**0.5))] if targets.share else []
        if update := targets.update:
            count, common = len(update.y), np.zeros((len(update.common), len(both)))
            common[: len(both.common)] = both.common
            both = Targets(
                both.rows.followed_by(update.errors.rows),
                np.vstack([both.basis, update.basis]),
                np.append(both.height, np.zeros(count)),
                np.hstack([common, update.common]),
            )
            loads = np.hstack([np.repeat(np.c_[update.mapped], len(targets), 1), update.loads])
            sources = zip(targets.shares, update.sources[1:], loads[1:], strict=True)
            shares = [(share, source.scale**0.5 * load) for share, source, load in sources]
        errors = []
        for at, (share, size) in enumerate(shares):
            # With a response of 0, a realization is its error alone.
            field = replace(share.field, offset=0 * share.field.offset, response=0 * share.field.y)
            empty = Fitted(field, share.model, share.solver, share.covariance)
            own = replace(both, share=share).of_share()
            number = int(np.random.SeedSequence(seed, spawn_key=(4, at)).generate_state(1)[0])
            errors.append((Simulation.of(empty, own, number, False), size))
        return cls(fitted, targets, seed, Simulation.of(fitted, both, seed, drawn), errors)

    def __call__(self, numbers: slice, independent: str) -> Floats:
        """See `Simulation`."""
        fitted, targets, update = self.fitted, self.targets, self.targets.update
        drawn = self.signal(numbers, "none")
        for simulation, size in self.errors:
            drawn += size * simulation(numbers, "none")
        result, at_sites = np.hsplit(drawn, [len(targets)])
        rest = independent_variance(fitted, targets, nugget=independent == "all")
        rest = rest * fitted.variance_factor
        rest += targets.scale * targets.share.covariance.nugget if targets.share else 0.0
        for number, row, sites in zip(
            range(numbers.start, numbers.stop), result, at_sites, strict=True
        ):
            random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(5, number)))
            if update:
                sites += np.sqrt(update.noise) * random.standard_normal(len(sites))
                for variance, codes in update.new_levels:
                    effects = variance**0.5 * random.standard_normal(codes.max() + 1)
                    sites += np.append(effects, 0.0)[codes]
            if independent != "none":
                row += np.sqrt(rest) * random.standard_normal(len(row))
        if update:
            misses = (update.y - at_sites).T
            result += update(targets.rows, targets.basis, targets.common, misses)[0].T
        return result
