"""The moments of a normal prediction times a log-concave likelihood.

That product has one peak, and the trapezoid rule between its two tails converges fast (Trefethen
and Weideman 2014). See "Counts and limits" in `docs/methods.md`.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from geoxr.core.runtime.arrays import Floats

# Gives the log-likelihood up to a constant, its slope, and minus its curvature.
Kernel: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]
# Gives its slope in a further parameter, if it has one.
Score: TypeAlias = Callable[[Floats], Floats | None]

# The integral stops where the log-density has fallen by this much. The nodes between resolve a
# count of 0 under a latent standard deviation of 5 to three digits.
_DROP, NODES = 18.0, 32


def moments(
    likelihood: Kernel, score_at: Score, centre: Floats, sd: Floats, start: Floats
) -> Floats:
    """With Z a row's density given its prediction: log Z, and its two derivatives in the mean.

    The second is negated. Then come the share of the prediction's variance that is left, and
    any score. Nodes are in standard deviations of the prediction, and so is `start`, a guess at
    the peak.
    """
    low, high = _tails(likelihood, centre, sd, start)
    nodes = low + (high - low) * np.linspace(0, 1, NODES)[:, None]
    link = centre + sd * nodes
    kernel, slope, _ = likelihood(link)
    kernel -= nodes**2 / 2
    top = kernel.max(axis=0)
    mass = np.exp(kernel - top)
    total = mass.sum(axis=0)
    mass /= total
    moved = (mass * nodes).sum(axis=0)
    nodes -= moved
    left = (mass * nodes**2).sum(axis=0)
    # By Stein's lemma each derivative has two forms. Each loses digits where the other holds.
    weak = left > 0.5
    found = [
        top + np.log(total * (high - low) / (NODES - 1) / math.sqrt(2 * math.pi)),
        np.where(weak, (mass * slope).sum(axis=0), moved / sd),
        np.where(weak, -(mass * nodes * slope).sum(axis=0) / sd, (1 - left) / sd**2),
        left,
    ]
    score = score_at(link)
    return np.array(found if score is None else [*found, (mass * score).sum(axis=0)])


def _tails(likelihood: Kernel, centre: Floats, sd: Floats, peak: Floats) -> Floats:
    """Where the posterior's density has fallen by `_DROP` on either side of its peak."""
    for _ in range(100):
        _, slope, curvature = likelihood(centre + sd * peak)
        precision = 1 + sd**2 * curvature
        step = (sd * slope - peak) / precision
        # Newton's step, shortened so that it cannot overshoot (Sun and Tran-Dinh 2019).
        peak = peak + np.sign(step) * np.log1p(np.abs(step) * sd) / sd
        if (step**2 * precision).max() < 1e-3:
            break
    top = likelihood(centre + sd * peak)[0] - peak**2 / 2
    sides, widest = np.array([[-1.0], [1.0]]), math.sqrt(2 * _DROP)
    reach = sides * widest / np.sqrt(precision)
    for _ in range(4):
        ends = peak + reach
        kernel, slope, _ = likelihood(centre + sd * ends)
        drop = np.maximum(top - kernel + ends**2 / 2, 1e-3)
        # Newton's method in logs, as if the drop were a power of the distance.
        power = np.maximum(reach * (ends - sd * slope) / drop, 1.0)
        reach = np.clip(reach * (_DROP / drop) ** (1 / power), -widest, widest)
    found: Floats = peak + reach
    return found
