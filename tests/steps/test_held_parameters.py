"""A held parameter gives the true maximum of the likelihood that is left."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geoxr
from tests.fields import COVARIANCES, FAMILIES, gaussian_loglik, named, seeds, simulate
from tests.said import warned

pytestmark = pytest.mark.slow

SIZES = {"nugget": 0.3, "partial_sill": 0.7, "range": 150.0}
LIKELIHOODS = [*FAMILIES, {"method": "reml"}]
# Each covariance meets two likelihoods, and each likelihood two covariances.
PAIRS = [(model, LIKELIHOODS[at - by]) for at, model in enumerate(COVARIANCES) for by in (0, 2)]


@pytest.mark.parametrize(("model", "family"), PAIRS, ids=named)
@settings(max_examples=2)
@given(seeds, st.permutations(list(SIZES)), st.lists(st.floats(-4, 2), min_size=3, max_size=3))
def test_holding_one_more_never_gives_a_higher_maximum(model, family, seed, order, logs):
    ds = simulate(40, seed)
    values = {name: SIZES[name] * np.exp(log) for name, log in zip(order, logs, strict=True)}
    holds = [{name: values[name] for name in order[:count]} for count in range(4)]
    maxima = [ds.spatlm.fit(**model, **family, fixed=fixed).fit_loglik.item() for fixed in holds]
    assert np.diff(maxima).max() < 1e-5


@pytest.mark.parametrize("nugget", [0, 1e-9, 1e-4, 0.02])
@pytest.mark.parametrize("model", [{"covariance": "gaussian"}, {"kappa": 4.5}], ids=named)
@pytest.mark.parametrize("neighbors", [None, 59])
def test_the_jitter_never_stands_in_for_a_held_nugget(model, nugget, neighbors):
    ds = simulate(60, seed=2)
    fitted = ds.spatlm.fit(**model, fixed={"nugget": nugget}, neighbors=neighbors)
    true = gaussian_loglik(ds, fitted.fit_estimate.values, **model)
    assert fitted.fit_loglik == pytest.approx(true, abs=1e-5)
    assert fitted.fit_estimate.sel(parameter="partial_sill") < 5


def test_meuse_with_a_held_nugget():
    meuse = geoxr.datasets.load("meuse")
    fitted = meuse.spatlm.fit("log(zinc) ~ 1", covariance="gaussian", fixed={"nugget": 0.02})
    narrower = fitted.spatlm.refit(fixed={"nugget": 0.02, "range": 150})
    assert narrower.fit_loglik == pytest.approx(-131.3, abs=0.05)
    assert fitted.fit_loglik >= narrower.fit_loglik
    assert fitted.fit_estimate.sel(parameter="partial_sill") < 1
    boot = fitted.spatlm.refit(fixed={"nugget": 0}).spatlm.bootstrap(20, seed=1)
    assert boot.boot_estimate.sel(parameter="partial_sill").max() < 2


def test_a_noiseless_field_reports_the_nugget_that_its_likelihood_has():
    ds = simulate(80)
    ds["z"] = np.sin(ds.x / 400) * np.cos(ds.y / 500)
    fitted = ds.spatlm.fit(covariance="gaussian")
    true = gaussian_loglik(ds, fitted.fit_estimate.values, covariance="gaussian")
    assert fitted.fit_loglik == pytest.approx(true, abs=1e-3)
    assert fitted.fit_on_bound.sel(parameter="nugget")
    with warned("fit.singular"):
        fitted.spatlm.refit(fixed={"nugget": 0})
