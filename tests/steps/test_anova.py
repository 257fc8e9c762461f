import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import geoxr
from geoxr import notices
from geoxr.core.inference.restricted import site_wise_reml
from geoxr.results.state import State
from tests.fields import ROBUST, changed, dense_covariance, named, simulate, with_factor
from tests.said import stored, warned
from tests.steps.shown import shown

pytestmark = pytest.mark.slow

INDEPENDENT = {"fixed": {"partial_sill": 0}}


@pytest.fixture(scope="module")
def field():
    """Two factors whose cells are of unequal sizes."""
    generator = np.random.default_rng(5)
    g, h = (generator.choice(list(levels), 60).astype(object) for levels in ("pqr", "uv"))
    return simulate(60, seed=2).assign(g=("site", g), h=("site", h))


def table(ds, formula=None, **options):
    return ds.spatlm.fit(formula, **options).spatlm.anova().spatlm.table("anova")


def test_independent_errors_give_the_textbook_type_two_table(field):
    g, h = (1.0 * (field[k].values[:, None] == np.unique(field[k])[1:]) for k in "gh")

    def left(*columns):
        return np.linalg.lstsq(np.column_stack([np.ones(60), *columns]), field.z.values)[1][0]

    added, full = left(g, h), left(g, h, g * h)
    f = np.array([(left(h) - added) / 2, left(g) - added, (added - full) / 2]) / (full / 54)
    found = table(field, "z ~ g * h", **INDEPENDENT)
    assert found.f.values == pytest.approx(f)
    assert found.denominator_df.values == pytest.approx([54] * 3)
    assert found.pvalue.values == pytest.approx(stats.f.sf(f, [2, 1, 2], 54))


def test_one_slope_has_satterthwaites_degrees_of_freedom():
    ds = simulate(60, seed=1)
    fit = ds.spatlm.fit(method="reml")
    points, design = np.column_stack([ds.x, ds.y]), np.column_stack([np.ones(60), ds.a])
    theta = fit.fit_estimate.values[2:]
    assert not fit.fit_on_bound.any()
    sigma = dense_covariance(points, *theta)
    slopes = [(dense_covariance(points, *(theta + h)) - sigma) for h in np.diag(1e-6 * theta)]
    solved = np.linalg.solve(sigma, design)
    weights = solved @ np.linalg.inv(design.T @ solved)
    residual = np.linalg.inv(sigma) - weights @ solved.T
    information = [[np.trace(residual @ a @ residual @ b) / 2 for a in slopes] for b in slopes]
    row = weights[:, 1]
    gradient, variance = np.array([row @ a @ row for a in slopes]), row @ sigma @ row
    df = 2 * variance**2 / (gradient @ np.linalg.solve(information, gradient))
    found = fit.spatlm.anova().spatlm.intervals()
    wobble = [[row @ a @ residual @ b @ row for a in slopes] for b in slopes]
    inflated = variance + 2 * np.trace(np.linalg.solve(information, wobble))
    half = stats.t.ppf(0.975, df) * inflated**0.5
    assert np.ptp(found.interval_bounds.values[1]) == pytest.approx(2 * half, rel=1e-4)
    assert found.anova_denominator_df.item() == pytest.approx(df, rel=1e-4)
    assert found.anova_f.item() == pytest.approx((row @ ds.z.values) ** 2 / variance)


@pytest.mark.parametrize("formula", ["z ~ a + C(g, 'r')", "z ~ 0 + g + a", "z ~ g + I(5 + 9 * a)"])
def test_the_coding_does_not_matter(field, formula):
    found, expected = (table(field, f).sort_values("df").values for f in (formula, "z ~ g + a"))
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"method": "reml"}, {"family": "t", "df": 4}, {"algorithm": "em"}, {"neighbors": 59}],
    ids=named,
)
def test_the_method_family_and_solver_do_not_matter(field, options):
    expected = table(field, "z ~ a + g").values
    assert table(field, "z ~ a + g", **options).values == pytest.approx(expected, rel=2e-3)


def test_a_known_covariance_gives_walds_chi_square(field):
    fit = field.spatlm.fit("z ~ a", fixed={"nugget": 0.3, "partial_sill": 0.7, "range": 200})
    tested = fit.spatlm.anova()
    assert tested.anova_pvalue.item() == pytest.approx(fit.fit_pvalue[1].item(), rel=1e-4)
    assert tested.anova_denominator_df.item() > 1e8
    assert str(notices.phrase("summary.infinite")) in tested.spatlm.summary()


