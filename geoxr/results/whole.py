"""A fit that spans several labels, rebuilt whole, and each label's part of it.

A step that refits or perturbs the fit stays a function of one label's Dataset. It takes a `Part`,
runs its core on `part.whole` inside `part.once`, and keeps `part.own` of the results. A plain fit
is a whole of one part. Nothing here takes the labels to be independent.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import scipy
import xarray as xr

from geoxr.core.estimation import responses
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.pooling import Member, rejoined, spans
from geoxr.core.kriging import Predictor
from geoxr.core.model.rows import Rows
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.threads import blas_for
from geoxr.errors import GeoxrError, refusal
from geoxr.results import record
from geoxr.results.state import State

Value = TypeVar("Value")
_current: ContextVar["Part | None"] = ContextVar("geoxr_part", default=None)


@dataclass(frozen=True, eq=False)
class Part:
    """One label's `state`, and its `rows` and `coefficients` in the `whole` fit of all `states`."""

    state: State
    rows: slice
    coefficients: slice
    whole: Fitted
    states: Sequence[State]
    _known: dict[Hashable, Any]
    # The Dataset of each of `states`, unless this part is `alone`.
    labels: Sequence[xr.Dataset] = ()

    @classmethod
    def of(cls, ds: xr.Dataset, step: str) -> "Part":
        """The part that is `current`, or else the Dataset's fit, which must be whole."""
        return _current.get() or cls.of_all([ds], step)[0]

    @classmethod
    def linked(cls, ds: xr.Dataset, step: str) -> "Part":
        """The part to predict or test with. Only correlated labels tell anything of each other."""
        current = _current.get()
        state = current.state if current else State.of(ds)
        if isinstance(state.fitted, responses.Response):
            return cls.of(ds, step)
        return cls.alone(state)

    @classmethod
    def alone(cls, state: State) -> Self:
        """One label's fit as a whole of its own."""
        field = state.fitted.field
        return cls(state, slice(0, field.n), slice(0, field.p), state.fitted, [state], {})

    @classmethod
    def of_all(cls, labels: Sequence[xr.Dataset], step: str) -> list[Self]:
        """The parts of the fit that these labels, and no others, have together."""
        # Seeded draws follow the fit's own order of the labels. Format version 2 did not keep it.
        records = [record.require(ds, "fit") for ds in labels]
        places = [each.get("place", at) for at, each in enumerate(records)]
        labels = [labels[at] for at in np.argsort(places)]
        states = list(map(State.of, labels))
        fits = [state.fitted for state in states]
        whole = fits[0]
        if isinstance(whole, Member):
            stored, count = [each.get("shared") for each in records], whole.pool.fields
            if sorted(places) != list(range(count)) or stored.count(stored[0]) != count:
                dims = next(filter(None, stored))["dims"]
                if isinstance(whole, responses.Response):
                    raise refusal("correlated.needs_the_others")
                raise refusal("fit.shared_needs_all_labels", step=step, dims=dims)
            if correlated := [each for each in fits if isinstance(each, responses.Response)]:
                samples = [np.flatnonzero(state.sample.used) for state in states]
                whole = responses.rejoined(correlated, samples)
            else:
                whole = rejoined([state.sample.field for state in states], fits)
        known: dict[Hashable, Any] = {}
        own = spans([each.field for each in fits])
        return [
            cls(states[at], own[at][0], own[at][1], whole, states, known, labels) for at in places
        ]

    @property
    def response(self) -> int | None:
        """This label's number among correlated responses, or None if it is not one."""
        return None if self.whole.field.rows.response is None else self.states.index(self.state)

    def all(self) -> list[Self]:
        """Each label's part, in the order of `states`."""
        own = zip(self.states, spans([each.fitted.field for each in self.states]), strict=True)
        return [replace(self, state=state, rows=at[0], coefficients=at[1]) for state, at in own]

    @contextmanager
    def current(self) -> Iterator[None]:
        """Meanwhile, a step gets this part."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def once(self, what: Hashable, make: Callable[[], Value]) -> Value:
        """`make()`, or its refusal, for the first label that asks, and the same for the others."""
        if what not in self._known:
            try:
                with self.blas():
                    self._known[what] = make()
            except (GeoxrError, np.linalg.LinAlgError) as error:
                self._known[what] = error
        if isinstance(self._known[what], Exception):
            raise self._known[what]
        value: Value = self._known[what]
        return value

    def own(self, values: Any, *, rows: int | None = None, parameters: int | None = None) -> Any:
        """This label's share of an array, lazy or not, given its axes of rows and of parameters.

        The axis of `parameters` starts with all the coefficients. Whatever follows them is kept.
        """
        if len(self.states) == 1:
            return values
        if rows is not None:
            values = values[(*[slice(None)] * (rows % values.ndim), self.rows)]
        if parameters is not None:
            kept = np.r_[self.coefficients, self.whole.field.p : values.shape[parameters]]
            values = values[(*[slice(None)] * (parameters % values.ndim), kept)]
        return values

    def design_with(self, matrix: Floats) -> Floats:
        """The whole's design matrix, with another one in place of this label's."""
        blocks = (matrix if own is self.state else own.sample.matrix for own in self.states)
        design: Floats = scipy.linalg.block_diag(*blocks)
        return design

    def widened(self, design: Floats) -> Floats:
        """Rows of this label's design matrix as rows of the whole's."""
        rows = np.zeros((*design.shape[:-1], self.whole.field.p))
        rows[..., self.coefficients] = design
        return rows

    def targets(self, own: Rows) -> Rows:
        """This label's targets as targets of the whole. In a pool, they name no random level."""
        rows = self.whole.field.rows
        if self.response is not None:
            placed = rows.targets(own.points, own.levels, own.ground)
            return placed.of_response(self.response, len(self.states))
        every = rows.column("ground")
        ground = own.column("ground") + every[self.rows].min()
        # A ground that is new to this label must not be taken for the next label's.
        ground[ground > every[self.rows].max()] = every.max() + 1
        return rows.targets(own.points, ground=ground.astype(np.intp))

    def predictor(self, targets: int) -> Predictor:
        """Kriging of a `linked` part, which takes this label's own design and levels."""
        whole = self.once(("predictor", targets), lambda: Predictor.of(self.whole, targets))
        if self.response is None:
            return whole
        return whole.of_response(self.response, len(self.states), self.coefficients)

    def blas(self) -> Any:
        """A context with the BLAS setting that suits the whole."""
        largest = max(state.fitted.field.n for state in self.states)
        largest = largest if self.response is None else self.whole.field.n
        return blas_for(largest, self.whole.solver.neighbors)
