"""The maximum of the likelihood of several correlated responses.

The responses' own fits say where the spatial terms' shapes may lie, and their residuals how the
responses go together. See "Correlated responses" in `docs/methods.md`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from geoxr.core.estimation import newton
from geoxr.core.estimation.problem import Point, Problem, highest
from geoxr.core.model.coregionalization import JointCovariance, JointModel
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import NUGGET, SILL, Parameter
from geoxr.core.runtime.arrays import Floats

# Up to this many responses, each matrix has full rank. More would have more parameters than their
# data can place.
FULL_RANK = 4
# Up to this many rows, rival starts are climbed as well as the best one.
_THOROUGH_ROWS = 1200
# Climbs that only choose among starts stop when a step promises less than this.
_ROUGH = 0.05
# Those that choose the rank stop at this share of what BIC asks of the next one.
_OF_PENALTY = 0.01
# With many responses, Vecchia's last climb stops at this much for each parameter. The estimates are
# then within about a hundredth of their standard errors.
_OF_EACH = 1e-4
# With many responses, so many steps correct the curvature, since each tells of one direction.
_MEMORY = 10
# A rough maximum that is this near the best is finished too.
_MARGIN = 0.5
# No start gives a term less than this share of a response's variance, or a stronger correlation.
_LEAST_SHARE, _STRONGEST = 0.05, 0.95


def search(problem: Problem, alone: Sequence[Covariance]) -> tuple[JointModel, Point]:
    """The global maximum, from the responses' own fits with one structure, and its model.

    With many responses, that has the rank that BIC prefers.
    """
    model, count = problem.model, len(alone)
    assert isinstance(model, JointModel)
    together = _correlations(problem.field, count)

    def at(rank: int, structures: int = 1) -> Problem:
        own = replace(model, rank=rank, structures=structures)
        tolerance, memory = problem.tolerance, _MEMORY if count > FULL_RANK else 1
        if tolerance is None and problem.solver.neighbors and count > FULL_RANK:
            tolerance = _OF_EACH * len(own.parameters)
        return replace(problem, model=own, tolerance=tolerance, memory=memory)

    own, price = at(model.rank or (count if count <= FULL_RANK else 1)), math.log(problem.field.n)
    rough = _OF_PENALTY * count * price if _model(own).rank < count and not model.rank else _ROUGH
    starts = _starts(own, alone, together)
    # With nothing to choose, the last climb does it all.
    settled = len(starts) == 1 and (model.rank or count <= FULL_RANK)
    best = Point(starts[0]) if settled else _best_of(own, starts, rough)
    while not model.rank and (rank := _model(own).rank) < count:
        # Where low rank and a diagonal have as many parameters as a full matrix, that is next.
        wider = at(rank + 1 if (count - rank - 1) * (count - rank) > 2 * count else count)
        rival = _best_of(wider, [_blended(wider, best.covariance, together)], rough)
        added = own.model.held.sum() - wider.model.held.sum()
        added += len(wider.model.parameters) - len(own.model.parameters)
        if 2 * (rival.value - best.value) < added * price:
            break
        own, best = wider, rival
    for structures in range(2, model.structures + 1):
        best, own = newton.climb(own, best.covariance), at(_model(own).rank, structures)
        starts = _nested(own, best.covariance)
        found = _best_of(own, starts[1:], _ROUGH, finish=True)
        best = found if found.value > best.value else own.evaluate(starts[0])
    best = newton.climb(own, _in_order(own, best.covariance))
    return _model(own), best


def _model(problem: Problem) -> JointModel:
    assert isinstance(problem.model, JointModel)
    return problem.model


def _best_of(
    problem: Problem, starts: list[Covariance], rough: float, *, finish: bool = False
) -> Point:
    if len(starts) > 1:
        starts = sorted(starts, key=lambda start: -problem.evaluate(start).value)
    starts = starts if problem.field.n <= _THOROUGH_ROWS else starts[:1]
    peaks = [newton.climb(replace(problem, tolerance=rough), start) for start in starts]
    top = highest(peaks)
    if not finish:
        return top
    rivals = [each for each in peaks if _ROUGH < top.value - each.value < _MARGIN]
    return highest([newton.climb(problem, each.covariance) for each in (top, *rivals)])


def _with_matrices(
    problem: Problem, matrices: Sequence[Floats], values: dict[Parameter, float]
) -> Covariance:
    model, values = _model(problem), dict(values)
    for term, matrix in zip(model.covariance({}).terms, matrices, strict=True):
        values |= term.near(matrix)
    found = model.covariance(values)
    ranges = (each for each in found.parameters if each.scale == "range")
    limits = {each: np.exp(model.limits(each, found, problem.field.extent)) for each in ranges}
    return found.changed({each: np.clip(found[each], *ends) for each, ends in limits.items()})


def _starts(problem: Problem, alone: Sequence[Covariance], together: Floats) -> list[Covariance]:
    """Each response's own variances, with the usual shape, and the shortest and the longest."""
    model = _model(problem)
    sizes = np.array([[own[NUGGET], own[SILL]] for own in alone]).T
    sizes = np.maximum(sizes, _LEAST_SHARE * np.square(model.scales))
    matrices = [
        np.sqrt(np.outer(*[size] * 2)) * own for size, own in zip(sizes, together, strict=True)
    ]
    random = {e.on(str(at)): own[e] for at, own in enumerate(alone) for e in own.sum.random}
    shaped = sorted((own for own in alone if own.partial_sill), key=_reach)
    shapes = [{key: own[key] for key in own.parameters if key.shapes} for own in shaped]
    if not shapes:
        plain, extent = model.plain.covariance({}), problem.field.extent
        reaches = plain.sum.signals[0].reaches
        shapes = [
            {e: e.value(float(np.mean(model.plain.limits(e, plain, extent)))) for e in reaches}
        ]
    chosen = [len(shapes) // 2]
    # Ranges within a factor of three of each other lead to one peak.
    for end in (0, len(shapes) - 1) if shaped else ():
        chosen += [end] * (abs(_reach(shaped[end]) - _reach(shaped[chosen[0]])) > math.log(3))
    return [_with_matrices(problem, matrices, shapes[at] | random) for at in chosen]


def _reach(own: Covariance) -> float:
    """How far the dependence reaches, on a scale like that of log(range)."""
    if own.structures:
        return math.log(own.practical_range)
    return sum(each.place(own[each]) for each in own.sum.signals[0].reaches)


def _blended(problem: Problem, like: Covariance, together: Floats) -> Covariance:
    """A start at a higher rank: a fit's matrices, moved a little towards the residuals'."""
    assert isinstance(like, JointCovariance)
    seen = (np.sqrt(np.outer(*[each.diagonal()] * 2)) * together[-1] for each in like.matrices)
    matrices = [(2 * fitted + own) / 3 for fitted, own in zip(like.matrices, seen, strict=True)]
    return _with_matrices(problem, matrices, dict(like.by_parameter))


def _nested(problem: Problem, like: Covariance) -> list[Covariance]:
    """Starts with one more structure. In the first, that has no variance."""
    assert isinstance(like, JointCovariance)
    *_, last = _model(problem).plain.sum.signals
    signals, values = _model(problem).plain.sum.signals[:-1], dict(like.by_parameter)

    def scaled(at: int, factor: float) -> list[float]:
        moved = {each: each.moved(like[each], math.log(factor)) for each in signals[at].reaches}
        return [min(max(value, each.low), each.high) for each, value in moved.items()]

    def start(donor: int, at: int, old: float, new: float) -> Covariance:
        matrices = [*like.matrices, like.matrices[donor] / 2]
        matrices[donor] = matrices[donor] / 2
        reaches = zip(
            [*signals[at].reaches, *last.reaches], scaled(at, old) + scaled(at, new), strict=True
        )
        return _with_matrices(problem, matrices, values | dict(reaches))

    empty = problem.model.covariance(values | dict(zip(last.reaches, scaled(0, 1.0), strict=True)))
    splits = [start(at + 1, at, 0.4, 2.5) for at in range(len(signals))]
    return [empty, *splits, start(0, 0, 1.3, 0.15)]


def _in_order(problem: Problem, covariance: Covariance) -> Covariance:
    """The same with the shortest structure first, unless a held value says which is which."""
    assert isinstance(covariance, JointCovariance)
    signals = _model(problem).plain.sum.signals
    names = [
        [*signal.reaches, *term.loadings]
        for signal, term in zip(signals, covariance.terms[1:], strict=True)
    ]
    if not all(problem.model.estimates(each) for own in names for each in own):
        return covariance
    ordered = sorted(
        names, key=lambda own: sum(abs(covariance[each]) for each in own[: len(signals[0].reaches)])
    )
    moves = (zip(new, old, strict=True) for new, old in zip(names, ordered, strict=True))
    return covariance.changed({new: covariance[old] for move in moves for new, old in move})


def _correlations(field: Field, count: int) -> Floats:
    """The residuals' correlations: in the samples that responses share, and at nearest places."""
    rows, found = field.rows, np.array([np.eye(count)] * 2)
    own = [np.flatnonzero(rows.response == a) for a in range(count)]
    trees = [scipy.spatial.KDTree(rows.places[each]) for each in own]
    for a, b in zip(*np.tril_indices(count, -1), strict=True):
        few, many = (a, b) if len(own[a]) < len(own[b]) else (b, a)
        gaps, nearest = trees[many].query(rows.places[own[few]])
        first, second = own[few], own[many][nearest]
        same = rows.column("sample")[first] == rows.column("sample")[second]
        for at, pairs in enumerate([same, gaps <= np.median(gaps)]):
            x, y = field.response[first[pairs]], field.response[second[pairs]]
            size = math.sqrt((x @ x) * (y @ y)) or math.inf
            # Few pairs say little, so their correlation is drawn towards 0.
            found[at, a, b] = found[at, b, a] = x @ y / size * len(x) / (len(x) + 5)
    values, vectors = np.linalg.eigh(found)
    proper: Floats = (vectors * np.maximum(values, 1 - _STRONGEST)[:, None]) @ vectors.swapaxes(
        1, 2
    )
    return proper