def test_a_site_wise_test_resists_an_outlier_and_says_it_is_approximate():
    clean = simulate(80, seed=3)
    wrong = changed(clean, [clean.a.values.argmin()], 25)
    tested = wrong.spatlm.fit(**ROBUST).spatlm.anova()
    assert table(wrong).pvalue.item() > 0.05 > 1e-4 > tested.anova_pvalue.item()
    assert "approximate" in tested.anova_pvalue.long_name


def test_box_cox_is_tested_on_its_own_scale():
    ds = with_factor(simulate(50))
    ds = ds.assign(w=np.exp(ds.z))
    assert table(ds, "w ~ a + g", boxcox=0).values == pytest.approx(table(ds).values, rel=1e-4)


def test_a_constant_mean_has_nothing_to_test(tmp_path):
    tested = simulate(30).spatlm.fit("z ~ 1").spatlm.anova()
    tested.to_netcdf(tmp_path / "none.nc")
    assert "inference.nothing_to_test" in stored(xr.load_dataset(tmp_path / "none.nc"), "anova")


def test_the_papers_tests_warn_where_coefficients_are_many():
    wheat = geoxr.datasets.load("wheat")
    with warned("fit.liberal_wald", coefficients=56, sites=224):
        fit = wheat.spatlm.fit("yield ~ variety")
    with warned("inference.liberal_likelihood_ratio"):
        tested = fit.spatlm.lr_test()
    assert "comparison.too_many_coefficients" in shown(tested, "lr_test")
    assert shown(tested.spatlm.anova(), "anova")["summary.all_terms_matter"]["clear"] == ["variety"]
    assert stored(tested, "lr_test")["inference.liberal_likelihood_ratio"].severity == "caution"
    assert "fit.liberal_wald" not in stored(fit.spatlm.refit(method="reml"), "fit")
    with warnings.catch_warnings(action="error"):
        geoxr.datasets.load("meuse").spatlm.fit().spatlm.lr_test().spatlm.anova()


def test_trials_agree_with_lmertest_emmeans_and_spmodel(shared):
    wider = json.loads((shared / "reference" / "wider.json").read_text())

    def compared(case, **options):
        ds = geoxr.open_campaign(shared / "data" / case["file"], x=case["x"], y=case["y"])
        formula = case["formula"] + "".join(f" + (1 | {term})" for term in case["random"])
        found = ds.spatlm.fit(formula, **options).spatlm.anova().spatlm.means("gen")
        assert found.means_level.values.tolist() == case["level"]
        assert found.means_estimate.values == pytest.approx(case["mean"], rel=1e-3)
        assert found.means_stderr.values == pytest.approx(case["stderr"], rel=1e-3)
        return found.sel(anova_term="gen")

    case = wider["spatial_trials"]["slatehall"]
    assert 24 * compared(case).anova_f.item() == pytest.approx(case["wald_chi2"], rel=1e-3)
    case = wider["independent_trial"]
    found = compared(case, **INDEPENDENT)
    pairs = found.isel(means_level=0, means_level_2=slice(1, None))
    assert found.anova_f.item() == pytest.approx(case["f"], rel=1e-3)
    assert pairs.means_difference.values == pytest.approx(case["difference"], rel=1e-3)
    assert pairs.means_difference_stderr.values == pytest.approx(case["pair_stderr"], rel=1e-3)
    assert found.anova_denominator_df.item() == pytest.approx(case["denominator_df"], rel=0.05)
    assert found.means_df.values == pytest.approx(case["df"], rel=0.05)
    assert pairs.means_difference_df.values == pytest.approx(case["pair_df"], rel=0.05)
    assert np.log(found.anova_pvalue.item()) == pytest.approx(np.log(case["pvalue"]), rel=0.03)
    expected = np.log(case["tukey_pvalue"])
    assert np.log(pairs.means_pvalue.values) == pytest.approx(expected, rel=0.03, abs=1e-3)


def test_a_site_wise_fit_of_many_levels_is_weighed_by_reml_and_warns_of_its_means():
    ds = with_factor(simulate(48), "abcdefghijklmnop")
    light, plain = ds.spatlm.fit(df=500, **ROBUST, **INDEPENDENT), ds.spatlm.fit(**INDEPENDENT)
    weighed = site_wise_reml(State.of(light).fitted)
    nugget = plain.fit_estimate.sel(parameter="nugget").item()
    assert weighed.covariance.nugget == pytest.approx(nugget * 48 / (48 - 17), rel=0.01)
    notice = stored(light.spatlm.means("g"), "means")["inference.few_sites_each"]
    assert (notice.severity, notice.figures) == ("warning", {"coefficients": 17, "sites": 48})
