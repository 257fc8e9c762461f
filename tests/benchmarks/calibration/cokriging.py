"""Cokriging: the intervals of a response with 40 sites, fitted with another that has 300."""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

import geoxr
from tests.benchmarks.calibration.tables import shares, show

FEW, MANY, NEW = 40, 300, 200
# The signals' correlation, the nugget's share of a variance of 1, the range on 1 km², and whether
# the few sites are among the many.
FIELDS = [(0.8, 0.2, 150, True), (0.8, 0.2, 150, False)]


def simulated(correlation, share, reach, nested, seed):
    generator, count = np.random.default_rng(seed), FEW + MANY + NEW
    points = 1000 * generator.random((count, 2))
    root = np.linalg.cholesky((1 - share) * np.exp(-cdist(points, points) / reach))
    mixing = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    z = root @ generator.normal(size=(count, 2)) @ mixing.T
    z += share**0.5 * generator.normal(size=z.shape)
    number = np.arange(count)
    few, many = (
        number < FEW,
        (number >= (0 if nested else FEW)) & (number < MANY + FEW * (not nested)),
    )
    columns = {"x": points[:, 0], "y": points[:, 1]}
    columns |= {"few": np.where(few, z[:, 0], np.nan), "many": np.where(many, z[:, 1], np.nan)}
    ds = geoxr.campaign({name: values[few | many] for name, values in columns.items()})
    at, new = {"x": points[-NEW:, 0], "y": points[-NEW:, 1]}, z[-NEW:].T
    both = ds.spatlm.fit("cbind(few, many) ~ 1", correlated="response").spatlm.predict(at)
    alone = ds.spatlm.fit("few ~ 1").spatlm.predict(at)
    return {
        "40 sites": covered(both.sel(response="few"), new[0]),
        "300 sites": covered(both.sel(response="many"), new[1]),
        "40 sites, kriged alone": covered(alone, new[0]),
        "MSE": np.mean((both.pred_mean.values[0] - new[0]) ** 2),
        "MSE alone": np.mean((alone.pred_mean.values - new[0]) ** 2),
    }


def covered(mapped, new):
    return np.mean(
        (mapped.pred_response_lower.values < new) & (new < mapped.pred_response_upper.values)
    )


def main(fields=60):
    rows = ((named(*each), shares(partial(simulated, *each), fields)) for each in FIELDS)
    show("Signals' correlation, nugget share, sites", rows)


def named(correlation, share, _, nested):
    return f"{correlation}, {share}, {'shared' if nested else 'apart'}"
