"""The maximum of a latent field's likelihood.

The fit with no signal comes first. Its pseudo-observations are searched as Gaussian data are, and
the true likelihood is climbed from their peak. See "Counts and limits" in `docs/methods.md`.
"""

import math
from dataclasses import replace

import numpy as np

from geoxr.core.estimation import maximum, newton, structures
from geoxr.core.estimation.latent.propagation import LatentProblem
from geoxr.core.estimation.problem import Point, Problem, highest
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import DISPERSION, NUGGET, PASS_RANGE, PASS_VARIANCE
from geoxr.core.model.specification import Model
from geoxr.core.solvers.choice import solver_without_signal
from geoxr.errors import refusal

# A gain below this is within the error at which a climb stops, so the simpler model is kept.
_NO_GAIN = 2e-3
# A signal that gains less than this has rival peaks, which are worth a climb each.
_FAINT = 5.0
# The working model only gives a start, so its search may leave this much to gain.
_NEAR_ENOUGH = 0.3
# A start's variance on the link's scale is at least this: a quarter either way for a count.
_FIRST_SHARE = 0.05
_FIRST_DISPERSION, _NEARLY_POISSON = 2.0, 20.0
# With the other parameters held, a partial sill this many standard errors from 0 is no chance peak.
_CLEAR = 3.0


def peak_of(problem: Problem, start: Covariance | None = None) -> Point:
    """The maximum above `start`, or else the global one, however the rows were observed."""
    if not isinstance(problem, LatentProblem):
        return maximum.maximize(problem, [start] if start else None)
    field, model = problem.field, problem.model
    if start is not None and start.partial_sill and not model.forbids_signal:
        best = newton.climb(problem, start)
        floor = Point(start) if _is_clear(best) else floor_of(problem, start)
    else:
        best = floor = _flat(problem, start)
        if not model.forbids_signal:
            matched = floor.working.field if floor.working else field
            best = highest(_peaks(replace(problem, field=matched), floor))
    if best.value < floor.value + _NO_GAIN and not _requires_signal(field, model):
        best = floor
    if best.working is None:
        raise refusal("fit.no_factor")
    return _simplest(replace(problem, field=best.working.field), best)


def floor_of(problem: Problem, start: Covariance | None = None) -> Point:
    """The best fit with no spatial term. It is −∞ if fixed values rule that out."""
    if not isinstance(problem, LatentProblem):
        return maximum.without_signal(problem)
    if _requires_signal(problem.field, problem.model):
        return Point(problem.model.covariance({}))
    return _flat(problem, start)


def _is_clear(peak: Point) -> bool:
    """Whether a partial sill is so many standard errors from 0 that no signal cannot do better."""
    if peak.jet is None:
        return False
    places = [peak.covariance.sum.index[each.sill] for each in peak.covariance.sum.signals]
    errors = peak.covariance.values[places] * np.sqrt(np.abs(peak.jet.traces[places, places]) / 2)
    return bool(errors.max() > _CLEAR)


def _requires_signal(field: Field, model: Model) -> bool:
    """Whether held values rule out a fit with no spatial term. An exact row needs some noise."""
    assert field.observed is not None
    exact = field.observed.exact & (field.rows.column("known") == 0)
    return replace(model, known_error=not exact.any()).requires_signal


def _flat(problem: LatentProblem, start: Covariance | None) -> Point:
    """The best fit with no spatial term, whatever the model holds that term at."""
    field, model = problem.field, problem.model
    assert field.observed is not None
    field = field.with_working(*field.observed.first_guess())
    flat, size = model.without_signal(), _first_variance(field)
    if _requires_signal(field, flat):
        # Exact rows need some noise. This fit then only serves to start the others.
        flat = flat.holding(dict.fromkeys(flat.sum.nuggets, size))
    values = {NUGGET: size, DISPERSION: _FIRST_DISPERSION} | dict.fromkeys(flat.sum.random, size)
    if start is not None:
        values |= {each: max(start[each], size / 10) for each in flat.sum.random}
    values |= {PASS_VARIANCE: size, PASS_RANGE: field.extent.largest / 20}
    solver = solver_without_signal(field.rows, problem.solver)
    peak = newton.climb(
        replace(problem, field=field, model=flat, solver=solver), flat.covariance(values)
    )
    flags = zip(model.parameters, peak.covariance.idle, strict=True)
    idle = {each: math.nan for each, flag in flags if flag and model.estimates(each)}
    return replace(peak, covariance=peak.covariance.changed(idle), jet=None, factor=None)


