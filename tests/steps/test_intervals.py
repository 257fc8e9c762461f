import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import geoxr
from tests.fields import ROBUST, changed, named, simulate, with_factor
from tests.steps.shown import shown

pytestmark = pytest.mark.slow

Z = stats.norm.ppf(0.975)


def root(fit, **held):
    """The root of twice the restricted likelihood's drop, by a global search."""
    drop = (fit.fit_loglik - fit.spatlm.refit(**held).fit_loglik).item()
    # Holding a parameter at its own estimate gives the same maximum, to rounding.
    assert drop > -1e-9
    return np.sqrt(2 * abs(drop))


@pytest.fixture(scope="module")
def meuse():
    return geoxr.datasets.load("meuse")


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("options", [{}, {"kappa": 1.5}, {"fixed": {"nugget": 0.3}}], ids=named)
def test_each_end_is_where_the_profile_has_dropped_enough(seed, options):
    fit = simulate(70, seed, reach=80).spatlm.fit(method="reml", **options)
    ends, held = fit.spatlm.intervals().interval_bounds, options.get("fixed", {})
    for name in {"nugget", "partial_sill", "range"} - set(held):
        for end in ends.sel(parameter=name).values:
            if 0 < end < np.inf:
                assert root(fit, fixed=held | {name: end}) == pytest.approx(Z, abs=0.05)
            elif name != "partial_sill" or not end:
                far = {"range": 1e3 if end else 1.0}.get(name, 0.0)
                assert root(fit, fixed=held | {name: far}) < Z


def test_the_wider_parameters_have_profiles_too(meuse):
    fit = meuse.spatlm.fit("zinc ~ sqrt(dist)", boxcox="estimate", method="reml")
    for end in fit.spatlm.intervals().interval_bounds.sel(parameter="boxcox_lambda").values:
        assert root(fit, boxcox=end) == pytest.approx(Z, abs=0.02)
    fit = meuse.spatlm.fit("log(zinc) ~ sqrt(dist) + (1 | ffreq)", method="reml")
    for end in fit.spatlm.intervals().interval_bounds.sel(parameter="variance[ffreq]").values:
        assert root(fit, fixed={"variance[ffreq]": end}) == pytest.approx(Z, abs=0.02)
    fit = meuse.spatlm.fit(kappa="estimate", method="reml")
    found = fit.spatlm.intervals()
    low, high = found.interval_bounds.sel(parameter="kappa").values
    assert (root(fit, kappa=low), high) == (pytest.approx(Z, abs=0.02), np.inf)
    assert found.interval_practical_range[0] < fit.fit_practical_range


def test_the_nugget_share_has_its_own_profile(meuse):
    fit = meuse.spatlm.fit(kappa=1.5, method="reml")
    for share in fit.spatlm.intervals().interval_nugget_share.values:

        def drop(total, share=share):
            return root(fit, fixed={"nugget": share * total, "partial_sill": (1 - share) * total})

        best = optimize.minimize_scalar(drop, bounds=(0.1, 0.4), options={"xatol": 2e-3})
        assert best.fun == pytest.approx(Z, abs=0.02)


def test_independent_errors_give_students_interval():
    ds = simulate(30)
    found = ds.spatlm.fit(fixed={"partial_sill": 0}).spatlm.intervals(0.9)
    line = stats.linregress(ds.a, ds.z)
    expected = stats.t.interval(0.9, 28, line.slope, line.stderr)
    assert found.interval_bounds.sel(parameter="a").values == pytest.approx(expected)
    assert found.interval_bounds.sel(parameter="partial_sill").values.tolist() == [0, 0]
    assert found.interval_nugget_share.values.tolist() == [1, 1]


