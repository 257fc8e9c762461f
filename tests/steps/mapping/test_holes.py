import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.fields import simulate
from tests.said import stored, warned


@pytest.mark.parametrize("names", [("clay", "sand", "wet"), (1.0, 2.0, 3.0)])
def test_a_level_that_no_site_has_is_a_hole_like_a_missing_value(names):
    ds = simulate(40)
    ds = ds.assign(soil=("site", np.where(ds.x < ds.x.median(), *names[:2])))
    fit = ds.spatlm.fit("z ~ C(soil)")
    axis = np.linspace(100, 900, 6)
    soil = np.full((6, 6), names[0])
    whole = xr.Dataset({"soil": (("y", "x"), soil.copy())}, {"x": axis, "y": axis})
    soil[2:4, 1:3] = names[2]
    with warned("map.holes"):
        found = fit.spatlm.predict(whole.assign(soil=(("y", "x"), soil)))
    cause = stored(found, "predict")["map.holes"].figures["cause"].figures
    assert (cause["count"], cause["total"]) == (4, 36)
    expected = np.where(soil == names[2], np.nan, fit.spatlm.predict(whole).pred_mean)
    assert_allclose(found.pred_mean, expected)
    assert found.spatlm.simulate(2).spatlm.summary()
    points = whole.assign(soil=(("y", "x"), soil)).to_dataframe(["y", "x"]).reset_index()
    with warned("map.holes"):
        assert_allclose(fit.spatlm.predict(points).pred_mean, expected.ravel())
