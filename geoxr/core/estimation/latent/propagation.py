"""The likelihood of a latent field, by expectation propagation (Minka 2001).

At each covariance the pseudo-observations are matched to the data, all rows at once. The likelihood
is then stationary in them, so its gradient is that of the Gaussian working model (Seeger 2005).
See "Counts and limits" in `docs/methods.md`.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from geoxr.core.estimation.cavities import Cavities
from geoxr.core.estimation.problem import Point, Problem
from geoxr.core.model.covariance import Covariance
from geoxr.core.model.field import Field
from geoxr.core.model.observations.interface import Match
from geoxr.core.model.parameters import DISPERSION
from geoxr.core.model.specification import Model
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats
from geoxr.core.runtime.lazy import lazy
from geoxr.core.solvers.derivatives import Jet
from geoxr.core.solvers.interface import Solver

_MOST_SWEEPS = 200
# A climb stops with this much left to gain, which is a hundredth of a standard error away.
_TOLERANCE = 1e-4
# Sweeps stop at this mismatch times the root of the number of rows, so that what the last one
# leaves moves no estimate by more than the climb's tolerance does.
_MISMATCH = 1e-2
_SECANTS = 4


@dataclass(frozen=True, eq=False)
class Sweep:
    """The latent values' `mean` and `variance` given the other rows, and the `match` to that."""

    field: Field
    mean: Floats
    variance: Floats
    match: Match

    @classmethod
    def of(cls, field: Field, covariance: Covariance, cavities: Cavities) -> Self:
        assert field.observed is not None
        mean = field.y - cavities.error
        variance = np.maximum(cavities.variance - field.rows.column("working"), 0.0)
        return cls(field, mean, variance, field.observed.match(mean, variance, covariance))

    @property
    def pulls(self) -> tuple[Floats, Floats]:
        """The slope of each row's log-density in its `mean`, and minus the curvature."""
        return self._pulls(self.match.response, self.match.variance)

    @property
    def mismatch(self) -> float:
        """How far the field's pseudo-observations are from their match, as a share."""
        (slope, precision), (old_slope, old_precision) = self.pulls, self._old
        # An exact row beside a twin has a huge precision, and no bearing on the others' progress.
        total = precision[self.match.variance > 0]
        if not total.size:
            return 0.0
        means = ((slope - old_slope) ** 2).sum() / total.sum()
        return math.sqrt(means + ((precision - old_precision) ** 2).sum() / (total @ total))

    def moved(self, share: float) -> Field:
        """The field with its pseudo-observations moved this share of the way to their match."""
        field, match = self.field, self.match
        kept, taken = (1 - share) * self._old[1], share * self.pulls[1]
        kept /= kept + taken
        variance = match.variance + kept * (field.rows.column("working") - match.variance)
        return field.with_working(match.response + kept * (field.y - match.response), variance)

    def correction(self, field: Field) -> Floats:
        """What each row adds to the log-likelihood of a field's pseudo-observations."""
        total = np.maximum(self.variance + field.rows.column("working"), 1e-300)
        gaussian = -0.5 * (np.log(2 * np.pi * total) + (field.y - self.mean) ** 2 / total)
        return np.where(self.match.variance > 0, self.match.log_density - gaussian, 0.0)

    @lazy
    def _old(self) -> tuple[Floats, Floats]:
        return self._pulls(self.field.y, self.field.rows.column("working"))

    def _pulls(self, response: Floats, variance: Floats) -> tuple[Floats, Floats]:
        precision = 1 / np.maximum(self.variance + variance, 1e-300)
        return (response - self.mean) * precision * (variance > 0), np.where(variance, precision, 1)


