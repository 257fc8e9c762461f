"""What the solvers need of a term of the covariance. See "Terms" in `docs/methods.md`."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from geoxr.core.model.parameters import Parameter, Values
from geoxr.core.model.rows import Pairs, Rows
from geoxr.core.runtime.arrays import Floats


class Term(ABC):
    """A `variance` times a matrix that depends on the `shape` parameters.

    A term that is `mapped` is part of the signal, and any other is noise. Its `form` lets a solver
    save work: the matrix is diagonal, marks the levels of a factor, or is full. Terms of levels
    reach across pieces of ground, and the others stay within each.
    """

    mapped: ClassVar[bool] = True
    form: ClassVar[Literal["diagonal", "levels", "full"]] = "full"

    @property
    @abstractmethod
    def variance(self) -> Parameter | None:
        """None for a term whose size is known, or is among its shape."""

    @property
    def shape(self) -> tuple[Parameter, ...]:
        return ()

    @abstractmethod
    def unit(self, values: Values, pairs: Pairs) -> Floats:
        """The covariance of each pair at a variance of 1."""

    def slopes(self, values: Values, pairs: Pairs, unit: Floats) -> list[Floats]:
        """The derivative of `unit` in each of `shape`, and then its second one in the first."""
        return []

    def is_defined_at(self, values: Values, rows: Rows) -> bool:
        """Whether the term has a meaning at all these targets."""
        return True
