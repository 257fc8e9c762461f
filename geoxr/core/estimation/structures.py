"""Where to start for a term that has no ridge along one range, and the simplest form of a sum.

The last spatial term is tried over a grid of its shapes, beside those before it. Adding a
component where the likelihood gains most is the vertex direction method for mixtures (Lindsay
1983). See "Estimation" in `docs/methods.md`.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geoxr.core.estimation import newton
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.estimation.survey import Survey
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.parameters import Parameter
from geoxr.core.model.terms.sum import Signal

# Correlations between plots to try, on fields of up to so many sites: fewer sites give more chance
# peaks, and cheaper trials. The outer ones find an effect of whole rows or columns.
_CORRELATIONS = {
    300: (-0.95, -0.65, -0.3, 0.1, 0.45, 0.7, 0.87, 0.96, 0.995),
    700: (-0.7, -0.25, 0.25, 0.65, 0.88, 0.98),
    math.inf: (-0.4, 0.2, 0.65, 0.92),
}
# A further structure's shares of the signal to try, and its steps in log(range): on a small field,
# and on a large one.
_SHARES, _STEPS = ((0.04, 0.2, 0.55), (0.3,)), (0.6, 1.2)
# Peaks of the grid are climbed if they are this near the best log-likelihood, but no more of them.
_MARGIN, _MOST_CLIMBS = 4.0, (6, 2)
# A term goes if the likelihood loses less than the first number, which is checked by a climb if it
# loses less than the second without one.
_NO_LOSS, _SLIGHT_LOSS = 1e-5, 0.1


def starts(problem: Problem, like: Covariance, *, thorough: bool) -> list[Covariance]:
    """The peaks of a grid over the last structure's shape and share, with the rest as in `like`."""
    size, (*earlier, last) = int(not thorough), like.sum.signals
    axes = [_shapes(problem, like, at, size) for at in range(len(last.reaches))]
    before, survey = sum(like[each.sill] for each in earlier), Survey(problem, like)
    total, found = like.partial_sill or like.nugget, list[tuple[float, int, Covariance]]()
    for share in _SHARES[size] if before else (1.0,):
        sills = {each.sill: like[each.sill] and like[each.sill] / before for each in earlier}
        sills = {each: (1 - share) * total * own for each, own in sills.items()}
        shared = like.changed(sills | {last.sill: share * total})
        shapes = (dict(zip(last.shape, own, strict=False)) for own in itertools.product(*axes))
        trials = list(map(shared.changed, shapes))
        ratio, value = survey.best(trials)
        grid = value.reshape(list(map(len, axes)))
        around = sliding_window_view(np.pad(grid, 1, "edge"), (3,) * grid.ndim)
        peaks = np.flatnonzero(value >= around.reshape(len(value), -1).max(axis=1)).tolist()
        found += [(value[at], at, problem.start(ratio[at], None, trials[at])) for at in peaks]
    found.sort(key=lambda peak: -peak[0])
    # One shape at several shares leads to one maximum, so only its best share is climbed.
    near = dict[int, Covariance]()
    for _, at, start in (peak for peak in found if peak[0] > found[0][0] - _MARGIN):
        near.setdefault(at, start)
    best = list(near.values())[: _MOST_CLIMBS[size]]
    if not thorough:
        return best
    return best + (_split(problem, like) if before else _without_nugget(problem, best[0]))


def simplest(problem: Problem, peak: Point) -> Point:
    """A maximum without the terms that it does as well without, and with the others in order.

    A structure goes if it has vanished, has merged with another, or is only a nugget.
    """
    model, signals = problem.model, peak.covariance.sum.signals
    for signal in reversed(signals) if len(signals) > 1 else ():
        if peak.covariance[signal.sill] and model.estimates(signal.sill):
            peak = _without(problem, peak, signal) or peak
    covariance, changes = peak.covariance, dict[Parameter, float]()
    for _, group in itertools.groupby(signals, lambda each: each.ground):
        own = list(group)
        named = [[each.sill, *each.reaches] for each in own]
        if len(own) > 1 and all(model.estimates(each) for names in named for each in names):
            values = ([covariance[each] for each in names] for names in named)
            ordered = sorted(values, key=lambda each: (not each[0], sum(map(abs, each[1:]))))
            changes |= dict(zip(sum(named, []), sum(ordered, []), strict=True))  # noqa: RUF017
    moved = covariance.changed(changes)
    idle = (each for each, flag in zip(moved.parameters, moved.idle, strict=True) if flag)
    moved = moved.changed({each: math.nan for each in idle if model.estimates(each)})
    return peak if moved == covariance else Point(moved, peak.value, converged=peak.converged)


def _shapes(problem: Problem, like: Covariance, at: int, size: int) -> list[float]:
    """The values to try for one of the last structure's parameters."""
    parameter, model = like.sum.signals[-1].shape[at], problem.model
    if not model.estimates(parameter):
        return [like[parameter]]
    if parameter.scale == "correlation":
        sites = problem.field.n * model.structures**2
        return list(next(own for most, own in _CORRELATIONS.items() if sites <= most))
    low, high = model.limits(parameter, like, problem.field.extent)
    # On a large field, the closest pair of sites says nothing of the usual spacing.
    spacing = problem.field.extent.largest / math.sqrt(problem.field.n) / like.correlation.practical
    low, step = (
        max(low, math.log(spacing) - 3),
        _STEPS[size] / (1 if like.correlation.smooth else 2),
    )
    return list(np.exp(np.linspace(low, high, math.ceil((high - low) / step) + 1)))


def _split(problem: Problem, like: Covariance) -> list[Covariance]:
    """Starts in which a structure gives way to a shorter and a longer one."""
    *earlier, last = like.sum.signals
    found = []
    for each in earlier if like.structures else ():
        reach, half = like[each.shape[0]], like[each.sill] / 2
        ranges = {each.shape[0]: reach / 3, last.shape[0]: 2.5 * reach}
        found.append(problem.placed(like.changed(ranges | {each.sill: half, last.sill: half})))
    return found


def _without_nugget(problem: Problem, like: Covariance) -> list[Covariance]:
    """A start with the nugget in the signal and the same covariance of neighbours, if it is likely.

    Weak correlations between plots mimic a nugget, and that peak is too narrow for the grid.
    """
    (signal, *_), share = like.sum.signals, 1 - like.nugget_share
    if like.structures or share == 1 or not problem.model.estimates(signal.nugget):
        return []
    weaker = {each: share * like[each] for each in signal.reaches}
    variances = {signal.nugget: 0.0, signal.sill: like.nugget + like[signal.sill]}
    start = problem.placed(like.changed(weaker | variances))
    return [start] * (problem.evaluate(start).value > problem.evaluate(like).value - _MARGIN)


def _without(problem: Problem, peak: Point, signal: Signal) -> Point | None:
    """The maximum with a term's variance given to another term on its ground, if it is as high."""
    covariance, model = peak.covariance, problem.model
    others = [each for each in covariance.sum.signals if each.ground == signal.ground]
    heirs = [each.sill for each in others if each != signal and covariance[each.sill]]
    for heir in [None, *filter(model.estimates, [*heirs, signal.nugget])]:
        gain = {heir: covariance[heir] + covariance[signal.sill]} if heir else {}
        trial = problem.evaluate(covariance.changed(gain | {signal.sill: 0.0}))
        if trial.value > peak.value - _SLIGHT_LOSS:
            narrower = replace(problem, model=model.holding({signal.sill: 0.0}))
            if (found := newton.climb(narrower, trial.covariance)).value > peak.value - _NO_LOSS:
                return found
    return None
