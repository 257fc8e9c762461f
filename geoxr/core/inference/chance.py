"""Which sites have more local influence than chance explains.

Much of a site's curvature comes from where it lies: a close neighbour or an extreme covariate
makes it large whatever was measured, and such sites would hide a gross error elsewhere. So the
test takes the part that the measurement decides. That is the curvature in a factor on all of Σ,
which is (Σ⁻¹e)ᵢ², over its mean at that same site. See "Local influence" in
`docs/methods.md`.
"""

import numpy as np
import scipy

from geoxr.core.estimation.fitted import Fitted
from geoxr.core.inference.restricted import pseudo_observed
from geoxr.core.influence import TIE
from geoxr.core.runtime import threads
from geoxr.core.runtime.arrays import Floats, blocks

# This many values are solved for at a time, which trades memory for repeated work.
_VALUES = 2**22
# A site is set aside once it passes this share of the simulated maxima.
_SUSPECT = 0.8
# Sites are then judged again from this relative curvature up, and at most this many, to save time.
_FAINTEST, _MOST_SUSPECTS = 1.0, 400


def beyond_chance(fitted: Fitted, count: int, seed: int) -> tuple[Floats, Floats]:
    """Each site's relative curvature, and the share of fields whose largest one reaches it.

    The data count among the fields. Nothing is refitted: each field's residuals get the data's own
    δ. A site-wise fit's residuals are judged against Gaussian errors. Those of counts and limits
    are normal quantiles already, and take the least extreme one that each result allows.
    """
    residual, generator = fitted.residual[:, None], np.random.default_rng(seed)
    fitted = pseudo_observed(fitted) if fitted.sites else fitted
    field, factor = fitted.field, fitted.factor
    trend = np.linalg.qr(factor.whiten(field.basis))[0]
    # A site that alone carries a column of X is fitted exactly, so it shows no error.
    unit, rest = np.nan_to_num(fitted.posterior.left_out[1]), field.n - field.p

    def pulls(white: Floats) -> tuple[Floats, Floats]:
        """Σ⁻¹e and δ, for the residuals e of these whitened responses."""
        white = white - trend @ (trend.T @ white)
        return factor.solve(factor.color(white)), (white**2).sum(axis=0)

    largest, width = np.empty(count), max(_VALUES // field.n, 8)
    for part in blocks(count, width):
        threads.checkpoint()
        pull, delta = pulls(generator.standard_normal((len(largest[part]), field.n)).T)
        largest[part] = (unit[:, None] * pull**2).max(axis=0) * (
            1 if field.observed else rest / delta
        )
    largest.sort()

    def share_reaching(excess: Floats) -> Floats:
        return (1 + count - np.searchsorted(largest, excess * (1 - TIE))) / (1 + count)

    if field.observed is not None:
        chances = field.observed.chances(
            fitted.sweep.mean, fitted.sweep.variance, fitted.covariance
        )
        excess = scipy.special.ndtri(np.clip(np.clip(0.5, *chances), 1e-15, 1 - 1e-15)) ** 2
        return excess, share_reaching(excess)
    pull, delta = pulls(factor.whiten(residual))
    excess = unit * pull[:, 0] ** 2 * rest / delta
    if excess.max() > (bar := float(np.quantile(largest, _SUSPECT))):
        most = min(int((excess > _FAINTEST).sum()) + 1, _MOST_SUSPECTS)
        suspects, between = np.argsort(-excess, kind="stable")[:most], np.empty((most, most))
        for part in blocks(most, width):
            marks = (np.arange(field.n)[:, None] == suspects[part]).astype(float)
            between[:, part] = pulls(factor.whiten(marks))[0][suspects]
        scale = delta.item() ** 0.5
        excess[suspects] = _in_turn(pull[suspects, 0] / scale, between, unit[suspects], rest, bar)
    return excess, share_reaching(excess)


def _in_turn(pull: Floats, between: Floats, unit: Floats, rest: int, bar: float) -> Floats:
    """Each suspect's relative curvature once the worse ones that pass the `bar` are set aside.

    A wrong value makes its neighbours look wrong too, and hides other errors by raising δ, which
    starts at 1. `between` is each pull's derivative in each response.
    """
    first, delta, most = between.diagonal().copy(), 1.0, np.inf
    excess, left = np.zeros(len(pull)), np.ones(len(pull), bool)
    while (left := left & (between.diagonal() > 1e-9 * first)).any() and delta > 1e-12:
        now = unit * pull**2 * first / np.where(left, between.diagonal(), np.inf) * rest / delta
        worst = now.argmax()
        # Two sites that only contradict each other are both to blame.
        done = left & (now >= now[worst] * (1 - TIE)) if now[worst] > bar else left
        # No site is surer than one before it, which keeps the test's level.
        excess[done], most = np.minimum(now[done], most), min(most, now[worst])
        if now[worst] <= bar:
            break
        along, left = between[:, worst] / between[worst, worst], left & ~done
        delta, rest = delta - pull[worst] ** 2 / between[worst, worst], rest - 1
        pull, between = pull - along * pull[worst], between - np.outer(along, between[worst])
    return excess
