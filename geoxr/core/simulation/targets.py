"""The places of a map, with all that decides its error there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats, Integers
from geoxr.core.simulation.signal import place_keys

if TYPE_CHECKING:
    from geoxr.core.incomplete import Update


@dataclass(frozen=True, eq=False)
class Targets:
    """`basis` is the design matrix in Q's coordinates.

    Interpolated covariates add the kriging error of the model `share`, with its variance times
    `scale`. Each row of `common` is an error of known shape, times one standard normal number.
    `height` is what the map adds to the kriged mean. For each random term, `unseen` numbers the
    levels that targets name and no site has, and is negative for any other target. `update` is
    what incomplete sites add, and `shares` has the models of its sources after the first.
    """

    rows: Rows
    basis: Floats
    height: Floats
    common: Floats
    share: Fitted | None = None
    scale: float = 1.0
    unseen: tuple[Integers, ...] = ()
    update: "Update | None" = None
    shares: tuple[Fitted, ...] = ()

    @staticmethod
    def joined(parts: Sequence["Targets"]) -> "Targets":
        """Several responses' targets as one, less their covariates' errors.

        A place is one new sample of all the responses, or several if a response has it repeatedly.
        """
        if parts[0].rows.response is None:
            (only,) = parts
            return only
        rows = parts[0].rows.followed_by(*(part.rows for part in parts[1:]))
        place, response = place_keys(rows), rows.column("response")
        order = np.lexsort((response, place))
        repeat, ordered = np.empty_like(place), (place * (response.max() + 1) + response)[order]
        repeat[order] = np.arange(len(rows)) - np.searchsorted(ordered, ordered)
        return Targets(
            replace(rows, sample=place * (repeat.max() + 1) + repeat),
            np.vstack([part.basis for part in parts]),
            np.concatenate([part.height for part in parts]),
            np.empty((0, len(rows))),
            unseen=tuple(map(np.concatenate, zip(*(part.unseen for part in parts), strict=True))),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, some: Integers) -> Self:
        own = {name: getattr(self, name)[some] for name in ("basis", "height")}
        own["unseen"] = tuple(codes[some] for codes in self.unseen)
        return replace(self, **own, rows=self.rows.take(some), common=self.common[:, some])

    @property
    def named(self) -> Rows:
        """The rows, in which −1 marks only those that name no level at all."""
        pairs = zip(self.rows.levels, self.unseen, strict=False)
        levels = tuple(np.where(new < 0, seen, new) for seen, new in pairs)
        return replace(self.rows, levels=levels or self.rows.levels)

    def unseen_marks(self, variances: Floats) -> Any:
        """A sparse matrix on (target, unseen level), with the standard deviation of its effect."""
        marks = [scipy.sparse.csr_array((len(self), 0))]
        for codes, variance in zip(self.unseen, variances, strict=False):
            rows, shape = np.flatnonzero(codes >= 0), (len(self), codes.max(initial=-1) + 1)
            entries = np.full(len(rows), variance**0.5), (rows, codes[rows])
            marks.append(scipy.sparse.csr_array(entries, shape=shape))
        return scipy.sparse.hstack(marks, format="csr")

    def of_share(self) -> "Targets":
        """The same places, for ordinary kriging by `share`."""
        assert self.share is not None
        zeros = 0 * self.height
        basis = zeros[:, None] + self.share.field.to_coefficients
        count = len(self.share.field.rows.by_ground)
        rows = replace(self.rows, levels=ground_levels(count, self.rows.ground))
        if rows.response is not None:
            rows = self.share.field.rows.targets(rows.points, rows.levels, rows.ground)
        return Targets(rows, basis, zeros, self.common[:0])


def ground_levels(count: int, ground: Integers | None) -> tuple[Integers, ...]:
    """The targets' levels in a model whose only random term is the mean of `count` grounds."""
    if ground is None:
        return ()
    return (np.where(ground < count, ground, -1),)
