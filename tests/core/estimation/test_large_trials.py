"""The short ways to a trial's maximum, against the long ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geoxr
from geoxr.core.estimation import maximum


def trial(spread):
    generator, n = np.random.default_rng(2), 144
    y, x = np.array(np.divmod(np.arange(n), 12), float)
    sigma = np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / 3) + 0.3 * np.eye(n)
    variety = generator.permutation(n) % 48
    z = np.linalg.cholesky(sigma) @ generator.normal(size=n)
    z += generator.normal(0, spread, 48)[variety]
    return geoxr.campaign({"x": x, "y": y, "variety": variety, "z": z})


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_a_large_fields_search_for_random_terms_finds_the_thorough_maximum(spread, monkeypatch):
    thorough = trial(spread).spatlm.fit("z ~ (1 | variety)")
    monkeypatch.setattr(maximum, "THOROUGH_SITES", 100)
    quick = trial(spread).spatlm.fit("z ~ (1 | variety)")
    assert_allclose(quick.fit_loglik, thorough.fit_loglik, atol=1e-6)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_many_coefficients_have_the_fit_and_the_errors_of_newtons_method(method, monkeypatch):
    exact = trial(1.0).spatlm.fit("z ~ C(variety)", method=method)
    monkeypatch.setattr("geoxr.core.solvers.dense._NEWTON_WORK", 0)
    averaged = trial(1.0).spatlm.fit("z ~ C(variety)", method=method)
    assert_allclose(averaged.fit_loglik, exact.fit_loglik, atol=1e-6)
    assert_allclose(averaged.fit_stderr, exact.fit_stderr, rtol=1e-2)
