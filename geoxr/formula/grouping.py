"""The levels of a random term, such as ``(1 | rep:block)``, or of the pieces of ground."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from geoxr import limits
from geoxr.core.runtime.arrays import Integers
from geoxr.errors import refusal
from geoxr.formula.design import level_names
from geoxr.formula.parser import RandomTerm


@dataclass(frozen=True, eq=False)
class Grouping:
    """`levels` has each combination of the term's columns that a fitted site has, in order."""

    term: RandomTerm
    levels: pd.MultiIndex

    @classmethod
    def of(cls, term: RandomTerm, data: Mapping[str, Any]) -> Self:
        frame = pd.DataFrame({name: data[name] for name in term.columns})
        return cls(term, _combinations(term, frame.drop_duplicates().sort_values([*term.columns])))

    @classmethod
    def random(cls, term: RandomTerm, data: Mapping[str, Any]) -> Self:
        """The levels of a term whose variance can be estimated."""
        self = cls.of(term, data)
        n, count = len(data[term.columns[0]]), len(self.levels)
        if count == 1:
            raise refusal("term.one_random_level", term=term.label)
        if count == n:
            raise refusal("term.one_site_per_level", term=term.label)
        if count > limits.RANDOM_LEVELS or n * count > limits.DESIGN_CELLS:
            raise refusal(
                "term.too_many_random_levels",
                term=term.label,
                levels=count,
                sites=n,
                most_levels=limits.RANDOM_LEVELS,
                most_cells=limits.DESIGN_CELLS,
            )
        return self

    @property
    def names(self) -> list[str]:
        return [":".join(level) for level in self.levels]

    @property
    def labels(self) -> list[str]:
        return [f"{self.term.label}[{name}]" for name in self.names]

    def codes(self, data: Mapping[str, Any], rows: int) -> Integers:
        """Each row's position among the levels, or −1 if it names none of them."""
        if not all(name in data for name in self.term.columns):
            return np.full(rows, -1)
        codes: Integers = self.levels.get_indexer(_combinations(self.term, data))
        return codes

    def unseen(self, data: Mapping[str, Any], codes: Integers) -> Integers:
        """Numbers for the levels that rows with these `codes` name and no site has, or else −1."""
        found, new = np.full(len(codes), -1), codes < 0
        for name in self.term.columns:
            new &= name in data and pd.notna(np.asarray(data[name]))
        if new.any():
            own = {name: np.asarray(data[name])[new] for name in self.term.columns}
            found[new] = _combinations(self.term, own).factorize()[0]
        return found


def _combinations(term: RandomTerm, data: Any) -> pd.MultiIndex:
    columns = []
    for name in term.columns:
        codes, distinct = pd.factorize(np.asarray(data[name]), use_na_sentinel=False)
        columns.append(np.array(level_names(distinct), dtype=object)[codes])
    return pd.MultiIndex.from_arrays(columns)
