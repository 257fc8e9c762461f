import numpy as np
import pytest
from numpy.testing import assert_allclose

from geoxr import limits
from tests.fields import COVARIANCES, FAMILIES, ROBUST, changed, gaussian_loglik, named, simulate
from tests.said import refused

OTHERS = [{"method": "reml"}, {"fixed": {"nugget": 0.2}}, {"fixed": {"range": 90}}]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [*COVARIANCES[::2], *FAMILIES[2:], *OTHERS, {"neighbors": 8}, ROBUST | {"df": 4}],
    ids=named,
)
def test_it_agrees_with_a_refit(options):
    # A site-wise refit settles far sooner where the tails are plainly heavy.
    ds = changed(simulate(20, seed=4), 7, 8.0) if "mixing" in options else simulate(30, seed=4)
    found = ds.spatlm.fit(**options).spatlm.deletion()
    for site in range(1, ds.sizes["site"] + 1, 6):
        refit = found.spatlm.refit(exclude=[site]).fit_estimate
        assert_allclose(found.deletion_estimate.sel(site=site), refit, rtol=2e-3, atol=1e-4)


def test_displacement_and_cooks_distance_follow_their_definitions(field):
    ds = changed(field, 16, 4.0)
    found = ds.spatlm.fit(exclude=[1]).spatlm.deletion()
    assert found.deletion_displacement.idxmax() == 17
    assert found.deletion_cook.sel(site=1).isnull()
    own = found.sel(site=17)
    without = gaussian_loglik(ds.drop_sel(site=1), own.deletion_estimate.values)
    assert own.deletion_displacement == pytest.approx(
        2 * (found.fit_loglik.item() - without), rel=1e-6
    )
    change = (own.deletion_estimate - found.fit_estimate).values[:2]
    cook = change @ np.linalg.solve(found.fit_covariance[:2, :2], change) / 2
    assert own.deletion_cook == pytest.approx(cook, rel=1e-4)


def test_it_refuses_above_its_limit(fitted, monkeypatch):
    monkeypatch.setattr(limits, "DELETION_SITES", 50)
    with refused("diagnostics.too_many_deletions", limit=50):
        fitted.spatlm.deletion()
