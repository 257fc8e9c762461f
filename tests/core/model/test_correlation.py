import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from geoxr.core.model import lookup
from geoxr.core.model.correlation import Matern, Spherical, SquaredExponential, named
from tests.fields import correlation

U = np.concatenate([[0.0], np.geomspace(1e-3, 80, 301)])
MODELS = [*map(Matern, [0.1, 0.5, 1, 1.5, 2.2, 2.5, 50]), SquaredExponential(), Spherical()]


@settings(max_examples=20)
@given(st.floats(0.1, 50))
def test_any_matern_agrees_with_bessels_function(kappa):
    assert_allclose(Matern(kappa)(U), correlation(U, kappa=kappa), atol=1e-10)


@pytest.mark.parametrize("name", ["gaussian", "spherical"])
def test_the_other_models(name):
    assert_allclose(named(name, None)(U), correlation(U, name), atol=1e-14)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_derivatives_in_log_range_match_differences(model):
    step = 1e-5
    up, down = U * np.exp(-step), U * np.exp(step)
    first, second = model.derivatives(U, model(U))
    assert_allclose(first, (model(up) - model(down)) / (2 * step), atol=1e-6)
    change = model.derivatives(up, model(up))[0] - model.derivatives(down, model(down))[0]
    assert_allclose(second, change / (2 * step), atol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_table_reproduces_the_model(model):
    assert_allclose(lookup.look_up(model.tabulated(), U), model(U), atol=1e-10)


def test_practical_ranges():
    models = [*map(Matern, [0.5, 1, 1.5, 2, 2.5, 4.5]), SquaredExponential(), Spherical()]
    expected = [2.996, 3.999, 4.744, 5.368, 5.919, 7.709, 1.731, 1]
    assert_allclose([model.practical for model in models], expected, atol=5e-4)
