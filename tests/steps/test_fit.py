import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geoxr
from geoxr import GeoxrWarning
from tests.fields import (
    COVARIANCES,
    FAMILIES,
    changed,
    gaussian_loglik,
    grid_search,
    held,
    named,
    seeds,
    simulate,
)
from tests.said import refused, stored, warned
from tests.steps.shown import shown

pytestmark = pytest.mark.slow

covariances, families = st.sampled_from(COVARIANCES), st.sampled_from(FAMILIES)


def assert_covariance(fitted, values):
    nugget, sill, reach = fitted.fit_estimate.values[-3:]
    assert nugget == pytest.approx(values["nugget"], rel=1e-3, abs=1e-6 * sill)
    assert sill == pytest.approx(values["partial_sill"], rel=1e-3)
    assert reach == pytest.approx(values["range"], rel=1e-3)
    assert fitted.fit_practical_range == pytest.approx(values["practical_range"], rel=1e-3)
    gap = (fitted.fit_estimate.values[:-3] - values["beta"]) / fitted.fit_stderr.values[:-3]
    assert_allclose(gap, 0, atol=1e-3)


def test_ml_agrees_with_geor(peers):
    ds, values = peers
    for each in values["ml"]:
        fitted = ds.spatlm.fit(covariance=each["covariance"], kappa=each["kappa"])
        assert fitted.fit_converged
        assert fitted.fit_loglik >= each["loglik"] - 1e-5
        if fitted.fit_loglik > each["loglik"] + 1e-3:
            assert each["covariance"] == "spherical"
            continue
        assert_covariance(fitted, each)
        assert_allclose(fitted.fit_stderr[:-3], each["beta_stderr"], rtol=1e-3)
        assert_allclose([fitted.fit_aic, fitted.fit_bic], [each["aic"], each["bic"]], atol=1e-3)


@pytest.mark.parametrize("peers", ["oxford"], indirect=True)
def test_the_spherical_maximum_is_above_geors_local_one(peers):
    ds, values = peers
    (local,) = (each["loglik"] for each in values["ml"] if each["covariance"] == "spherical")
    assert ds.spatlm.fit(covariance="spherical").fit_loglik >= local + 0.154


def test_reml_agrees_with_geor(peers):
    ds, values = peers
    if values["reml"].get("runs_to_upper_range_bound"):
        with warned("fit.range_exceeds_field", on_bound=True):
            assert ds.spatlm.fit(method="reml").fit_on_bound.sel(parameter="range")
    else:
        fitted = ds.spatlm.fit(method="reml")
        assert fitted.fit_loglik == pytest.approx(values["reml"]["loglik"], abs=1e-5)
        assert_covariance(fitted, values["reml"])


def test_the_t_density_agrees_with_mvtnorm(peers):
    ds, values = peers
    for key, expected in values["t_loglik_at_fixed"].items():
        name, shape = key.split("_")
        fitted = ds.spatlm.fit(family="t", fixed=values["kriging"]["fixed"], **{name: float(shape)})
        assert fitted.fit_loglik == pytest.approx(expected, rel=1e-8)


def test_every_family_agrees_with_brute_force(derived):
    for fitted, values in derived:
        assert fitted.fit_loglik == pytest.approx(values["loglik"], abs=1e-4)
        assert_allclose(fitted.fit_estimate, values["estimate"], rtol=1e-3)
        assert_allclose(fitted.fit_stderr[~fitted.fit_on_bound], values["stderr_observed"], 0.01)


@settings(max_examples=12)
@given(seeds, covariances, st.sampled_from([0.01, 0.3, 2.0]))
def test_no_grid_search_finds_a_higher_maximum(seed, model, nugget):
    ds = simulate(40, seed, nugget)
    fitted = ds.spatlm.fit(**model)
    assert fitted.fit_loglik >= grid_search(ds, np.geomspace(5, 1400, 90), **model) - 1e-5
    true = gaussian_loglik(ds, fitted.fit_estimate.values, **model)
    assert fitted.fit_loglik == pytest.approx(true, abs=1e-5)


@settings(max_examples=12)
@given(seeds, covariances, families, st.floats(0, 6.3), st.floats(-3, 3), st.floats(-6, 6))
def test_order_origin_rotation_and_units_change_nothing(seed, model, family, angle, length, size):
    ds, length, size = simulate(50, seed), 10**length, 10**size
    place = (ds.x + 1j * ds.y) * np.exp(1j * angle) * length + length * (4e5 + 7e6j)
    other = ds.assign(z=size * (ds.z + 100), a=ds.a / 1000).assign_coords(
        x=place.real, y=place.imag
    )
    other = other.isel(site=np.random.default_rng(seed).permutation(50))
    first, second = (each.spatlm.fit(**model, **family) for each in (ds, other))
    assert second.fit_loglik + 50 * np.log(size) == pytest.approx(first.fit_loglik.item(), abs=1e-6)
    back = second.fit_estimate / [size, 1000 * size, size**2, size**2, length] - [100, 0, 0, 0, 0]
    assert_allclose(back, first.fit_estimate, rtol=1e-3, atol=1e-5)


