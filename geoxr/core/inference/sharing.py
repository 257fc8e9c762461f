"""What a fit of correlated responses loses without a structure, or without one's signal.

Each is a short climb from the fit's own estimate. See "Correlated responses" in `docs/methods.md`.
"""

from dataclasses import replace

from geoxr.core.estimation import newton
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.latent.propagation import problem_of
from geoxr.core.model.coregionalization import JointCovariance, JointModel
from geoxr.core.model.parameters import Parameter

# These gains only decide a warning, so a climb ends once a step promises less than this.
_ROUGH = 0.1


def signal_gain(whole: Fitted, response: int) -> tuple[float, int]:
    """The lead over the fit in which one response has no signal, and its cost in parameters."""
    model, covariance = _joint(whole)
    (noise, *signals), moved = covariance.terms, covariance.matrices[0].copy()
    moved[response, response] = covariance.matrices[:, response, response].sum()
    held = {
        each: 0.0
        for term in signals
        for each, row in zip(term.loadings, term.cells[0], strict=True)
        if row == response
    }
    values = dict(covariance.by_parameter) | noise.near(moved)
    for term, matrix in zip(signals, covariance.matrices[1:], strict=True):
        rest = matrix.copy()
        rest[response] = rest[:, response] = 0.0
        values |= term.near(rest) if rest.any() else {}
    cost = len(signals) * min(model.rank + 1, len(model.scales))
    return _lead(whole, model.holding(held), values), cost


def last_structure_gain(whole: Fitted) -> tuple[float, int]:
    """The lead over the fit whose last two structures are one, and the parameters that it costs."""
    model, covariance = _joint(whole)
    fewer, (*_, kept, gone) = replace(model, structures=model.structures - 1), covariance.terms
    values = dict(covariance.by_parameter) | kept.near(covariance.matrices[-2:].sum(axis=0))
    sizes = (covariance.matrices[-2:].diagonal(axis1=1, axis2=2) / model.scales / model.scales).sum(
        1
    )
    share = float(sizes[1] / (sizes.sum() or 1.0))
    for own, other in zip(kept.plain.shape, gone.plain.shape, strict=True):
        values[own] = own.moved(
            values[own], share * (own.place(values[other]) - own.place(values[own]))
        )
    return _lead(whole, fewer, values), int((~model.held).sum() - (~fewer.held).sum())


def _joint(whole: Fitted) -> tuple[JointModel, JointCovariance]:
    assert isinstance(whole.model, JointModel)
    assert isinstance(whole.covariance, JointCovariance)
    return whole.model, whole.covariance


def _lead(whole: Fitted, model: JointModel, start: dict[Parameter, float]) -> float:
    problem = replace(problem_of(whole.field, model, whole.solver), tolerance=_ROUGH)
    peak = newton.climb(problem, model.covariance(start))
    return max(whole.loglik - whole.constant - peak.value, 0.0)
