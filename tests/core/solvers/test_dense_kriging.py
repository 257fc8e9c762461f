import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from geoxr.core.model.correlation import named as correlation_named
from geoxr.core.model.rows import Rows
from geoxr.core.solvers.dense import DenseSolver
from geoxr.core.solvers.dense_kriging import TiledSmoother
from tests.fields import COVARIANCES, correlation, covariance_at, dense_covariance, lattice, named

pytestmark = pytest.mark.slow

SITES = 1000 * np.random.default_rng(0).random((300, 2))
COLUMNS = np.random.default_rng(1).normal(size=(300, 3))
FINE = np.vstack([lattice(60, 1.5) + SITES[0] - 40, SITES[:1]])


def smoother(nugget, reach, sites=SITES, covariance="matern", kappa=0.5):
    model = covariance_at(correlation_named(covariance, kappa), nugget, 2.0, reach)
    return DenseSolver(Rows(sites)).factor(model).smoother(COLUMNS, 1)


def textbook(targets, nugget, reach, sites=SITES, **model):
    cross = 2 * correlation(cdist(targets, sites) / reach, **model)
    weights = np.linalg.solve(dense_covariance(sites, nugget, 2.0, reach, **model), cross.T).T
    return np.column_stack([weights @ COLUMNS, np.vecdot(weights, cross)])


@pytest.mark.parametrize("model", [*COVARIANCES, {"kappa": 0.1}], ids=named)
@pytest.mark.parametrize("reach", [2.0, 60.0, 3000.0])
def test_a_fine_grid_agrees_with_the_textbook(model, reach):
    found = np.column_stack(smoother(0.2, reach, **model)(Rows(FINE)))
    # The textbook's Bessel function is slow. These cells fall in every row and column.
    some = np.r_[: len(FINE) : 7, -1]
    assert_allclose(found[some], textbook(FINE[some], 0.2, reach, **model), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "targets",
    [FINE, FINE * [1, 0], FINE * [1, 1e-11], FINE * 0, FINE + 5000],
    ids=["grid", "line", "line but for rounding", "one place", "outside"],
)
def test_compact_targets_are_interpolated_far_from_the_origin(targets, monkeypatch):
    sites, targets = SITES + 7e6, targets + 7e6
    monkeypatch.delattr(TiledSmoother, "_direct")
    found = np.column_stack(smoother(0.2, 200.0, sites)(Rows(targets)))
    assert_allclose(found, textbook(targets, 0.2, 200.0, sites), rtol=0, atol=1e-8)


def test_a_nearly_singular_covariance_is_kriged_cell_by_cell(monkeypatch):
    krige = smoother(0.0, 3000.0, kappa=1)
    expected = krige._direct(FINE)
    monkeypatch.delattr(TiledSmoother, "_interpolated")
    assert_array_equal(krige(Rows(FINE))[1], 4 * expected[:, -1])
