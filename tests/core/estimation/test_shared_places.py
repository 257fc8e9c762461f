import numpy as np
import pytest

from tests.fields import held, simulate


@pytest.mark.parametrize("seed", range(8))
def test_a_pair_that_a_covariate_can_reconcile_does_not_take_the_nugget_away(seed):
    points = 1000 * np.random.default_rng(seed).random((80, 2))
    ds = simulate(points=np.vstack([points, points[:1]]), seed=seed, nugget=0.5, sill=0.5)
    fitted, single = ds.spatlm.fit(), ds.spatlm.fit(exclude=[81])
    assert fitted.fit_used.all()
    assert held(fitted)["nugget"] >= 0.5 * held(single)["nugget"]
