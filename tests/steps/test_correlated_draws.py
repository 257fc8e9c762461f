"""Realizations, averages and replicates of correlated labels, against dense cokriging."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import geoxr
from geoxr.broadcast.labels import slices
from geoxr.results import record
from geoxr.results.whole import Part
from tests.said import refused

LABELS = ["a", "b"]
# The last place repeats the first.
PLACES = np.array([[2.0, 2.0], [2.5, 2.5], [8.0, 3.0], [5.0, 9.0], [2.0, 2.0]])
AT = pd.DataFrame(PLACES, columns=["x", "y"])


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(3)
    points = random.uniform(0, 10, (50, 2))
    signal = np.linalg.cholesky(np.exp(-cdist(points, points) / 2)) @ random.normal(size=(50, 2))
    values = (signal + 0.6 * random.normal(size=(50, 2))) @ [[1.0, 0.8], [0.0, 0.5]]
    values = (values + 8) * [1, 1000]
    values[30:, 0], values[:5, 1] = np.nan, np.nan
    return pd.DataFrame(np.hstack([points, values]), columns=["x", "y", *LABELS])


def fit(table, formula="cbind(a, b) ~ 1", **options):
    return geoxr.campaign(table).spatlm.fit(formula, correlated="response", **options)


@pytest.fixture(scope="module")
def fitted(table):
    return fit(table, fixed={"range": 2.0})


def labels_of(ds):
    return [own for _, own in slices.each(slices.unpacked(ds), "fit")]


def cokriging(ds, places):
    """The mean and the signal's covariance on (label × place), and a new sample's noise."""
    whole = Part.of_all(labels_of(ds), "test")[0].whole
    rows, (nugget, sill) = whole.field.rows, whole.covariance.matrices
    points, n = np.vstack([rows.points, places, places]), whole.field.n
    label = np.append(rows.response, np.repeat([0, 1], len(places)))
    signal = sill[np.ix_(label, label)] * np.exp(-cdist(points, points) / 2)
    noise = nugget[np.ix_(rows.response, rows.response)] * (rows.sample[:, None] == rows.sample)
    design = np.eye(2)[label] * nugget.diagonal()
    system = np.block([[signal[:n, :n] + noise, design[:n]], [design[:n].T, np.zeros((2, 2))]])
    ties = np.vstack([signal[:n, n:], design[n:].T])
    weights = np.linalg.solve(system, ties)
    new = np.kron(nugget, np.eye(len(places)))
    return weights[:n].T @ whole.field.y, signal[n:, n:] - ties.T @ weights, new


@pytest.mark.parametrize(
    ("neighbors", "noise"),
    [(None, True), (None, False), pytest.param(25, True, marks=pytest.mark.slow)],
)
def test_realizations_have_cokrigings_mean_and_covariance(table, fitted, neighbors, noise):
    ds = fit(table, fixed={"range": 2.0}, neighbors=neighbors) if neighbors else fitted
    drawn = ds.spatlm.predict(AT).spatlm.simulate(4000, seed=1, noise=noise).sim_value
    drawn = drawn.transpose("realization", "response", "location").to_numpy().reshape(4000, -1)
    mean, signal, new = cokriging(ds, PLACES)
    expected = signal + noise * new
    sd = np.sqrt(expected.diagonal())
    assert_allclose((drawn.mean(axis=0) - mean) / sd, 0, atol=0.06)
    assert_allclose((np.cov(drawn.T) - expected) / np.outer(sd, sd), 0, atol=0.07)
    assert expected[0, 5] > 0.3 * sd[0] * sd[5]


def test_realizations_depend_on_the_seed_and_their_number_alone(fitted):
    mapped = fitted.spatlm.predict(AT)
    drawn = mapped.spatlm.simulate(6)
    seed = record.require(labels_of(drawn)[1], "simulate")["options"]["seed"]
    turned = mapped.sel(response=LABELS[::-1]).spatlm.simulate(1100, seed=seed, compute=False)
    assert turned.sim_value.chunks
    xr.testing.assert_allclose(
        turned.sim_value.sel(response=LABELS, realization=range(6)), drawn.sim_value
    )
    for step in ("simulate", "average", "bootstrap"):
        with refused("correlated.needs_the_others"):
            getattr(mapped.sel(response="a").spatlm, step)()


@pytest.mark.slow
@pytest.mark.parametrize("route", ["grid", "points", "realizations"])
def test_averages_are_block_cokriging(fitted, route, monkeypatch):
    grid = xr.Dataset(coords={"x": np.arange(1.0, 6), "y": np.arange(2.0, 6)})
    places = np.stack(np.meshgrid(grid.x, grid.y), axis=-1).reshape(-1, 2)
    if route == "realizations":
        monkeypatch.setattr("geoxr.core.simulation.averages.has_formula", lambda *_: False)
    at = pd.DataFrame(places, columns=["x", "y"]) if route == "points" else grid
    found = fitted.spatlm.predict(at).spatlm.average().squeeze("average_area")
    mean, signal, _ = cokriging(fitted, places)
    weights = np.kron(np.eye(2), np.full(20, 1 / 20))
    assert_allclose(found.average_mean, weights @ mean, rtol=1e-6)
    sd = np.sqrt(np.diag(weights @ signal @ weights.T))
    assert_allclose(found.average_sd, sd, rtol=0.05 if route == "realizations" else 1e-6)


def test_places_of_a_level_that_the_fit_has_not_seen_share_its_effect(table):
    county = np.arange(50) % 5
    data = table.assign(county=[f"c{at}" for at in county], b=table.b + 2000 * county)
    ds = geoxr.campaign(data).spatlm.fit("b ~ 1 + (1 | county)", fixed={"range": 2.0})
    variance = float(ds.fit_estimate[-1])
    unnamed = ds.spatlm.predict(AT).spatlm.average().average_sd.item()
    mapped = ds.spatlm.predict(AT.assign(county=["new"] * 4 + ["newer"]))
    sd = mapped.spatlm.average().average_sd.item()
    assert sd**2 - unnamed**2 == pytest.approx((0.8**2 + 0.2**2) * variance)
    drawn = mapped.spatlm.simulate(3000, seed=1, parameters="held", noise=False).sim_value
    assert drawn.mean("location").std() == pytest.approx(sd, rel=0.05)
    assert_allclose(drawn.std("realization"), mapped.pred_signal_sd, rtol=0.05)


@pytest.mark.slow
def test_a_replicate_is_the_correlated_fit_of_its_samples(table, fitted):
    ds = fitted.spatlm.bootstrap(3, seed=1, keep_samples=True)
    alone = (
        geoxr.campaign(table).spatlm.fit("cbind(a, b) ~ 1").spatlm.bootstrap(1, keep_samples=True)
    )
    sizes = [{k: v.dims for k, v in each.items() if k.startswith("boot_")} for each in (ds, alone)]
    assert sizes[0] == sizes[1]
    one = ds.isel(resampling=0, replicate=2)
    samples = table.assign(
        **{each: one.boot_sample.sel(response=each).to_numpy() for each in LABELS}
    )
    assert_allclose(samples[LABELS].std() / table[LABELS].std(), 1, atol=0.5)
    again = fit(samples, fixed={"range": 2.0})
    assert_allclose(one.boot_estimate, again.fit_estimate, rtol=0.01)
    lazy = fitted.sel(response=LABELS[::-1]).spatlm.bootstrap(3, seed=1, compute=False, chunks=2)
    np.testing.assert_array_equal(lazy.boot_estimate.sel(response=LABELS), ds.boot_estimate)


def test_replicates_hold_a_whole_matrix_by_its_plain_name(fitted):
    ds = fitted.spatlm.bootstrap(2, seed=1, resampling="parametric", hold="nugget")
    ratio = ds.boot_estimate / ds.fit_estimate
    assert_allclose(ratio.sel(parameter="nugget"), 1)
    assert (abs(ratio.sel(parameter="partial_sill") - 1) > 1e-3).all()


@pytest.mark.slow
def test_samples_are_in_measured_units_after_box_and_cox(table):
    ds = fit(table, fixed={"range": 2.0}, boxcox=0.5)
    ds = ds.spatlm.bootstrap(1, seed=1, resampling="spatial", keep_samples=True, compute=False)
    assert_allclose(ds.boot_sample.mean("site").squeeze(), table[LABELS].mean(), rtol=0.2)
