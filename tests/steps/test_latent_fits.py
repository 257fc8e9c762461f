"""Fits to counts, proportions and censored values, and the steps that refit them."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import geoxr
from tests.latent_fields import fit_kind, latent_field


def reference(shared, kind, number):
    case = json.loads((shared / "reference" / "terms.json").read_text())[kind][number]
    return case, pd.read_csv(shared / "data" / case["file"])


def fitted(case, table, **changes):
    ds = geoxr.campaign(table, x=case.get("x", "x"), y=case.get("y", "y"), crs="local")
    return ds.spatlm.fit(case["formula"], **case["options"] | changes)


def errors_apart(fit, case):
    own = fit.fit_estimate.values[: len(case["stderr"])]
    return np.abs(own - list(case["coefficients"].values())) / case["stderr"]


def sampled_loglik(fit, log_density, design):
    """The exact log-likelihood, by importance sampling from the working model's posterior."""
    p, places = design.shape[1], np.column_stack([fit.x, fit.y])
    nugget, sill, reach = fit.fit_estimate.values[p : p + 3]
    prior = sill * np.exp(-scipy.spatial.distance.cdist(places, places) / reach)
    prior += nugget * np.eye(len(prior))
    z, v = fit.fit_working_response.values, fit.fit_working_variance.values
    mean, total = design @ fit.fit_estimate.values[:p], prior + np.diag(v)
    gain = np.linalg.solve(total, prior)
    normals = np.random.default_rng(0).normal(size=(2000, len(z)))
    spread = np.vstack([normals, -normals]) @ np.linalg.cholesky(prior - prior @ gain).T
    latent = mean + (z - mean) @ gain + spread
    ratios = (log_density(latent) - scipy.stats.norm.logpdf(z, latent, v**0.5)).sum(axis=1)
    gaussian = scipy.stats.multivariate_normal(mean, total).logpdf(z)
    return gaussian + scipy.special.logsumexp(ratios) - np.log(len(ratios))


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 1, 3])
def test_counts_agree_with_glmmtmb(shared, number):
    case, table = reference(shared, "counts", number)
    fit = fitted(case, table)
    assert errors_apart(fit, case).max() < 0.05
    own = fit.fit_estimate.sel(parameter=list(case["estimates"]))
    np.testing.assert_allclose(own, list(case["estimates"].values()), rtol=0.03)
    assert fit.fit_loglik == pytest.approx(case["laplace_loglik"], abs=0.2)


@pytest.mark.slow
def test_presence_has_the_exact_likelihood_which_is_higher_than_at_laplaces_estimate(shared):
    case, table = reference(shared, "counts", 2)
    free, laplace = fitted(case, table), fitted(case, table, fixed=case["estimates"])
    design = np.column_stack([np.ones(len(table)), table.elev, table.strat == "M"])
    exact = [
        sampled_loglik(fit, lambda at: table.presence.values * at - np.logaddexp(0, at), design)
        for fit in (free, laplace)
    ]
    np.testing.assert_allclose([free.fit_loglik, laplace.fit_loglik], exact, atol=0.1)
    assert exact[0] > exact[1] + 0.5
    assert errors_apart(free, case).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 1])
def test_censored_fits_agree_with_the_exact_likelihood(shared, number):
    case, table = reference(shared, "censored", number)
    if number == 0:
        below = table.tcdd.str.startswith("<")
        table = table.assign(x=table.x / 100, tcdd=table.tcdd.str.lstrip("<").astype(float))
    else:
        below = table.censored == 1
    ds = geoxr.campaign(table.assign(below=below), crs="local")
    fit = ds.spatlm.fit(case["model"].split(";")[0], censored="below")
    p = len(case["beta"])
    assert (abs(fit.fit_estimate[:p] - case["beta"]) < fit.fit_stderr[:p] / 4).all()
    total = case["nugget"] + case["partial_sill"]
    assert fit.fit_estimate[p : p + 2].sum() == pytest.approx(total, rel=0.15)
    assert fit.fit_loglik == pytest.approx(case["loglik"], abs=0.2)
    places = pd.DataFrame(case["pred_at"], columns=["x", "y"]).assign(dist=[400, 200, 300])
    found, sd = fit.spatlm.predict(places), np.array(case["pred_sd"])
    assert (abs(found.pred_mean - case["pred_mean"]) < sd / 5).all()
    assert (abs(found.pred_sd - sd) < sd / 5).all()


def test_a_poisson_fit_has_the_exact_likelihood_with_its_offset():
    ds = latent_field(1, 40, slope=0.5)
    ds["area"] = np.exp(ds.smooth / 3)
    fit = fit_kind(ds, "poisson", "a + offset(log(area))")

    def log_density(latent):
        return scipy.stats.poisson.logpmf(ds["count"].values, ds.area.values * np.exp(latent))

    exact = sampled_loglik(fit, log_density, np.column_stack([np.ones(40), ds.a]))
    assert fit.fit_loglik == pytest.approx(exact, abs=0.03)


