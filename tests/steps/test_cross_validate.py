import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.fields import COVARIANCES, FAMILIES, arrays, dense_covariance, seeds, simulate

pytestmark = pytest.mark.slow


def test_agrees_with_gstat(peers):
    ds, kriging = peers[0], peers[1]["kriging"]
    checked = ds.spatlm.fit(fixed=kriging["fixed"]).spatlm.cross_validate()
    error, sd = np.array(kriging["cv_error"]), np.array(kriging["cv_sd"])
    assert_allclose(checked.cv_error, error, rtol=1e-6)
    assert_allclose(checked.cv_sd, sd, rtol=1e-6)
    expected = {
        "mean_error": error.mean(),
        "mean_reduced_error": (error / sd).mean(),
        "sd_error": error.std(ddof=1),
        "sd_reduced_error": (error / sd).std(ddof=1),
        "absolute_error": abs(error).sum(),
        "rmse": np.sqrt((error**2).mean()),
    }
    assert_allclose(checked.cv_score.sel(score=list(expected)), list(expected.values()), 1e-5)


@settings(max_examples=4)
@given(seeds, st.sampled_from(COVARIANCES), st.sampled_from(FAMILIES))
def test_the_shortcuts_agree_with_explicit_deletion(seed, model, family):
    ds, fixed = simulate(15, seed), {"nugget": 0.3, "partial_sill": 0.7, "range": 250.0}
    checked = ds.spatlm.fit(**model, **family, fixed=fixed).spatlm.cross_validate()
    points, design, y = arrays(ds)
    solved = np.linalg.solve(dense_covariance(points, *fixed.values(), **model), design)
    leverage = np.diag(design @ np.linalg.solve(design.T @ solved, solved.T))
    deleted = []
    for row in range(15):
        without = checked.spatlm.refit(exclude=[row + 1])
        deleted.append(y[row] - design[row] @ without.fit_estimate.values[:2])
        if row % 5 == seed % 5:
            found = without.spatlm.predict({name: ds[name].values[[row]] for name in "xya"})
            assert checked.cv_error[row] == pytest.approx(y[row] - found.pred_mean.item(), abs=1e-7)
            assert checked.cv_sd[row] == pytest.approx(found.pred_sd.item(), rel=1e-7)
    crv = np.mean((np.array(deleted) / (1 - leverage)) ** 2)
    assert checked.cv_score.sel(score="crv") == pytest.approx(crv, rel=1e-6)
