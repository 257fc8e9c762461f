"""What a user should be told of labels that were fitted together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from geoxr import notices
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.responses import Response
from geoxr.core.inference.sharing import last_structure_gain, signal_gain
from geoxr.core.model.coregionalization import JointCovariance
from geoxr.core.runtime.arrays import Floats
from geoxr.notices import Notice
from geoxr.notices.names import parameter
from geoxr.steps.messages.dependence import cost_of_signal, is_dependent

# The chance that any label is said to be ill served by a model that is true.
_CHANCE = 0.002
# A correlation past this is on its bound, which loadings approach without arriving.
_PERFECT = 0.9995


def with_borrowed_dependence(whole: Fitted, number: int, own: Response) -> Response:
    """A label that shows no dependence alone has it if it clearly follows the others' signal.

    It is given a second chance, so it must gain twice what AIC asks.
    """
    if is_dependent(own) or not own.covariance.partial_sill:
        return own
    gain, cost = signal_gain(whole, number)
    gain = max(own.gain, gain - 2 * cost + cost_of_signal(own.model))
    return replace(own, pool=replace(own.pool, gain=gain))


def whole_warnings(
    whole: Fitted, parts: Sequence[Response], names: Sequence[str], correlations: Floats
) -> Iterator[Notice]:
    """The warnings that are the same for all the labels. `correlations` is (term, label, label)."""
    model, covariance = parts[0].model, whole.covariance
    assert isinstance(covariance, JointCovariance)
    variances = [*model.sum.nuggets, *(each.sill for each in model.sum.signals)]
    present = np.array([[own.covariance[each] > 0 for own in parts] for each in variances])
    for at, own in enumerate(present):
        perfect = (np.abs(np.triu(correlations[at], 1)) > _PERFECT) & np.outer(own, own)
        for a, b in np.argwhere(perfect)[:1]:
            yield notices.caution(
                "correlated.perfect",
                names=[names[a], names[b]],
                part=variances[at].name,
                value=round(correlations[at, a, b]),
                more=int(perfect.sum()) - 1 or None,
            )
    if model.structures == 1 or not present[1:].any():
        return
    each = zip(variances[1:], present[1:], strict=True)
    if gone := [sill.name for sill, own in each if model.estimates(sill) and not own.any()]:
        yield notices.caution("dependence.structure_vanished", names=map(parameter, gone))
    elif not any(each.option == "structures" for each in model.held_values):
        (gain, needed), fewer = last_structure_gain(whole), model.structures - 1
        if gain < needed:
            yield notices.caution("dependence.little_gain", gain=gain, needed=needed, fewer=fewer)


def misfit_warnings(own: Response, alone: Fitted) -> Iterator[Notice]:
    """The warning for a label whose own data reject the covariance that the whole fit gives it."""
    field, model = own.field, own.model
    loss = alone.loglik - Fitted(field, model, alone.solver, own.covariance).loglik
    free = max(int((~model.held).sum()), 1)
    if scipy.special.chdtrc(free, 2 * max(loss, 0.0)) < _CHANCE / own.pool.fields:
        more = model.structures + 1 if model.structures == 1 else None
        yield notices.caution("correlated.misfit", loss=loss, structures=more)