def test_with_no_random_part_the_fit_is_the_generalized_linear_model():
    ds = latent_field(2, 60).assign(f=("site", np.arange(60) % 2 * 1.0))
    fit = fit_kind(ds, "poisson", "f", fixed={"nugget": 0, "partial_sill": 0})
    sums = ds["count"].values.reshape(30, 2).sum(axis=0)
    np.testing.assert_allclose(fit.fit_estimate[:2].cumsum(), np.log(sums / 30), atol=1e-6)
    np.testing.assert_allclose(fit.fit_stderr[:2] ** 2, np.cumsum(1 / sums), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["negbin", "presence", "censored"])
def test_vecchia_with_every_neighbour_is_exact_and_an_archive_gives_the_same_tests(kind, tmp_path):
    ds = latent_field(3, 36, slope=0.5)
    exact, close = (fit_kind(ds, kind, fixed={"range": 150}, neighbors=m) for m in (None, 35))
    assert close.fit_loglik == pytest.approx(exact.fit_loglik.item(), abs=1e-3)
    exact.to_netcdf(tmp_path / "fit.nc")
    again = geoxr.open_campaign(tmp_path / "fit.nc").spatlm.anova()
    xr.testing.assert_equal(again.anova_pvalue, exact.spatlm.anova().anova_pvalue)
    assert json.loads(again.attrs["geoxr_fit"])["format"] == 3


def test_a_falling_transform_turns_the_side_of_a_limit():
    ds = latent_field(4, 40, slope=0.5)
    rising, falling = (
        ds.spatlm.fit(f"{left} ~ a", censored="below") for left in ("log(level)", "log(1 / level)")
    )
    np.testing.assert_allclose(falling.fit_estimate[:2], -rising.fit_estimate[:2], rtol=1e-4)


def test_two_levels_are_presence_and_absence():
    ds = latent_field(5, 50, slope=0.5)
    ds["weed"] = "site", np.where(ds.present, "yes", "no")
    named = ds.spatlm.fit("weed ~ a", family="binomial")
    xr.testing.assert_equal(named.fit_estimate, fit_kind(ds, "presence").fit_estimate)
    assert named.fit_estimate.sel(parameter="nugget") == 0


@pytest.mark.slow
def test_a_replicate_has_new_counts_and_is_the_fit_to_them():
    ds = latent_field(6, 50, slope=0.5)
    found = fit_kind(ds, "poisson").spatlm.bootstrap(2, seed=1, keep_samples=True)
    counts = found.boot_sample.values[1, 1]
    assert (counts == counts.round()).all()
    again = fit_kind(ds.assign(count=("site", counts)), "poisson")
    assert found.boot_loglik[1, 1] == pytest.approx(again.fit_loglik.item(), abs=1e-2)


@pytest.mark.slow
def test_a_wild_count_is_the_one_to_recheck():
    ds = latent_field(7, 80)
    ds["count"][10] = 400
    found = fit_kind(ds, "poisson").spatlm.influence(simulations=99, seed=0)
    assert np.flatnonzero(found.influence_pvalue < 0.05).tolist() == [10]


@pytest.mark.slow
def test_the_profile_interval_ends_where_the_refitted_likelihood_has_dropped():
    ds, held = latent_field(8, 80), {"range": 150, "partial_sill": 0.6}
    fit = fit_kind(ds, "negbin", method="reml", fixed=held).spatlm.intervals()
    end = fit.interval_bounds.sel(parameter="dispersion", bound="lower").item()
    at_end = fit.spatlm.refit(fixed=held | {"dispersion": end, "nugget": 0})
    assert fit.fit_loglik - at_end.fit_loglik == pytest.approx(1.96**2 / 2, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("together", ["shared", "correlated"])
def test_a_censored_response_is_fitted_together_with_one_that_is_not(together):
    ds = latent_field(9, 50, slope=0.5)
    marks = {"flag_meanings": "below_limit measured above_limit"}
    ds["level_censored"] = "site", -ds.below.values.astype("int8"), marks
    formula, fixed = "cbind(log(level), smooth) ~ a", {"range": 150}
    alone = ds.spatlm.fit(formula, fixed=fixed)
    both = ds.spatlm.fit(formula, fixed=fixed, **{together: "response"}).spatlm.lr_test()
    if together == "correlated":
        assert both.fit_joint_loglik > alone.fit_loglik.sum()
    else:
        assert both.fit_loglik.sum() < alone.fit_loglik.sum()
    assert abs(both.fit_estimate[0, 1] - alone.fit_estimate[0, 1]) < alone.fit_stderr[0, 1]
    wald = (both.fit_estimate[0, 1] / both.fit_stderr[0, 1]).item() ** 2
    assert both.lr_statistic[0, 0].item() == pytest.approx(wald, rel=0.25)


def test_select_compares_count_families_with_each_other_alone():
    ds = latent_field(10, 60)
    held = {"nugget": 0, "partial_sill": 0}
    found = ds.spatlm.select("clumped ~ 1", family=["poisson", "negbin"], fixed=held)
    assert found.select_rank.values.tolist() == [2, 1]
    with pytest.raises(geoxr.GeoxrError) as caught:
        ds.spatlm.select("clumped ~ 1", family=["poisson", "gaussian"])
    assert caught.value.code == "latent.unlike_families"