def _first_variance(field: Field) -> float:
    """A variance to start a term at, from a field with its first guesses."""
    assert field.observed is not None
    if field.observed.exact.any():
        return field.variance / 2
    return max((field.variance - field.rows.column("working").mean()) / 2, _FIRST_SHARE)


def _peaks(problem: LatentProblem, floor: Point) -> list[Point]:
    field, model = problem.field, problem.model
    like = _with_signal(problem, floor.covariance, 0.1)
    gaussian = model.holding({each: like[each] for each in model.sum.extras})
    solver = problem.solver.with_working(field.rows.column("working"))
    working = Problem(_without_outliers(field), gaussian, solver, tolerance=_NEAR_ENOUGH)
    found = maximum.maximize(working).covariance
    peaks = [newton.climb(problem, found)] if found.partial_sill else []
    if field.n > maximum.THOROUGH_SITES and peaks:
        return peaks
    if not peaks or peaks[0].value < floor.value + _FAINT or DISPERSION in model.others:
        # Start at about the sites' spacing, and at a third of the field.
        for share in (1.3 / math.sqrt(field.n), 1 / 3)[field.n > maximum.THOROUGH_SITES :]:
            peaks.append(newton.climb(problem, _with_signal(problem, floor.covariance, share)))
    return peaks


def _without_outliers(field: Field) -> Field:
    """The field for a Gaussian search, which takes its first variances from `Field.variance`.

    A row that says almost nothing has a far-off pseudo-observation, which would set that.
    """
    own, variance = replace(field, observed=None), field.rows.column("working")
    weights = 1 / (variance + np.median(variance[variance > 0])) if variance.any() else None
    vars(own)["variance"] = float(np.average(field.response**2, weights=weights))
    return own


def _with_signal(problem: Problem, flat: Covariance, share: float) -> Covariance:
    """A fit with no signal, with half its noise given to one that reaches this share of the way."""
    model, field = problem.model, problem.field
    assert field.observed is not None
    size = max(flat.nugget, _first_variance(field.with_working(*field.observed.first_guess())))
    values = {each: flat[each] for each in model.parameters}
    values |= {each: flat[each] / 2 for each in model.sum.nuggets}
    like = model.covariance(values)
    for number, signal in enumerate(model.sum.signals):
        values[signal.sill] = size / model.structures
        for each in signal.reaches:
            reach = share * field.extent.largest * 4 ** (number % model.structures)
            is_range = each.scale == "range"
            values[each] = (
                reach / like.correlation.practical if is_range else 1 - 0.1 / max(share, 0.15)
            )
    return problem.placed(model.covariance(values))


def _simplest(problem: LatentProblem, best: Point) -> Point:
    """The peak with its structures in order, and with a dispersion that adds nothing at its bound.

    The likelihood flattens toward that bound, so a climb stops short of it.
    """
    model = problem.model
    if model.estimates(DISPERSION) and best.covariance[DISPERSION] > _NEARLY_POISSON:
        poisson = problem.evaluate(best.covariance.changed({DISPERSION: DISPERSION.high}))
        if poisson.value > best.value - _NO_GAIN:
            best = replace(poisson, converged=best.converged)
    if best.covariance.partial_sill and (simpler := structures.simplest(problem, best)) is not best:
        best = replace(problem.evaluate(simpler.covariance), converged=best.converged)
    return best
