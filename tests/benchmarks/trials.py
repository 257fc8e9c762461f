"""Variety trials, with the varieties random or fixed, and fits that many labels share."""

from functools import partial

import numpy as np
import xarray as xr

import geoxr
from tests.benchmarks.common import faster, gpboost_fit, in_turn, simulated, within


def trial(varieties, seed=1):
    """30 × 30 plots of 10 m in complete blocks, with an exponential trend of range 50 m.

    The nugget is 0.3, the partial sill 0.7 and the varieties' variance 0.5.
    """
    generator, n = np.random.default_rng(seed), 900
    y, x = 10.0 * np.array(np.divmod(np.arange(n), 30))
    variety = np.concatenate([generator.permutation(varieties) for _ in range(n // varieties)])
    covariance = 0.7 * np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / 50) + 0.3 * np.eye(n)
    a, errors = generator.normal(size=(2, n))
    effects = generator.normal(0, 0.5**0.5, varieties)
    z = 2 + 0.5 * a + effects[variety] + np.linalg.cholesky(covariance) @ errors
    names = [f"V{each:03}" for each in variety]
    ds = geoxr.campaign({"x": x, "y": y, "a": a, "variety": names, "z": z})
    return ds.assign_attrs(formula="z ~ a")


def seasons(count, sites=100):
    """A new field for each season, at the same sites and with the same covariance."""
    generator, ds = np.random.default_rng(1), simulated(sites)
    x, y = ds.x.values, ds.y.values
    covariance = 0.7 * np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / 100) + 0.3 * np.eye(sites)
    errors = generator.normal(size=(count, sites)) @ np.linalg.cholesky(covariance).T
    errors = xr.DataArray(errors, {"season": np.arange(count)}, ("season", "site"))
    return ds.assign(z=errors + 2 + 0.5 * ds.a - 0.3 * ds.b)


def random_varieties():
    ds = trial(450)
    calls = [
        partial(gpboost_fit, ds, group_data=ds.variety.values.astype(str)),
        partial(ds.spatlm.fit, "z ~ a + (1 | variety)"),
    ]
    (theirs, (loglik, parameters)), (ours, fitted) = in_turn(calls, 5)
    assert -1e-5 < fitted.fit_loglik - loglik < 0.1, (fitted.fit_loglik, loglik)
    # GPBoost lists the varieties' variance second.
    np.testing.assert_allclose(fitted.fit_estimate[-4:], parameters[[0, 2, 3, 1]], rtol=0.02)
    yield faster("ML, 900 plots with 450 random varieties", ours, "GPBoost", theirs, 1.5)


def fixed_varieties():
    ds = trial(300)
    for method in ("ml", "reml"):
        calls = [partial(ds.spatlm.fit, f, method=method) for f in ("z ~ a + variety", "z ~ a")]
        (ours, fitted), (theirs, plain) = in_turn(calls, 5)
        assert fitted.sizes["parameter"] == plain.sizes["parameter"] + 299
        work = f"{method.upper()}, 900 plots with a fixed factor of 300 levels"
        yield within(work, ours, "without it", theirs, 3)


def shared_labels():
    calls = [partial(seasons(n).spatlm.fit, "z ~ a + b", shared="season") for n in (100, 10)]
    (ours, fitted), (theirs, _) = in_turn(calls, 3)
    np.testing.assert_allclose(fitted.fit_estimate[0, -3:], [0.3, 0.7, 100], rtol=0.25)
    yield within("A shared fit of 100 seasons of 100 sites", ours, "10 seasons", theirs, 12)
