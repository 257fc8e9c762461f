"""What a user should be told about a fit."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from geoxr import notices
from geoxr.core.estimation.sitewise.propagation import LIGHTEST_TAIL, heaviest_tail
from geoxr.core.model.observations.heavy_tails import Noise
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.results.state import State
from geoxr.steps.messages.dependence import dependence_warnings
from geoxr.steps.messages.evidence import wald_warnings
from geoxr.steps.messages.families import family_warnings, suited_family
from geoxr.steps.messages.observed import observed_notes, observed_warnings
from geoxr.steps.messages.rows import sample_warnings
from geoxr.steps.messages.strips import strip_warnings
from geoxr.steps.messages.tails import tail_notes, tail_warnings


def is_vecchia(state: State) -> bool:
    neighbors = state.fitted.solver.neighbors
    return neighbors is not None and neighbors < state.fitted.field.n - 1


def notes(ds: xr.Dataset, state: State, whitened: Floats) -> Iterator[Notice]:
    family, fitted = state.options.family, state.fitted
    if fitted.sites:
        yield notices.note("fit.site_weights")
        tail = Noise(fitted.model.family, 1).tail
        if fitted.nugget_on_bound:
            yield notices.note("fit.no_errors_to_weigh", shape_estimated=fitted.model.free_shape)
        elif fitted.model.free_shape and tail < 20 * LIGHTEST_TAIL:
            yield notices.note("fit.light_tails")
        elif fitted.model.free_shape and tail > 0.999 * heaviest_tail(fitted.model):
            yield notices.note("fit.heaviest_tails")
    elif family in ("t", "slash"):
        free = fitted.model.scale_is_free
        note = notices.note(
            "fit.same_as_gaussian" if free else "fit.scaled_gaussian", family=family
        )
        yield note.with_remedy(notices.remedy("fit.weigh_sites"))
    if fitted.field.observed:
        yield from observed_notes(state)
    elif not suited_family(ds, state):
        # No transform or robust fit mends the tails of counts.
        yield from tail_notes(ds, state, whitened)
    if is_vecchia(state):
        yield notices.note("fit.vecchia", neighbors=fitted.solver.neighbors)


def warnings(ds: xr.Dataset, state: State, stderr: Floats) -> Iterator[Notice]:
    sample, fitted = state.sample, state.fitted
    yield from sample_warnings(ds, sample)
    yield from strip_warnings(ds, sample)
    if not fitted.model.reml:
        yield from wald_warnings(fitted.field)
    yield from family_warnings(ds, state)
    yield from dependence_warnings(ds, state, stderr)
    yield from observed_warnings(state) if fitted.field.observed else tail_warnings(state)
    # A count has noise of its own, and needs no nugget.
    silent = fitted.nugget_on_bound and not state.options.counts
    if silent and (grounds := fitted.model.grounds):
        own = fitted.model.sum
        flags = fitted.on_bound[[own.index[each] for each in own.nuggets]]
        levels = [label for label, flag in zip(grounds, flags, strict=True) if flag]
        yield notices.caution("dependence.no_nugget", levels=levels, name=state.options.within)
    elif silent:
        yield notices.caution("fit.no_nugget")
    if np.isnan(stderr[fitted.free]).any():
        yield notices.caution("fit.not_identified")
    if not fitted.converged:
        yield notices.warning("fit.not_converged")
