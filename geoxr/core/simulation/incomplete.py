"""Realizations of a map that incomplete rows inform.

Each source of error is drawn at the targets and at the incomplete sites together. What the sum
misses at those sites is then kriged, as the map's own misses are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.runtime.arrays import Floats
from geoxr.core.simulation.realizations import Simulation, independent_variance
from geoxr.core.simulation.targets import Targets


@dataclass(frozen=True, eq=False)
class Informed:
    """A `Simulation` of one part with an `update`. Each of `errors` has its size at each row."""

    fitted: Fitted
    targets: Targets
    seed: int
    signal: Simulation
    errors: list[tuple[Simulation, Floats]]

    @classmethod
    def of(cls, fitted: Fitted, parts: Sequence[Targets], seed: int, drawn: bool) -> Self:
        (targets,) = parts
        update = targets.update
        assert update is not None
        count, common = len(update.y), np.zeros((len(update.common), len(targets)))
        common[: len(targets.common)] = targets.common
        both = Targets(
            targets.rows.followed_by(update.errors.rows),
            np.vstack([targets.basis, update.basis]),
            np.append(targets.height, np.zeros(count)),
            np.hstack([common, update.common]),
            unseen=tuple(np.append(codes, np.full(count, -1)) for codes in targets.unseen),
        )
        errors = []
        for at, share in enumerate(targets.shares, 1):
            # With a response of 0, a realization is its error alone.
            field = replace(share.field, offset=0 * share.field.offset, response=0 * share.field.y)
            empty = Fitted(field, share.model, share.solver, share.covariance)
            own = replace(both, share=share).of_share()
            number = int(np.random.SeedSequence(seed, spawn_key=(4, at)).generate_state(1)[0])
            load = np.append(np.full(len(targets), update.mapped[at]), update.loads[at])
            size = update.sources[at].scale ** 0.5 * load
            errors.append((Simulation.of(empty, [own], number, False), size))
        return cls(fitted, targets, seed, Simulation.of(fitted, [both], seed, drawn), errors)

    def __call__(self, numbers: slice, independent: str) -> list[Floats]:
        """See `Simulation`."""
        fitted, targets, update = self.fitted, self.targets, self.targets.update
        assert update is not None
        (drawn,) = self.signal(numbers, "none")
        for simulation, size in self.errors:
            drawn += size * simulation(numbers, "none")[0]
        result, at_sites = np.hsplit(drawn, [len(targets)])
        rest = independent_variance(fitted, targets, nugget=independent == "all")
        rest = rest * fitted.variance_factor
        rest += targets.scale * targets.share.covariance.nugget if targets.share else 0.0
        for number, (row, sites) in enumerate(zip(result, at_sites, strict=True), numbers.start):
            random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(5, number)))
            sites += np.sqrt(update.noise) * random.standard_normal(len(sites))
            for variance, codes in update.new_levels:
                effects = variance**0.5 * random.standard_normal(codes.max() + 1)
                sites += np.append(effects, 0.0)[codes]
            if independent != "none":
                row += np.sqrt(rest) * random.standard_normal(len(row))
        misses = (update.y - at_sites).T
        return [result + update(targets.rows, targets.basis, targets.common, misses)[0].T]
