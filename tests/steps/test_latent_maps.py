"""Maps of counts, proportions and censored values, and all that follows from them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoxr
from geoxr.report.cases import cases_of
from geoxr.report.explorer.content import view_of
from geoxr.results import record
from geoxr.results.prediction import MapError
from tests.latent_fields import KINDS, fit_kind, latent_field

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")

FIELD = latent_field(3, 60, slope=0.3)
PLACES = pd.DataFrame({"x": [200.0, 500, 800], "y": [300.0, 500, 100], "a": [-1.0, 0, 1]})
HELD = {"nugget": 0.15, "partial_sill": 0.6, "range": 150}
RECORDED = {
    "poisson": FIELD["count"],
    "negbin": FIELD["clumped"],
    "presence": FIELD["present"],
    "out of 10": FIELD["k"] / 10,
}


def fitted(kind, ds=FIELD, terms="a", **options):
    fixed = HELD | ({"dispersion": 2} if kind == "negbin" else {})
    return fit_kind(ds, kind, terms, fixed=fixed, **options)


@cache
def mapped(kind):
    return fitted(kind).spatlm.predict(PLACES)


def codes(ds, step):
    return {each.code for each in record.notices_of(record.require(ds, step))}


@pytest.mark.parametrize("kind", KINDS)
def test_realizations_averages_and_chances_agree_with_the_map(kind):
    ds, limit = mapped(kind), 2 if kind in ("poisson", "negbin", "censored") else 0.5
    drawn = ds.spatlm.simulate(300, seed=0, parameters="held").sim_value
    gap = (drawn.mean("realization") - ds.pred_response_mean) / drawn.std("realization")
    assert abs(gap).max() < 3.5 / 300**0.5
    if kind == "presence":
        assert set(np.unique(drawn)) == {0, 1}
        assert 0 < ds.pred_response_lower.min() < ds.pred_response_upper.max() < 1
        return
    chance = ds.spatlm.exceedance(limit).exceedance_probability[0]
    np.testing.assert_allclose(
        (drawn > limit).mean("realization"), chance, atol=3.5 * 0.5 / 300**0.5
    )
    assert ((drawn >= ds.pred_response_lower) & (drawn <= ds.pred_response_upper)).mean() > 0.93
    assert ((drawn > ds.pred_response_lower) & (drawn < ds.pred_response_upper)).mean() < 0.97


def test_a_realization_without_noise_has_the_signals_spread():
    ds = mapped("poisson").spatlm.simulate(600, seed=0, parameters="held", noise=False)
    np.testing.assert_allclose(np.log(ds.sim_value).std("realization"), ds.pred_signal_sd, rtol=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_held_out_group_is_predicted_as_a_fit_without_it_does(kind):
    ds = FIELD.assign(strip=(FIELD.x // 250).astype(int))
    checked = fitted(kind, ds).spatlm.cross_validate(groups="strip")
    own = (ds.strip == 1).to_numpy()
    places = ds[["a"]].to_dataframe()[own]
    again = fitted(kind, exclude=ds.site.values[own].tolist()).spatlm.predict(places)
    expected = again.pred_mean if kind == "censored" else again.pred_response_mean
    np.testing.assert_allclose(checked.cv_predicted[own], expected, rtol=0.04, atol=0.02)
    if kind != "censored":
        np.testing.assert_allclose(
            checked.cv_predicted + checked.cv_error, RECORDED[kind], atol=1e-9
        )
    assert np.isfinite(checked.cv_score).all()


@pytest.mark.parametrize("kind", ["presence", "censored"])
def test_the_typical_error_is_of_the_real_data(kind):
    ds = fitted(kind).spatlm.predict(FIELD[["a"]].to_dataframe()).spatlm.cross_validate()
    error, scores = MapError.of(ds), ds.cv_score.to_series()
    assert (error.rmse, error.coverage) == pytest.approx((scores["rmse"], scores["coverage"]))
    recorded = FIELD["present" if kind == "presence" else "level"]
    assert error.own_rmse < error.spread == pytest.approx(recorded.std().item(), rel=0.1)


@pytest.mark.slow
def test_both_solvers_give_one_map():
    near = fitted("poisson", neighbors=30).spatlm.predict(PLACES).spatlm.cross_validate()
    exact = mapped("poisson").spatlm.cross_validate()
    for name in ("pred_response_mean", "pred_sd", "pred_typical_error", "cv_predicted"):
        np.testing.assert_allclose(near[name], exact[name], rtol=0.05)


def test_a_map_is_per_unit_of_the_offset_unless_that_is_given():
    ds = FIELD.assign(area=2.0 + FIELD.site % 3)
    fit = fitted("poisson", ds, "a + offset(log(area))")
    rate, given = fit.spatlm.predict(PLACES), fit.spatlm.predict(PLACES.assign(area=[3, 3, 0]))
    assert "counted.rate_map" in codes(rate, "predict")
    assert given.pred_mean[2].isnull()
    held = fit.spatlm.predict(PLACES, covariates={"area": 3})
    other_unit = fitted("poisson", ds, "a + offset(log(area / 3))").spatlm.predict(PLACES)
    for name in ("pred_response_mean", "pred_response_upper", "pred_expected_lower"):
        np.testing.assert_allclose(given[name][:2], 3 * rate[name][:2])
        np.testing.assert_allclose(held[name], 3 * rate[name])
        np.testing.assert_allclose(other_unit[name], 3 * rate[name], rtol=1e-3)
    assert not (held.pred_response_upper % 1).any()
    each = [own.spatlm.simulate(5, seed=0, parameters="held").sim_value for own in (rate, held)]
    np.testing.assert_allclose(each[1], 3 * each[0])
    assert "area held at 3" in held.spatlm.summary()
    with pytest.raises(geoxr.GeoxrError) as caught:
        fit.spatlm.predict(PLACES.assign(area=0))
    assert caught.value.notice.code == "counted.no_offset"


@pytest.mark.parametrize("kind", ["poisson", "presence", "censored"])
def test_incomplete_rows_inform_the_map_as_counts_and_limits(kind):
    # A covariate that is easily interpolated leaves little but the rows themselves to lose.
    ds = FIELD.assign(a=FIELD.x / 1000)
    lacking, places = ds.site % 4 == 0, ds[["a"]].to_dataframe()[::2]
    whole, gappy, without = (
        fitted(kind, own, exclude=exclude).spatlm.predict(places)
        for own, exclude in [
            (ds, []),
            (ds.assign(a=ds.a.where(~lacking)), []),
            (ds, ds.site.values[lacking].tolist()),
        ]
    )
    # The fit's own limits keep their weights, so the map gains less certainty than it could.
    for name, left in (("pred_mean", 0.2), ("pred_sd", 0.5 if kind == "censored" else 0.2)):
        assert (
            abs(gappy[name] - whole[name]).mean() < left * abs(without[name] - whole[name]).mean()
        )
    errors = [
        MapError.of(fitted(kind, own).spatlm.predict(spacing=300))
        for own in (ds, ds.assign(a=ds.a.where(~lacking)))
    ]
    assert errors[1].sites == errors[0].sites
    assert errors[1].own_rmse == pytest.approx(errors[0].own_rmse, rel=0.1)


def test_incomplete_rows_bring_their_own_offsets():
    ds = FIELD.assign(a=FIELD.x / 1000, area=1.0 + FIELD.site % 4)
    whole, gappy = (
        fitted("poisson", own, "a + offset(log(area))").spatlm.predict(spacing=300)
        for own in (ds, ds.assign(a=ds.a.where(ds.area < 4)))
    )
    np.testing.assert_allclose(gappy.pred_mean, whole.pred_mean, atol=0.05)


def test_an_interpolated_covariate_widens_a_map_of_chances():
    fit, grid = fitted("out of 10"), xr.Dataset(coords={"x": [300.0, 600], "y": [300.0, 600]})
    loose = fit.spatlm.predict(spacing=250).spatlm.cross_validate("mapped").spatlm.zones(2)
    assert 0 < loose.pred_response_mean.min() < loose.pred_response_mean.max() < 1
    assert 0.1 < MapError.of(loose).plain < 0.3
    assert loose.cv_sd.mean() > fit.spatlm.cross_validate().cv_sd.mean()
    ds = fit.spatlm.predict(grid, covariates={"a": 0}).spatlm.exceedance(20)
    assert "counted.thresholds_are_shares" in codes(ds, "exceedance")


def test_the_variogram_of_presence_shows_dependence_only_where_there_is_some():
    ds = latent_field(0, 300).assign(present=lambda ds: 1.0 * (ds.smooth > 0))
    shuffled = ds.assign(present=("site", np.random.default_rng(0).permutation(ds.present.values)))
    for own, dependent in ((ds, True), (shuffled, False)):
        found = fitted("presence", own, "1").spatlm.variogram(bins=8)
        assert (found.variogram_gamma < found.variogram_lower)[0, 0] == dependent


@pytest.mark.parametrize("kind", ["poisson", "presence"])
def test_the_variogram_of_residuals_reaches_its_fitted_curve(kind):
    ds = fitted(kind, latent_field(1, 400), "1").spatlm.variogram(bins=5, permutations=0)
    sample, curve = ds.spatlm.plot.variogram()
    expected = np.interp(sample.get_xdata(), *curve.get_data())
    np.testing.assert_allclose(sample.get_ydata(), expected, rtol=0.25)


def test_limits_are_drawn_and_read_as_limits():
    ds = mapped("censored").spatlm.cross_validate()
    below = FIELD.below.to_numpy().astype(bool)
    dots = ds.spatlm.plot.cross_validation()
    np.testing.assert_allclose(dots.get_offsets()[:, 1], np.log(FIELD.level[~below]))
    assert len(dots.axes.collections[0].get_offsets()) == below.sum()
    view = view_of(cases_of(ds)[0])
    assert (np.isfinite(view.samples["below"].array) == below).all()


def test_a_postplot_gives_tied_counts_a_class_of_their_own():
    ds = FIELD.assign(rare=np.maximum(FIELD["count"] - 3, 0), usual=1 * (FIELD["count"] > 0))
    for name in ("rare", "usual"):
        colours, zero = ds.spatlm.plot.postplot(name).get_facecolors(), ds[name].to_numpy() == 0
        assert ((colours == colours[zero.argmax()]).all(axis=1) == zero).all()
