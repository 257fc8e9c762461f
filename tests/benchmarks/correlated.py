"""Correlated responses: beside a plain climb, beside their separate fits, and as they grow."""

from functools import partial

import numpy as np
import pandas as pd
import scipy
import xarray as xr

import geoxr
from tests.benchmarks.common import (
    external,
    faster,
    in_turn,
    peak_memory,
    simulated,
    timed,
    within,
)

_METALS = ["Cd", "Ni", "Zn"]


def plain_climb(points, table):
    """The log-likelihood that L-BFGS reaches on the dense Σ, with the analytic gradient.

    `table` is (site, response), with gaps. The responses are scaled to unit variance and their
    means are profiled out. The parameters are the Cholesky factors of the nugget's matrix and the
    structure's, which start at half the variance with no correlation, and log(range), which starts
    at a tenth of the longest distance. The tolerances are scipy's.
    """
    response, site = np.nonzero(np.isfinite(table.T))
    count, scales = table.shape[1], np.nanstd(table, axis=0)
    values, marks = (table / scales)[site, response], np.eye(count)[response]
    distances = scipy.spatial.distance.cdist(points[site], points[site])
    same, lower = site[:, None] == site, np.tril_indices(count)

    def loss(parameters):
        roots = np.zeros((2, count, count))
        roots[:, *lower] = parameters[:-1].reshape(2, -1)
        nugget, sill = (marks @ root @ root.T @ marks.T for root in roots)
        lags = distances / np.exp(parameters[-1])
        unit = np.exp(-lags)
        factor = scipy.linalg.cholesky(nugget * same + sill * unit, lower=True)
        inverse = scipy.linalg.lapack.dpotri(factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        weighted = inverse @ marks
        residual = values - marks @ np.linalg.solve(marks.T @ weighted, weighted.T @ values)
        solved = inverse @ residual
        pull = inverse - np.outer(solved, solved)
        sums = np.array([marks.T @ (pull * each) @ marks for each in (same, unit)])
        gradient = np.append((sums @ roots)[:, *lower], (pull * sill * unit * lags).sum() / 2)
        return np.log(factor.diagonal()).sum() + residual @ solved / 2, gradient

    start = np.append([np.eye(count)[lower] / 2**0.5] * 2, np.log(distances.max() / 10))
    found = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B")
    return -found.fun - len(values) / 2 * np.log(2 * np.pi) - np.log(scales[response]).sum()


def laboratory_and_sensors(rows):
    """Two sensors that share their sites, and a laboratory's 100 samples at other places."""
    sites = (rows - 100) // 2
    ds, generator = simulated(sites + 100), np.random.default_rng(2)
    common = ds.z.values - 0.5 * ds.a.values + 0.3 * ds.b.values
    values = np.outer([1.0, 0.8, -0.6], common) + 0.5 * generator.normal(size=(3, sites + 100))
    values[0, 100:] = values[1:, :100] = np.nan
    return ds.assign(z=xr.DataArray(values, {"kind": ["lab", "one", "two"]}, ("kind", "site")))


def jura():
    table = pd.read_csv(external("responses/jura.csv"))
    logs = np.log(table[_METALS])
    ds = geoxr.campaign(logs.join(table[["x", "y"]]), crs="local")
    calls = [
        partial(plain_climb, table[["x", "y"]].to_numpy(), logs.to_numpy()),
        partial(ds.spatlm.fit, f"cbind({', '.join(_METALS)}) ~ 1", correlated="response"),
    ]
    (theirs, loglik), (ours, fitted) = in_turn(calls, 3)
    assert -1e-4 < fitted.fit_joint_loglik - loglik < 0.1, (fitted.fit_joint_loglik, loglik)
    yield faster("Three metals of Jura, one structure", ours, "dense L-BFGS", theirs, 3)


def seasons():
    fit = partial(geoxr.datasets.load("cook").spatlm.fit, "yield ~ 1")
    (ours, fitted), (theirs, apart) = in_turn([partial(fit, correlated="year"), fit], 1)
    assert fitted.sizes["year"] == 18
    assert fitted.fit_converged.all()
    assert fitted.fit_joint_loglik > apart.fit_loglik.sum()
    yield within("Cook's 18 seasons, correlated", ours, "apart", theirs, 10)


def growth():
    small, large = (
        partial(laboratory_and_sensors(rows).spatlm.fit, "z ~ 1", correlated="kind", neighbors=30)
        for rows in (10_000, 100_000)
    )
    small()
    (least, _), (most, fitted) = peak_memory(small), peak_memory(large)
    assert fitted.fit_converged.all()
    # The sensors have 0.8 and −0.6 of a field of variance 1, and each a noise of variance 0.25.
    expected = -0.48 / np.sqrt(0.89 * 0.61)
    found = fitted.fit_correlation.sel(fit_part="total", fit_label="one", fit_label_2="two")
    np.testing.assert_allclose(found, expected, atol=0.08)
    before, ours, after = (timed(call)[0] for call in (small, large, small))
    yield within("Three responses, 100,000 rows", ours, "10,000", (before + after) / 2, 12)
    yield (
        "Their peak memory",
        f"{most / 2**20:.0f} MiB",
        f"10,000, {least / 2**20:.0f} MiB",
        f"{most / least:.3g} times as much",
        "at most 12",
        most <= 12 * least,
    )


def responses():
    for part in (jura, seasons, growth):
        yield from part()