@dataclass(frozen=True, eq=False)
class LatentProblem(Problem):
    """A `Problem` whose field has `observed` rows. Each point starts from the last one's match."""

    tolerance: float | None = _TOLERANCE
    memory: int = _SECANTS
    value_error: ClassVar[float] = 1e-3

    def evaluate(
        self, covariance: Covariance, *, derivatives: bool = False, keep: bool = False
    ) -> Point:
        try:
            working, sweep, settled = self._matched(covariance)
        except np.linalg.LinAlgError:
            return Point(covariance, converged=False)
        point = working.evaluate(covariance, derivatives=derivatives, keep=keep)
        share, slopes = log_chance_share(self.field, covariance)
        times = 1 + self.model.reml * self.field.p / 2
        value = point.value + float(sweep.correction(working.field).sum()) + times * share
        if not math.isfinite(value):
            return Point(covariance, converged=False)
        self._latest[:] = [working] if settled else self._latest
        # The working model's Hessian holds the pseudo-observations, so secants do better.
        jet = point.jet and replace(
            point.jet, logdet1=point.jet.logdet1 - 2 * times * slopes, logdet2=None, gram2=None
        )
        jet = jet and with_dispersion(jet, covariance, sweep)
        return Point(covariance, value, jet, point.factor, settled, working)

    @lazy
    def _latest(self) -> list[Problem]:
        return [self._working(self.field, self.solver)]

    def _working(self, field: Field, solver: Solver) -> Problem:
        return Problem(field, self.model, solver.with_working(field.rows.column("working")))

    def _matched(self, covariance: Covariance) -> tuple[Problem, Sweep, bool]:
        """The working model at its fixed point, the last sweep, and whether that was reached."""
        (working,), share, before = self._latest, 1.0, np.zeros(self.field.n)
        for _ in range(_MOST_SWEEPS):
            threads.checkpoint()
            field, solver = working.field, working.solver
            found = Cavities.of(*solver.left_out(covariance, field.columns), reml=self.model.reml)
            sweep = Sweep.of(field, covariance, found)
            # Rows that lean on each other overshoot when all move at once. The share that would
            # have cancelled the last swing damps that (Irons and Tuck 1969).
            pull = sweep.pulls[0] - sweep._old[0]
            if (swing := before - pull).any() and before.any():
                share = float(np.clip(share * (before @ swing) / (swing @ swing), 0.1, 1.0))
            working, before = self._working(sweep.moved(share), solver), pull
            if not sweep.mismatch >= _MISMATCH / math.sqrt(field.n):
                return working, sweep, True
        return working, sweep, False


def problem_of(field: Field, model: Model, solver: Solver) -> Problem:
    """The likelihood of a field's data, however they were observed."""
    return (Problem if field.observed is None else LatentProblem)(field, model, solver)


def log_chance_share(field: Field, covariance: Covariance) -> tuple[float, Floats]:
    """For single trials, the log of chance's share of all the variance, and its slopes. Else 0.

    They fit almost as well when the trend and the signal are multiplied together, so ML often runs
    to a share of 0. Adding this keeps it off that bound (Chung et al. 2013). REML adds p/2 times as
    much, which makes its prior flat on β over the latent scale.
    """
    if field.observed is None or math.isinf(own := field.observed.scale_variance):
        return 0.0, np.zeros(len(covariance.parameters))
    local = [1 / len(covariance.grounds) if each.plain else 1.0 for each in covariance.parameters]
    weights = covariance.is_variance * np.array(local)
    total = own + weights @ np.nan_to_num(covariance.values)
    return math.log(own / total), -weights / total


def with_dispersion(jet: Jet, covariance: Covariance, sweep: Sweep) -> Jet:
    """The jet with any dispersion's slope and information, which Σ knows nothing of.

    In part it acts as a change of the nugget, with that one's ties to the other parameters. The
    rest is independent from row to row.
    """
    if sweep.match.score is None:
        return jet
    index, score, (slope, precision) = covariance.sum.index, sweep.match.score, sweep.pulls
    by_nugget = (slope**2 - precision) / 2
    effect = score @ by_nugget / (by_nugget @ by_nugget)
    at, carry, logdet1 = index[DISPERSION], np.eye(len(index)), jet.logdet1.copy()
    carry[[index[each] for each in covariance.sum.nuggets], at] = effect
    traces = carry.T @ jet.traces @ carry
    traces[at, at] += 2 * ((score - effect * by_nugget) ** 2).sum()
    logdet1[at] = -2 * score.sum()
    return replace(jet, logdet1=logdet1, traces=traces)
