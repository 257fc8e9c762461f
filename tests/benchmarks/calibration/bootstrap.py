"""How often the bootstrap's 95% intervals cover the truth."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from tqdm import tqdm

import geoxr
from tests.benchmarks.calibration.tables import show

SITES, REPLICATES = 100, 1000
TRUTH = {"Intercept": 2, "a": 0.5, "b": -0.3, "nugget": 0.3, "partial_sill": 0.7, "range": 100}


def simulate(seed):
    """An exponential field at random sites on 1 km², with two covariates."""
    generator = np.random.default_rng(seed)
    points, (a, b) = 1000 * generator.random((SITES, 2)), generator.normal(size=(2, SITES))
    intercept, slope_a, slope_b, nugget, sill, reach = TRUTH.values()
    sigma = sill * np.exp(-cdist(points, points) / reach) + nugget * np.eye(SITES)
    z = intercept + slope_a * a + slope_b * b
    z += np.linalg.cholesky(sigma) @ generator.normal(size=SITES)
    return geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "a": a, "b": b, "z": z})


def covered(seed):
    """Whether each kind of interval holds each true value. A missing interval does not."""
    boot = simulate(seed).spatlm.fit("z ~ a + b").spatlm.bootstrap(REPLICATES, seed=seed)
    intervals = {}
    for kind in boot.resampling.values:
        own = boot.sel(resampling=kind)
        intervals[kind] = own.boot_interval.values.T
        every = own.boot_estimate.quantile([0.025, 0.975], "replicate")
        intervals[f"{kind}, `discard=False`"] = every.values
    half = 1.96 * boot.fit_stderr.values
    intervals["estimate ± 1.96 standard errors"] = boot.fit_estimate.values + np.array(
        [-half, half]
    )
    truth = pd.Series(TRUTH)
    return pd.DataFrame(
        {k: (low <= truth) & (truth <= high) for k, (low, high) in intervals.items()}
    )


def main(fields=400):
    shares = sum(covered(seed).astype(int) for seed in tqdm(range(fields), disable=None)) / fields
    show("Interval", shares.rename(index="`{}`".format).items(), 2)
