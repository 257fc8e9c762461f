import numpy as np
import pytest

from geoxr.core.estimation import fitting
from geoxr.core.kriging import Predictor
from geoxr.core.model.correlation import Matern
from geoxr.core.model.field import Field
from geoxr.core.model.geometry import patches
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model
from geoxr.core.solvers.choice import solver_for
from tests.fields import arrays, lattice, simulate

POINTS, _, VALUES = arrays(simulate(400))


@pytest.fixture
def both_fits(monkeypatch):
    monkeypatch.setattr(fitting, "_PATCH_SITES", 20)
    monkeypatch.setattr(fitting, "_PATCHES", 10)

    def fit(values):
        field = Field.of(Rows(POINTS), np.ones((400, 1)), values)
        given = field, Model(Matern(0.5)), solver_for(field.rows, None)
        return fitting.estimate_roughly(*given), fitting.estimate(*given)

    return fit


def test_a_covariance_from_patches_gives_nearly_the_same_map(both_fits):
    rough, full = both_fits(VALUES)
    assert rough.covariance != full.covariance
    maps = [Predictor.of(fit, 1)(lattice(20), np.ones((400, 1)))[0] for fit in (rough, full)]
    assert np.corrcoef(maps)[0, 1] > 0.98


def test_patches_that_hold_one_value_are_not_used(both_fits):
    values = VALUES.copy()
    values[np.concatenate(patches(POINTS, 20, 10))] = 1.0
    rough, full = both_fits(values)
    assert rough.covariance == full.covariance