def test_what_the_data_cannot_bound_is_put_in_words(tmp_path):
    noise = simulate(50, seed=1, sill=0).spatlm.fit().spatlm.intervals()
    assert noise.interval_practical_range.values.tolist() == [0, np.inf]
    assert noise.interval_nugget_share.values.tolist() == [0, 1]
    assert "confidence.no_dependence" in shown(noise, "intervals")
    wheat = geoxr.datasets.load("wheat").spatlm.fit("yield ~ 1").spatlm.intervals()
    wheat.to_netcdf(tmp_path / "wheat.nc")
    loaded = xr.load_dataset(tmp_path / "wheat.nc")
    said = shown(loaded, "intervals")
    assert said["confidence.both_bounded"]["range"].figures["limits"] == "lower"
    unlimited = ["Intercept", "partial_sill", "range", "practical_range"]
    assert said["confidence.no_upper_limit"]["names"] == unlimited
    assert "inf" not in loaded.spatlm.summary().split()


@pytest.mark.parametrize(
    "options",
    [
        {"anisotropy": "estimate"},
        {"anisotropy": (30, 0.5), "neighbors": 12},
        {"covariance": "spherical"},
        {"covariance": "gaussian", "fixed": {"range": 150}},
        {"family": "slash", "eta": 0.3, "fixed": {"partial_sill": 0.5}},
        {"fixed": {"nugget": 0}},
        {"formula": "exp(z) ~ a", "boxcox": "estimate", "df": 4} | ROBUST,
    ],
    ids=named,
)
def test_every_model_has_an_interval_around_each_estimate(options):
    rows = simulate(45, seed=1).spatlm.fit(**options).spatlm.intervals().spatlm.table("intervals")
    assert ((rows.lower <= rows.estimate + 1e-12) & (rows.estimate <= rows.upper + 1e-12)).all()
    assert (rows.lower < rows.upper).sum() >= 5


def test_a_field_wide_family_widens_the_variances_alone(meuse):
    plain, heavy = (
        meuse.spatlm.fit(**options).spatlm.intervals().interval_bounds.to_pandas()
        for options in ({}, {"family": "t", "df": 4})
    )
    same = ["Intercept", "sqrt(dist)", "range"]
    assert heavy.loc[same].values == pytest.approx(plain.loc[same].values, rel=5e-3)
    assert heavy.upper["partial_sill"] > 1.5 * plain.upper["partial_sill"]


def test_site_wise_intervals_resist_an_outlier():
    wrong = changed(simulate(80, seed=3), [5], 30)
    plain, robust = (wrong.spatlm.fit(**each).spatlm.intervals() for each in ({}, ROBUST))
    low, high = robust.interval_bounds.sel(parameter="a").values
    assert low < 0.5 < high < low + np.ptp(plain.interval_bounds.sel(parameter="a").values) / 3
    assert "approximate" in robust.interval_bounds.long_name


def test_the_bootstrap_shares_the_ends_labels_and_an_earlier_test_changes_nothing():
    fit = simulate(40).spatlm.fit()
    both = fit.spatlm.anova().spatlm.bootstrap(2, seed=1).spatlm.intervals()
    both.spatlm.bootstrap(2, seed=1).spatlm.validate()
    xr.testing.assert_equal(both.interval_bounds, fit.spatlm.intervals().interval_bounds)
    assert "bound" not in both.spatlm.refit().variables


def test_a_site_wise_fit_with_no_nugget_still_bounds_it():
    ds = with_factor(simulate(16, 25, sill=0)).assign(b=("site", np.arange(16) // 3))
    fit = ds.spatlm.fit("z ~ g + (1 | b)", **ROBUST)
    low, high = fit.spatlm.intervals().interval_bounds.sel(parameter="nugget").values
    assert fit.fit_on_bound.sel(parameter="nugget")
    assert low == 0 < 0.1 < high


@pytest.mark.slow
def test_the_interval_of_the_passes_variance_ends_where_the_likelihood_has_dropped():
    ds = simulate(60, seed=1)
    ds["line"] = (ds.x // 125).astype(int)
    ds["z"] = ds.z + np.random.default_rng(0).normal(0, 2, 8)[ds.line.values]
    held = {"range": 100, "pass_range": 3000}
    fit = ds.spatlm.fit(along="line", method="reml", fixed=held).spatlm.intervals()
    for end in fit.interval_bounds.sel(parameter="pass_variance").values:
        at_end = fit.spatlm.refit(fixed=held | {"pass_variance": end})
        assert fit.fit_loglik - at_end.fit_loglik == pytest.approx(1.96**2 / 2, abs=0.1)
