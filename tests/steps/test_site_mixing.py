"""`fit(mixing="site")`: heavy tails site by site."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from tests.fields import ROBUST, arrays, changed, dense_covariance, lattice, named, simulate
from tests.said import refused, warned

pytestmark = pytest.mark.slow

HEAVY = [ROBUST, ROBUST | {"df": 4}, {"family": "slash", "mixing": "site"}]
CLEAN = simulate(points=lattice(12), seed=1, nugget=0.2, sill=0.8, reach=150)


def at_sites(fitted):
    return fitted.spatlm.predict({name: fitted[name].values for name in "xya"}).pred_mean.values


@cache
def clean_map(*without):
    return at_sites(CLEAN.spatlm.fit(exclude=[row + 1 for row in without]))


def down_weighted(fitted):
    return np.flatnonzero(fitted.fit_downweighted).tolist()


# Wild neighbours are the hard case, and every model meets them, inside the field or at its edge.
@pytest.mark.parametrize(
    ("rows", "options"),
    [
        *(([65, 66], each) for each in HEAVY),
        *(([0, 1], each) for each in (ROBUST, HEAVY[2], ROBUST | {"neighbors": 20})),
        ([66], HEAVY[1]),
        ([20, 100], ROBUST),
    ],
    ids=str,
)
def test_wild_values_do_not_bend_the_map(rows, options):
    fitted = changed(CLEAN, rows, 20.0).spatlm.fit(**options)
    assert set(rows) <= set(down_weighted(fitted))
    assert fitted.fit_weight[rows].max() < 0.02 * fitted.fit_weight.median()
    assert abs(at_sites(fitted) - clean_map(*rows)).max() < 0.6


@pytest.mark.parametrize("options", HEAVY, ids=named)
@pytest.mark.parametrize("height", [5.0, 10.0])
def test_a_hot_spot_of_agreeing_sites_is_kept(options, height):
    rows = [52, 53, 64, 65, 66, 77]
    fitted = changed(CLEAN, rows, height).spatlm.fit(**options)
    assert not set(rows) & set(down_weighted(fitted))
    assert (at_sites(fitted) - clean_map())[rows].mean() > 0.8 * height


def test_among_many_outliers_three_together_are_no_hot_spot():
    scattered, together = [3, 9, 25, 30, 46, 72, 81, 98, 107, 114, 124, 141], [53, 65, 66]
    assert changed(CLEAN, together, 8.0).spatlm.fit(**ROBUST).fit_hot_spot[together].all()
    fitted = changed(CLEAN, scattered + together, 8.0).spatlm.fit(**ROBUST)
    assert set(scattered + together) <= set(down_weighted(fitted))


@pytest.mark.parametrize("light", [{"df": 1e6}, {"family": "slash", "eta": 1e-5}], ids=named)
def test_light_tails_give_the_gaussian_fit(fitted, light):
    gaussian, robust = (
        each.spatlm.cross_validate().spatlm.predict(spacing=200)
        for each in (fitted, fitted.spatlm.refit(**ROBUST | light))
    )
    for name in ("fit_estimate", "fit_stderr", "fit_loglik", "cv_sd", "pred_mean", "pred_sd"):
        assert_allclose(robust[name], gaussian[name], rtol=2e-3, err_msg=name)
    assert_allclose(robust.fit_weight, 1, atol=1e-3)


def test_the_shape_is_estimated_and_reported():
    ds = simulate(400, seed=2, nugget=1e-6)
    noise = 0.5 * stats.t(3).rvs(400, random_state=1)
    fitted = changed(ds, slice(None), noise).spatlm.fit(**ROBUST)
    assert 2 <= fitted.fit_shape < 5
    assert "approximate" in fitted.fit_loglik.attrs["long_name"]
    light = 0.5 * stats.norm.rvs(size=400, random_state=1)
    assert changed(ds, slice(None), light).spatlm.fit(**ROBUST).fit_shape > 10


@pytest.mark.parametrize("shape", [{"df": 4}, {"family": "slash", "eta": 0.5}], ids=named)
def test_predictions_agree_with_integration_over_the_mixing_variables(shape):
    ds = changed(simulate(8, seed=3, nugget=0.2, reach=500), 2, 3.0)
    fixed = {"nugget": 0.2, "partial_sill": 0.7, "range": 500.0}
    points, _, y = arrays(ds)
    targets = points + 30
    fitted = ds.spatlm.fit("z ~ 1", **ROBUST | shape, fixed=fixed)
    mapped = fitted.spatlm.predict({"x": targets[:, 0], "y": targets[:, 1]})

    # Importance sampling from the prior of each site's precision. A wide prior stands for β.
    generator, size = np.random.default_rng(0), (100_000, 8)
    v = generator.chisquare(4, size) / 4 if "df" in shape else 2 * generator.beta(2, 1, size)
    sigma = dense_covariance(points, 0, 0.7, 500) + 1e4 + np.eye(8) * 0.2 / v[:, None]
    cross, inverse = 0.7 * np.exp(-cdist(targets, points) / 500) + 1e4, np.linalg.inv(sigma)
    mass = np.exp(-0.5 * (np.linalg.slogdet(sigma)[1] + inverse @ y @ y))
    means = inverse @ y @ cross.T
    variances = 0.7 + 1e4 - ((cross @ inverse) * cross).sum(axis=-1)
    mean = np.average(means, 0, mass)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, 0, mass))
    assert abs((mapped.pred_mean - mean) / sd).max() < 0.1
    assert_allclose(mapped.pred_signal_sd, sd, rtol=0.1)


def test_a_gaussian_fit_with_heavy_tails_suggests_it():
    assert "--robust" in changed(CLEAN, [20, 100], 8.0).spatlm.fit().attrs["geoxr_fit"]
    assert "--robust" not in CLEAN.spatlm.fit().attrs["geoxr_fit"]


def test_it_needs_a_heavy_tailed_family():
    with refused("fit_option.gaussian_mixing"):
        CLEAN.spatlm.fit(mixing="site")


def test_a_hot_spot_does_not_make_the_map_follow_outliers_elsewhere():
    hot, lone = changed(CLEAN, [52, 53, 64, 65, 66, 77], 7.0), [14, 22, 129]
    robust, gaussian = (
        (at_sites(changed(hot, lone, 6.0).spatlm.fit(**options)) - at_sites(hot.spatlm.fit()))[lone]
        for options in (ROBUST, {})
    )
    assert abs(robust).max() < gaussian.min() / 2


def test_tests_after_a_hot_spot_keep_it():
    fitted = changed(CLEAN, [52, 53, 64, 65, 66, 77], 7.0).spatlm.fit(**ROBUST).spatlm.lr_test()
    assert fitted.fit_hot_spot.sum() == 6
    wald = (fitted.fit_estimate[1] / fitted.fit_stderr[1]).item() ** 2
    assert fitted.lr_statistic[0] == pytest.approx(wald, rel=0.35)


def test_a_mostly_tied_response_is_reported():
    with warned("tails.tied", share=0.5):
        CLEAN.assign(z=CLEAN.z.clip(min=CLEAN.z.median())).spatlm.fit(**ROBUST)
