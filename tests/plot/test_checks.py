import numpy as np
import scipy

import geoxr
from geoxr.notices import phrase


def test_the_qq_line_goes_through_the_quartiles_of_the_used_sites(awkward):
    dots = awkward.spatlm.plot.qq()
    whitened = np.sort(awkward.fit_whitened.dropna("site"))
    np.testing.assert_array_equal(dots.get_offsets()[:, 1], whitened)
    line = np.interp(scipy.special.ndtri([0.25, 0.75]), *dots.axes.lines[0].get_data())
    np.testing.assert_allclose(line, np.quantile(whitened, [0.25, 0.75]))


def test_cross_validation_is_on_the_scale_of_the_formula(meuse):
    dots = meuse.spatlm.plot.cross_validation()
    predicted, observed = dots.get_offsets().T
    np.testing.assert_allclose(observed, np.log(meuse.zinc))
    np.testing.assert_allclose(observed - predicted, meuse.cv_error, atol=1e-12)
    assert dots.axes.get_xlabel() == str(phrase("plot.predicted", name="log(zinc)"))
    far = meuse.site[abs(meuse.cv_error) > 3 * meuse.cv_sd].values
    assert {name.get_text() for name in dots.axes.texts} == set(far.astype(str)) != set()


def test_the_weights_name_a_planted_outlier_and_draw_it_on_top(assert_legible):
    ds = geoxr.datasets.load("meuse").isel(site=slice(60))
    ds["zinc"] = ds.zinc.where(ds.site != 30, 1e5)
    fitted = ds.spatlm.fit(family="t", df=4, mixing="site", exclude=[2])
    dots = fitted.spatlm.plot.weights()
    assert len(dots.get_offsets()) == 59
    assert dots.get_array()[-1] == fitted.fit_weight.sel(site=30)
    assert dots.axes.texts[0].get_text() == "30"
    assert_legible(dots.figure)


def test_equal_weights_are_said_to_be_so(meuse):
    assert meuse.spatlm.plot.weights().axes.get_title() == str(phrase("plot.equal_weights"))
