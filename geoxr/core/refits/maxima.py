"""From a batch of likelihood surfaces to each refit's global maximum."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from geoxr.core.estimation import likelihood, maximum
from geoxr.core.estimation.coordinates import sill_ceiling
from geoxr.core.estimation.fitted import Fitted
from geoxr.core.estimation.problem import Problem
from geoxr.core.refits import surface
from geoxr.core.refits.spectra import Grid
from geoxr.core.runtime.arrays import Floats

# An interpolated maximum stands if it is this accurate. Others are finished by exact steps.
_ACCURATE = 2e-6
_FINISHED = 1e-4


@dataclass(frozen=True, eq=False)
class Surfaces:
    """The method's log-determinant, δ and γ at a unit partial sill, (range, ratio, ..., refit).

    `independent` holds the same three for a pure nugget of 1.
    """

    logdet: Floats
    delta: Floats
    gamma: Floats
    independent: tuple[Floats, Floats, Floats]
    count: int


def batch_size(fitted: Fitted) -> int:
    """How many surfaces to compute together. It depends on the fit alone."""
    return max(min(128, 1024 // fitted.field.p), 8)


def outcome(fitted: Fitted) -> Floats:
    """A refit as one row: β, the covariance's parameters and the log-likelihood."""
    return np.append(fitted.estimate, fitted.loglik)


def maxima(
    fitted: Fitted,
    grid: Grid,
    surfaces: Surfaces,
    wanted: Iterable[int],
    problem: Callable[[int], Problem],
) -> Floats:
    """The `outcome` of the wanted refits. `problem` gives one whole, if it needs exact steps."""
    model, count, smooth = fitted.model, surfaces.count, fitted.covariance.correlation.smooth
    ratios = grid.ratio(np.arange(len(grid.log_shifts)))[:, None]
    delta = np.maximum(surfaces.delta, 1e-300)
    ceiling = sill_ceiling(model, surfaces.independent[1] / fitted.field.n)
    values = likelihood.profile(model, count, surfaces.logdet, delta, ratios, ceiling)[0]
    widths = (14 if smooth else 4, 14)
    peaks = surface.peaks(values, widths, 0.3)

    at = surface.Interpolator(values.shape, widths, peaks.surface, peaks.place)
    log_range, ratio = grid.log_range(peaks.place[:, 0]), grid.ratio(peaks.place[:, 1])
    ceiling = np.broadcast_to(ceiling, values.shape[2:])[peaks.surface]
    sill = likelihood.profile(model, count, 0.0, np.exp(at(np.log(delta))), ratio, ceiling)[1]
    covariance = np.broadcast_arrays(ratio * sill, sill, np.exp(log_range))
    rows = _rows(fitted, at(surfaces.gamma), covariance, peaks.value)
    floor, plain = _independent(fitted, surfaces)
    # The ratios end short of their limits, but for a nugget that may be zero.
    open_ends = [len(ratios) - 1, *([] if grid.offset else [0])] if len(ratios) > 1 else []
    sure = (peaks.error < _ACCURATE) & ~np.isin(peaks.place[:, 1], open_ends)
    sure &= smooth or len(grid.log_ranges) == 1
    slack = np.minimum(10 * peaks.error, 1.0) + (0.0 if smooth else 0.05)

    results = []
    for refit in wanted:
        own = np.flatnonzero(peaks.surface == refit)
        best = own[peaks.value[own].argmax()]
        rivals = own[peaks.value[own] + slack[own] >= peaks.value[best] - slack[best]]
        if peaks.value[best] + slack[best] <= floor[refit] + maximum.NO_GAIN:
            results.append(plain[refit])
        elif sure[rivals].all():
            gains = peaks.value[best] > floor[refit] + maximum.NO_GAIN
            results.append(rows[best] if gains else plain[refit])
        else:
            results.append(_finished(problem(refit), ratio[rivals], log_range[rivals]))
    return np.array(results)


def _finished(problem: Problem, ratios: Floats, log_ranges: Floats) -> Floats:
    problem = replace(problem, model=replace(problem.model, em=False), tolerance=_FINISHED)
    starts = list(map(problem.start, ratios.tolist(), log_ranges.tolist()))
    return outcome(Fitted.at(problem, maximum.maximize(problem, starts)))


def _independent(fitted: Fitted, surfaces: Surfaces) -> tuple[Floats, Floats]:
    """Each refit's best log-likelihood as a pure nugget, and that outcome."""
    logdet, delta, gamma = surfaces.independent
    value, nugget = likelihood.independent(fitted.model, surfaces.count, logdet, delta)
    return value, _rows(fitted, gamma.T, np.broadcast_arrays(nugget, 0 * delta, math.nan), value)


def _rows(fitted: Fitted, gamma: Floats, basic: Iterable[Floats], value: Floats) -> Floats:
    """Outcomes from the basic parameters. Any others are held."""
    rows, held = np.tile(fitted.covariance.values, (len(value), 1)), fitted.model.held
    for at, column in enumerate(basic):
        rows[:, at] = rows[:, at] if held[at] else column
    return np.column_stack([fitted.field.coefficients(gamma), rows, value + fitted.constant])