@settings(max_examples=10)
@given(seeds, covariances, st.sampled_from(FAMILIES[1:]), st.sampled_from([None, {"nugget": 0.2}]))
def test_em_reaches_the_direct_maximum(seed, model, family, fixed):
    direct = simulate(40, seed).spatlm.fit(**model, **family, fixed=fixed)
    em = direct.spatlm.refit(algorithm="em")
    assert em.fit_converged
    assert em.fit_loglik == pytest.approx(direct.fit_loglik.item(), abs=1e-6)
    assert_allclose(em.fit_estimate, direct.fit_estimate, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES[1:], ids=named)
def test_a_field_wide_family_changes_only_the_total_variance(field, family):
    ds = changed(field, 5, 4.0)
    gaussian, heavy = ds.spatlm.fit(), ds.spatlm.fit(**family)
    assert_allclose(heavy.fit_estimate[[0, 1, 4]], gaussian.fit_estimate[[0, 1, 4]], rtol=1e-6)
    assert heavy.fit_nugget_share == pytest.approx(gaussian.fit_nugget_share.item(), rel=1e-6)
    assert "fit.same_as_gaussian" in stored(heavy, "fit")


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("subset", range(1, 8))
def test_parameters_held_at_their_estimates_give_the_same_fit(field, method, subset):
    free = field.spatlm.fit(method=method)
    fixed = {k: v for at, (k, v) in enumerate(held(free).items()) if subset >> at & 1}
    fitted = free.spatlm.refit(fixed=fixed)
    assert_allclose(fitted.fit_estimate, free.fit_estimate, rtol=1e-4)
    assert fitted.fit_estimate.sel(parameter=list(fixed)).values.tolist() == list(fixed.values())
    assert fitted.fit_stderr.sel(parameter=list(fixed)).isnull().all()
    assert fitted.fit_aic == pytest.approx(free.fit_aic.item() - 2 * len(fixed), abs=1e-6)


def test_a_checkerboard_is_a_pure_nugget():
    row, column = np.indices((7, 7)).reshape(2, -1)
    noise = np.random.default_rng(0).normal(0, 0.1, 49)
    ds = geoxr.campaign({"x": column, "y": row, "z": (row + column) % 2 + noise})
    with warned("fit.no_dependence", sign="pure_nugget"):
        fitted = ds.spatlm.fit()
    assert_allclose(fitted.fit_estimate, [ds.z.mean(), ds.z.var(), 0, np.nan])


def test_left_out_sites_stay_in_the_dataset(field):
    with pytest.warns(GeoxrWarning) as caught:
        fitted = changed(field, [0, 9], np.nan, "a").spatlm.fit(exclude=[30])
    (missing,) = (w.message for w in caught if w.message.code == "layout.missing_values")
    assert missing.notice.figures == {"count": 2, "total": 60, "sites": ["1", "10"], "more": False}
    assert fitted.site[~fitted.fit_used].values.tolist() == [1, 10, 30]
    assert (fitted.fit_residual.isnull() == ~fitted.fit_used).all()
    assert_allclose(fitted.fit_estimate, field.drop_sel(site=[1, 10, 30]).spatlm.fit().fit_estimate)


def test_the_formula_defaults_to_the_last_fit_the_attribute_or_the_only_measurement(field):
    def terms(ds):
        return ds.spatlm.fit().parameter.values[:-3].tolist()

    assert terms(field.spatlm.fit("z ~ x")) == ["Intercept", "x"]
    assert terms(field) == ["Intercept", "a"]
    assert terms(field.drop_attrs().drop_vars("a")) == ["Intercept"]
    with refused("fit.no_formula"):
        terms(field.drop_attrs())


def test_refit_keeps_the_other_options(field):
    first = field.spatlm.fit(kappa=1.5, family="t", df=4, exclude=[2])
    again = first.spatlm.refit(family="slash", eta=0.3)
    assert again.identical(field.spatlm.fit(kappa=1.5, family="slash", eta=0.3, exclude=[2]))


def test_noise_that_happens_to_fit_with_no_nugget_is_not_called_dependent():
    fits = (simulate(60, seed, sill=0.0).spatlm.fit() for seed in range(20))
    noise = next(fit for fit in fits if fit.fit_nugget_share == 0 and not fit.fit_on_bound[-1])
    with warned("fit.no_dependence", sign="little_gain"):
        noise.spatlm.refit()
    assert not shown(noise, "fit")["estimates.dependence"]["evident"]
    assert "fit.no_dependence" not in stored(geoxr.datasets.load("meuse").spatlm.fit(), "fit")
