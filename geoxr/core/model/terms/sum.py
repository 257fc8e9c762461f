"""A sum of terms, and the list of parameters that the rest of geoxr works from."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geoxr.core.model.parameters import NUGGET, OPTIONAL, PASS_VARIANCE, Parameter
from geoxr.core.model.terms.term import Term
from geoxr.core.runtime.arrays import Flags, Integers
from geoxr.core.runtime.lazy import lazy


class Signal(NamedTuple):
    """The parameters of one spatial term on one ground, and that ground's nugget."""

    ground: int
    sill: Parameter
    shape: tuple[Parameter, ...]
    nugget: Parameter

    @property
    def reaches(self) -> list[Parameter]:
        """The parameters of `shape` that say how far it reaches: a range, or two correlations."""
        return [each for each in self.shape if each.base not in OPTIONAL]


@dataclass(frozen=True)
class Sum:
    """With labels in `grounds`, each has its own parameters for the terms that stay within one.

    Without them, any grounds that the rows have share one set. `extras` are parameters of the
    model that no term has.
    """

    terms: tuple[Term, ...]
    grounds: tuple[str, ...] = ()
    extras: tuple[Parameter, ...] = ()

    @lazy
    def local(self) -> list[Term]:
        """The terms that stay within a ground."""
        return [term for term in self.terms if term.form != "levels"]

    @lazy
    def spatial(self) -> list[Term]:
        """Those of them that are on the map."""
        return [term for term in self.local if term.mapped]

    @lazy
    def random(self) -> list[Parameter]:
        """The variances of the terms of levels."""
        return [term.variance for term in self.terms if term.form == "levels" and term.variance]

    @lazy
    def parameters(self) -> tuple[Parameter, ...]:
        """Each ground's, then the extras, and last the variances of the levels."""
        own = [each.on(label) for label in self.grounds for each in self._local] or self._local
        return (*own, *self.extras, *self.random)

    @lazy
    def index(self) -> dict[Parameter, int]:
        return {parameter: at for at, parameter in enumerate(self.parameters)}

    @lazy
    def is_variance(self) -> Flags:
        return np.array([parameter.scale == "variance" for parameter in self.parameters])

    @lazy
    def is_homogeneous(self) -> bool:
        """Whether a factor on all the variances is a factor on Σ."""
        return all(term.variance for term in self.terms)

    @lazy
    def plain(self) -> Self:
        """The same terms with one set of parameters."""
        return replace(self, grounds=()) if self.grounds else self

    def places(self, ground: int) -> Integers:
        """Where the parameters of `plain` are, for one ground.

        A pool of fields that have the same grounds numbers them on, field after field.
        """
        count, size = len(self.grounds) or 1, len(self._local)
        common = np.arange(count * size, len(self.parameters))
        return np.append(np.arange(size) + ground % count * size, common)

    @lazy
    def signals(self) -> list[Signal]:
        found = []
        for ground in range(len(self.grounds) or 1):
            named = self._named(ground)
            for term in self.spatial:
                if term.variance is not None:
                    shape = tuple(named[each] for each in term.shape)
                    found.append(Signal(ground, named[term.variance], shape, named[NUGGET]))
        return found

    @lazy
    def nuggets(self) -> list[Parameter]:
        return [each for each in self.parameters if each.base == NUGGET]

    @lazy
    def pass_variances(self) -> list[Parameter]:
        """Each ground's, or none if the model has no passes."""
        return [each for each in self.parameters if each.base == PASS_VARIANCE]

    @lazy
    def shapes(self) -> dict[Parameter, list[Parameter]]:
        """For each variance of a term that has a shape, the parameters of that shape."""
        found = {}
        for ground in range(len(self.grounds) or 1):
            named = self._named(ground)
            for term in self.local:
                if term.variance is not None and term.shape:
                    found[named[term.variance]] = [named[each] for each in term.shape]
        return found

    def _named(self, ground: int) -> dict[Parameter, Parameter]:
        own = (self.parameters[at] for at in self.places(ground))
        return dict(zip(self.plain.parameters, own, strict=True))

    @lazy
    def _local(self) -> list[Parameter]:
        own = (each for term in self.local for each in (term.variance, *term.shape) if each)
        return sorted(dict.fromkeys(own), key=lambda each: each in OPTIONAL)
