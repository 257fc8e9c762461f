"""Rows of observations, whether samples or targets, and pairs of them.

A term of the covariance sees the data through these alone. See "Terms" in `docs/methods.md`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from geoxr.core.model.lattice import Lattice
from geoxr.core.runtime.arrays import Flags, Floats, Integers
from geoxr.core.runtime.lazy import lazy

_BY_ROW = (
    "points",
    "ground",
    "cells",
    "spread",
    "known",
    "measured",
    "response",
    "sample",
    "passes",
    "working",
)
_USUAL = {"ground": 0, "known": 0.0, "working": 0.0, "response": 0, "sample": -1, "passes": -1}
# The level of a row that a random term does not concern, since it is of another response.
NO_TERM = -2


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's place, and whatever else of it the covariance depends on.

    `levels` has each random term's level, or −1 at a target that names none. `ground` numbers the
    pieces of ground, whose noise and signals are independent wherever they lie. `cells` are the
    places in steps of each ground's lattice. A row's noise is `spread` times the nugget, plus the
    `known` variance of its `measured` value. Where responses are fitted together, each row has its
    `response`, and those of one `sample` have correlated noise. So have the readings of one of the
    `passes`, which a target is in none of. A row that stands for a count or a limit has the
    `working` variance of its pseudo-observation too.
    """

    points: Floats
    levels: tuple[Integers, ...] = ()
    ground: Integers | None = None
    cells: Floats | None = None
    spread: Floats | None = None
    known: Floats | None = None
    measured: Floats | None = None
    response: Integers | None = None
    sample: Integers | None = None
    passes: Integers | None = None
    working: Floats | None = None
    lattices: tuple[Lattice, ...] = ()
    # The distance along x by which `places` sets one ground apart from the next.
    stride: float = 0.0

    def __len__(self) -> int:
        return len(self.points)

    def on_grounds(self, ground: Integers) -> Self:
        """The same rows on separate pieces of ground."""
        return replace(self, ground=ground, stride=100 * float(np.ptp(self.points, axis=0).max()))

    def on_lattices(self, lattices: tuple[Lattice, ...]) -> Self:
        """The same rows with their cells, from a lattice for each ground."""
        cells = np.empty(self.points.shape) if lattices else None
        for ground, own in self.by_ground.items() if cells is not None else ():
            cells[own] = lattices[ground].cells(self.points[own])  # type: ignore[index]
        return replace(self, cells=cells, lattices=lattices)

    def weighted(self, weights: Floats | None) -> Self:
        """The same rows with the nugget divided by these weights."""
        return self if weights is None else replace(self, spread=1 / weights)

    def targets(
        self, points: Floats, levels: tuple[Integers, ...] = (), ground: Integers | None = None
    ) -> "Rows":
        """Rows for the signal at other places of the same field, each on a `ground` if it has any.

        A ground that has no sites is independent of them all, and has the first one's lattice.
        """
        assert self.ground is None or ground is not None
        levels = levels or (np.full(len(points), -1),) * len(self.levels)
        ground = None if self.ground is None else ground
        rows = Rows(points, levels, ground, spread=np.zeros(len(points)), stride=self.stride)
        new = max(rows.by_ground, default=0) + 1 - len(self.lattices)
        return rows.on_lattices(self.lattices + self.lattices[:1] * new)

    def take(self, rows: Integers | Flags | slice) -> Self:
        own: dict[str, Any] = {name: getattr(self, name) for name in _BY_ROW}
        own = {name: values[rows] for name, values in own.items() if values is not None}
        return replace(self, levels=tuple(codes[rows] for codes in self.levels), **own)

    def renumbered(self) -> Self:
        """The same rows with only the levels that they have, numbered from 0."""
        own = (np.searchsorted(np.unique(codes[codes >= 0]), codes) for codes in self.levels)
        pairs = zip(self.levels, own, strict=True)
        return replace(self, levels=tuple(np.where(old < 0, old, new) for old, new in pairs))

    def of_response(self, response: int, count: int) -> Self:
        """Targets of one response's own fit, as rows of a fit of `count` responses together."""
        absent = np.full(len(self), NO_TERM)
        levels = (own if at == response else absent for at in range(count) for own in self.levels)
        return replace(self, levels=tuple(levels), response=np.full(len(self), response))

    def followed_by(self, *others: "Rows") -> Self:
        """These rows and then the others, with the levels and the grounds as they are numbered."""
        parts: list[Rows] = [self, *others]
        own: dict[str, Any] = {}
        for name in _BY_ROW:
            if any(getattr(part, name) is not None for part in parts):
                own[name] = np.concatenate([part.column(name) for part in parts])
        # A solver of the spatial terms alone keeps its rows without their levels.
        levels = zip(*(part.levels for part in parts), strict=False)
        return replace(self, levels=tuple(map(np.concatenate, levels)), **own)

    def column(self, name: str) -> Floats:
        """One of the arrays by row, or where it is absent the value that changes nothing."""
        values: Floats | None = getattr(self, name)
        return np.full(len(self), _USUAL.get(name, 1.0)) if values is None else values

    @lazy
    def by_ground(self) -> dict[int, Integers | slice]:
        """The rows of each ground that has any."""
        if self.ground is None:
            return {0: slice(None)}
        order = np.argsort(self.ground, kind="stable")
        grounds, starts = np.unique(self.ground[order], return_index=True)
        return dict(zip(grounds.tolist(), np.split(order, starts[1:]), strict=False))

    def alone(self, ground: int) -> Self:
        """One ground's rows, as a field of their own."""
        if self.ground is None:
            return self
        own = self.take(self.by_ground[ground])
        return replace(own, ground=None, lattices=self.lattices[ground : ground + 1], stride=0.0)

    @lazy
    def places(self) -> Floats:
        """The points with the grounds far apart, for a search of neighbours."""
        if self.ground is None:
            return self.points
        places: Floats = self.points + np.outer(self.ground, [self.stride, 0.0])
        return places


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row `first` of `a` with row `second` of `b`, on one ground. The indices broadcast.

    Any shape will do, so one function of a term fills a triangle of Σ, the covariances of targets
    with sites, and the small matrices of Vecchia's approximation.
    """

    a: Rows
    b: Rows
    first: Integers
    second: Integers

    @classmethod
    def between(cls, a: Rows, b: Rows) -> Self:
        """Each of `a` with each of `b`, as a matrix."""
        return cls(a, b, np.arange(len(a))[:, None], np.arange(len(b))[None])

    @classmethod
    def own(cls, rows: Rows) -> Self:
        """Each row with itself."""
        return cls(rows, rows, np.arange(len(rows)), np.arange(len(rows)))

    @lazy
    def same_row(self) -> Flags:
        same: Flags = (self.first == self.second) & (self.a is self.b)
        return same

    @lazy
    def lags(self) -> list[Floats]:
        """The differences in x and in y."""
        return self._differences(self.a.points, self.b.points)

    @lazy
    def distances(self) -> Floats:
        east, north = self._differences(self.a.points, self.b.points)
        distances: Floats = np.sqrt(east * east + north * north)
        return distances

    @lazy
    def steps(self) -> list[Floats]:
        """How many columns and how many rows of the lattice lie between the two."""
        assert self.a.cells is not None
        assert self.b.cells is not None
        return [np.abs(each) for each in self._differences(self.a.cells, self.b.cells)]

    @lazy
    def same_sample(self) -> Flags:
        own = self.a.column("sample")[self.first]
        same: Flags = (own == self.b.column("sample")[self.second]) & (own >= 0) | self.same_row
        return same

    @lazy
    def same_pass(self) -> Flags:
        own = self.a.column("passes").take(self.first)
        same: Flags = (own == self.b.column("passes").take(self.second)) & (own >= 0)
        return same

    def responses(self, count: int) -> Integers:
        """Each pair's place in a flattened matrix over `count` responses."""
        if "responses" not in self._kept:
            first, second = self.a.column("response"), self.b.column("response")
            self._kept["responses"] = (first * count).take(self.first) + second.take(self.second)
        return self._kept["responses"]

    @lazy
    def _kept(self) -> dict[str, Integers]:
        return {}

    def same_level(self, term: int) -> Flags:
        own = self.a.levels[term][self.first]
        same: Flags = (own == self.b.levels[term][self.second]) & (own >= 0)
        return same

    def _differences(self, a: Floats, b: Floats) -> list[Floats]:
        return [a[:, axis].take(self.first) - b[:, axis].take(self.second) for axis in (0, 1)]
