import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geoxr.core.gridded import looks_interpolated

GRID = np.indices((24, 24)).reshape(2, -1).T.astype(float)
TURNED = GRID @ [[4, 3], [-3, 4]] + 7e6


def drawn(points, rng, nugget):
    covariance = np.exp(-cdist(points, points) / 8) + nugget * np.eye(len(points))
    return covariance, np.linalg.cholesky(covariance) @ rng.normal(size=len(points))


@pytest.mark.parametrize("seed", range(3))
def test_a_kriged_grid_is_told_from_a_measured_one(seed):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 24, (60, 2))
    covariance, z = drawn(sites, rng, 0.3)
    kriged = np.exp(-cdist(GRID, sites) / 8) @ np.linalg.solve(covariance, z)
    assert looks_interpolated(GRID, kriged)
    assert looks_interpolated(TURNED, np.where(GRID[:, 0] < 3, np.nan, kriged))
    assert not looks_interpolated(GRID, drawn(GRID, rng, 0)[1])


def test_smooth_readings_along_passes_are_no_grid():
    assert not looks_interpolated(GRID * [1, 4], np.sin(GRID / 5).sum(axis=1))
    assert not looks_interpolated(GRID * 0, GRID[:, 0])
