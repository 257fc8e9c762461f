"""Simulated trials of nitrogen rates, whose true optimum is known."""

import numpy as np
from scipy.spatial.distance import cdist

import geoxr

RATES = np.array([0.0, 50, 100, 150, 200])
PRICE, COST, BEND = 200.0, 1.0, 1e-4
CURVE = "N + I(N**2)"


def response(rate, best):
    """In t/ha. At these prices, the profit is highest at the rate `best`."""
    return 6 + (COST / PRICE + 2 * BEND * best) * rate - BEND * rate**2


def strips(seed=0, best=(120, 120), blocks=3, length=6, noise=0.3, log=False):
    """Randomized strips that cross one zone for each of `best`, on correlated ground.

    The ground, the strips and the sites have standard deviations of 1, 0.4 and 1 times `noise`.
    With `log`, errors multiply the yield and leave its mean as it is.
    """
    generator = np.random.default_rng([seed, blocks])
    strip, along = np.divmod(np.arange(blocks * len(RATES) * length), length)
    rate = np.concatenate([generator.permutation(RATES) for _ in range(blocks)])[strip]
    points, zone = np.column_stack([12.0 * strip, 30.0 * along]), along * len(best) // length
    sigma = np.exp(-cdist(points, points) / 60) + 0.16 * (strip[:, None] == strip)
    error = (
        noise * np.linalg.cholesky(sigma + np.eye(len(strip))) @ generator.normal(size=len(rate))
    )
    mean = response(rate, np.array(best)[zone])
    grain = mean * np.exp(error - 1.08 * noise**2) if log else mean + error
    columns = {"N": rate, "grain": grain, "zone": np.array(list("abcdefgh"))[zone]}
    ds = geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "strip": strip} | columns)
    ds["N"].attrs["units"], ds["grain"].attrs["units"] = "kg/ha", "t/ha"
    return ds


def checkerboard(seed=0, scatter=2.0):
    """A harvester's log of 4 × 6 plots of 24 × 60 m, in two passes each, and the rates as logged.

    The passes run north and south in turn. `plot` and `target` are the truth.
    """
    generator = np.random.default_rng(seed)
    row, step = np.divmod(np.arange(8 * 72), 72)
    x, y = 6 + 12.0 * row, 2.5 + 5 * np.where(row % 2, 71 - step, step)
    plot = (x // 24 * 6 + y // 60).astype(int)
    # Neighbours never share a rate, so that each plot can be found.
    target = RATES[(2 * (plot // 6) + plot % 6) % 5]
    grain = response(target, 120) + generator.normal(0, 0.1, 24)[plot]
    log = {"x": x, "y": y, "grain": grain + generator.normal(0, 0.2, len(x))}
    logged = np.maximum(target + generator.normal(0, scatter, len(x)), 0)
    return geoxr.campaign(log), {"x": x, "y": y, "N": logged}, plot, target
