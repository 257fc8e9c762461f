"""How often the 95% intervals of `intervals` cover the truth."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

import geoxr
from tests.benchmarks.calibration.tables import shares, show

SLOPES = {"Intercept": 2, "a": 0.5, "b": -0.3}
# Sites, nugget, partial sill and range, on 1 km².
SETTINGS = [(100, 0.3, 0.7, 100), (100, 0.1, 0.9, 200), (100, 0.6, 0.4, 60), (50, 0.3, 0.7, 100)]
ROBUST = {"family": "t", "df": 4, "mixing": "site"}


def simulate(seed, setting=SETTINGS[0], df=None):
    """An exponential field at random sites, with two covariates. `df` gives the nugget t tails."""
    sites, nugget, sill, reach = setting
    generator = np.random.default_rng(seed)
    points, (a, b) = 1000 * generator.random((sites, 2)), generator.normal(size=(2, sites))
    spread = df / generator.chisquare(df, sites) if df else np.ones(sites)
    sigma = sill * np.exp(-cdist(points, points) / reach) + nugget * np.diag(spread)
    z = SLOPES["Intercept"] + SLOPES["a"] * a + SLOPES["b"] * b
    z += np.linalg.cholesky(sigma) @ generator.normal(size=sites)
    ds = geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "a": a, "b": b, "z": z})
    return ds.assign_attrs(formula="z ~ a + b")


def covered(seed, setting, options):
    # A Gaussian fit's intervals are the same after REML as after ML, and that saves a search.
    fit = simulate(seed, setting, options.get("df")).spatlm.fit(**options)
    found = fit.spatlm.intervals()
    _, nugget, sill, reach = setting
    truth = SLOPES | {"nugget": nugget, "partial_sill": sill, "range": reach}
    truth["nugget_share"] = nugget / (nugget + sill)
    ends = np.vstack([found.interval_bounds, found.interval_nugget_share])
    return {
        f"`{name}`": low <= value <= high
        for (name, value), (low, high) in zip(truth.items(), ends, strict=True)
    }


def cases():
    reml = {"method": "reml"}
    chosen = [("", setting, reml) for setting in SETTINGS]
    chosen += [(", 10 neighbours", SETTINGS[0], reml | {"neighbors": 10})]
    for note, setting, options in [*chosen, (", site-wise t", SETTINGS[0], ROBUST)]:
        name = ", ".join(map(str, setting)) + note
        yield name, partial(covered, setting=setting, options=options)


def main(fields=1000):
    rows = ((name, shares(outcome, fields)) for name, outcome in cases())
    show("Sites, nugget, partial sill, range", rows)
