"""Prescriptions: how often a cell's class is right, and the total that a bent rule needs."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import geoxr
from tests.benchmarks.calibration.tables import shares, show

RULES = {
    "table": {"classes": {"z": [-0.5, 0.5]}, "rates": [3, 2, 1], "units": "t/ha"},
    "bent": {"rate": "max(-0.5 - z, 0)", "units": "t/ha"},
}
SIDE = 12


def outcome(sites, nugget, reach, seed):
    """An exponential field of variance 1 on 1 km², whose signal at the cells is known."""
    generator, axis = np.random.default_rng(seed), (np.arange(SIDE) + 0.5) * 1000 / SIDE
    cells = np.column_stack([each.ravel() for each in np.meshgrid(axis, axis)])
    points = np.vstack([1000 * generator.random((sites, 2)), cells])
    sigma = (1 - nugget) * np.exp(-cdist(points, points) / reach)
    signal = np.linalg.cholesky(sigma) @ generator.normal(size=len(points))
    z, truth = signal[:sites] + nugget**0.5 * generator.normal(size=sites), signal[sites:]
    ds = geoxr.campaign({"x": points[:sites, 0], "y": points[:sites, 1], "z": z})
    ds = ds.spatlm.fit("z ~ 1", method="reml")
    ds = ds.spatlm.predict(xr.Dataset(coords={"x": axis, "y": axis}))
    on_map, expected = (ds.spatlm.prescribe(RULES, basis=each) for each in ("map", "expected"))
    right = on_map.prescription_rate[0].values.ravel() == 3 - np.digitize(truth, [-0.5, 0.5])
    chance = on_map.prescription_chance[0].values.ravel()
    return {
        "stated": chance.mean(),
        "right": right.mean(),
        "sure": np.mean(chance >= 0.8),
        "sure and right": np.mean(right & (chance >= 0.8)),
        "need": np.maximum(-0.5 - truth, 0).mean(),
        "map": on_map.prescription_mean[1].item(),
        "expected": expected.prescription_mean[1].item(),
    }


def row(fields, *design):
    found = shares(partial(outcome, *design), fields)
    return {
        "stated chance": found["stated"],
        "class right": found["right"],
        "right where not uncertain": found["sure and right"] / found["sure"],
        "total / need, map": found["map"] / found["need"],
        "total / need, expected": found["expected"] / found["need"],
    }


def main(fields=200):
    designs = [(50, 0.3, 200), (150, 0.3, 200), (150, 0.1, 300)]
    rows = ((", ".join(map(str, each)), row(fields, *each)) for each in designs)
    show("Sites, nugget, range", rows, 2)
