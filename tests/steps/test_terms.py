"""`structures`, `ar1`, `error_sd` and `within`: what they refuse, say, store and draw."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoxr
from geoxr.results import record
from tests.said import refused, stored, worded

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")


def plots(seed=0, rho=(0.7, 0.5), shape=(8, 7), **columns):
    """A grid of plots, 2 by 3 apart, with an AR1 × AR1 pattern and a little noise."""
    generator = np.random.default_rng(seed)
    x, y = (each.ravel() for each in np.indices(shape))
    correlation = rho[0] ** abs(x[:, None] - x) * rho[1] ** abs(y[:, None] - y)
    z = np.linalg.cholesky(correlation) @ generator.normal(size=len(x))
    z += 0.3 * generator.normal(size=len(x))
    sd = generator.uniform(0.1, 0.3, len(x))
    return pd.DataFrame({"x": 2.0 * x, "y": 3.0 * y, "z": z, "sd": sd, **columns})


def campaign(*tables, **options):
    return geoxr.campaign(pd.concat(tables, ignore_index=True), x="x", y="y", **options)


ONE = campaign(plots())
TWO = campaign(plots(county="A"), plots(1, county="B").eval("z = 3 * z"))
OPTIONS = [{"structures": 2}, {"covariance": "ar1"}, {"error_sd": "sd"}, {"within": "county"}]


def fit(ds=ONE, **options):
    return ds.spatlm.fit("z ~ 1", **options)


def names(ds):
    return ds["parameter"].to_numpy().tolist()[1:]


def test_ar1_refuses_sites_off_a_grid_and_names_their_level():
    scattered = plots(county="B").assign(x=np.random.default_rng(0).uniform(0, 14, 56))
    with refused("ground.off_grid", level=None):
        fit(campaign(scattered), covariance="ar1")
    with refused("ground.off_grid", level="B"):
        fit(campaign(plots(county="A"), scattered), covariance="ar1", within="county")


def test_ar1_refuses_anisotropy():
    with refused("fit_option.ar1_anisotropy"):
        fit(covariance="ar1", anisotropy="estimate")


def test_ar1_on_one_row_is_the_exponential_model():
    row = campaign(plots(shape=(60, 1)))
    ar1, exponential = fit(row, covariance="ar1"), fit(row)
    assert ar1["fit_loglik"].item() == pytest.approx(exponential["fit_loglik"].item(), abs=1e-4)
    assert ar1["fit_aic"].item() == pytest.approx(exponential["fit_aic"].item(), abs=1e-3)
    assert np.isfinite(ar1["fit_stderr"].sel(parameter="rho_x"))


@pytest.mark.parametrize(
    ("value", "code"), [(-0.1, "known_error.negative"), (np.nan, "known_error.missing")]
)
def test_a_bad_known_error_is_refused(value, code):
    with refused(code, name="sd", more=None):
        fit(ONE.assign(sd=ONE["sd"].where(np.arange(56) != 4, value)), error_sd="sd")


def test_a_known_error_of_text_is_refused():
    with refused("known_error.not_numbers", name="county"):
        fit(TWO, error_sd="county")


def test_levels_that_cannot_be_fitted_are_refused():
    with refused("ground.too_small", level="B", places=4):
        fit(campaign(plots(county="A"), plots(1, county="B").head(4)), within="county")
    with refused("ground.one_level"):
        fit(campaign(plots(county="A")), within="county")
    with refused("ground.unknown_fixed", name="nugget[C]"):
        fit(TWO, within="county", fixed={"nugget[C]": 0})


@pytest.mark.slow
def test_within_goes_with_extra_dimensions_and_may_share_over_both():
    pairs = enumerate(itertools.product([2020, 2021], "AB"))
    tables = (
        plots(k, year=year, county=name).eval(f"x = x + {k % 2}") for k, (year, name) in pairs
    )
    years = campaign(*tables, by="year")
    apart = fit(years, within="county")
    assert apart["fit_estimate"].sel(parameter="range[B]").to_series().nunique() == 2
    pooled = fit(years, within="county", shared=["year", "county"])
    assert names(pooled) == ["nugget", "partial_sill", "range"]
    assert pooled["fit_estimate"].sel(parameter="range").to_series().nunique() == 1
    with refused("ground.is_a_dimension"):
        fit(years, within="year")


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS, ids=str)
def test_an_option_is_added_and_taken_away_by_refit_and_reopens(option, tmp_path):
    plain = fit(TWO)
    wider = plain.spatlm.refit(**option)
    xr.testing.assert_allclose(wider["fit_estimate"], fit(TWO, **option)["fit_estimate"])
    usual = {name: {"structures": 1, "covariance": "matern"}.get(name) for name in option}
    xr.testing.assert_allclose(wider.spatlm.refit(**usual)["fit_estimate"], plain["fit_estimate"])
    wider.spatlm.export(tmp_path / "fit.nc")
    again = geoxr.open_campaign(tmp_path / "fit.nc")
    assert again.attrs["geoxr_format_version"] == 3
    again.spatlm.validate()
    assert str(again.spatlm.summary()) == str(wider.spatlm.summary())
    assert not re.search(r"\bnan\b", str(again.spatlm.summary()), re.I)


def test_a_plain_fit_stays_in_the_first_format():
    plain = fit()
    assert plain.attrs["geoxr_format_version"] == 1
    assert not {"structures", "error_sd", "within"} & record.require(plain, "fit")["options"].keys()


@pytest.mark.slow
def test_select_takes_lists_of_the_options():
    lists = {"covariance": ["exponential", "ar1"], "within": [None, "county"]}
    best = TWO.spatlm.select("z ~ 1", **lists)
    assert sorted(best["select_rank"].to_numpy()) == list(range(1, 5))
    assert "nugget[A]" in names(best)
    assert not re.search(r"\bnan\b", str(best.spatlm.summary()), re.I)
    assert ONE.spatlm.select("z ~ 1", structures=[1, 2], error_sd=["sd"]).sizes["candidate"] == 2


def test_only_a_negative_correlation_is_called_competition():
    rivals = fit(campaign(plots(rho=(-0.7, 0.3), shape=(12, 10))), covariance="ar1")
    assert list(stored(rivals, "fit")["dependence.competition"].figures["names"]) == ["rho_x"]
    assert "dependence.competition" not in stored(fit(covariance="ar1"), "fit")


def test_an_effect_of_whole_rows_puts_a_correlation_on_its_bound():
    rows = campaign(plots(rho=(0, 0)).eval("z = 0.1 * z + 10 * sin(y * y)"))
    said = stored(fit(rows, covariance="ar1"), "fit")
    assert list(said["dependence.whole_lines"].figures["names"]) == ["rho_x"]


def test_ar1_is_not_called_a_pure_nugget():
    ar1 = fit(covariance="ar1")
    with worded() as said:
        str(ar1.spatlm.summary())
    assert "estimates.pure_nugget" not in said
    rho = ar1["fit_estimate"].sel(parameter="rho_x").item()
    assert said["dependence.plots"]["x"] == pytest.approx(rho)


@pytest.mark.slow
def test_a_needless_structure_is_reported_once():
    codes = {"dependence.structure_vanished", "dependence.little_gain"}
    assert len(codes & stored(fit(structures=2), "fit").keys()) == 1


@pytest.mark.slow
def test_grounds_with_no_dependence_share_one_notice():
    checked = "z = (-1) ** (x / 2 + y / 3) + 0.1 * z"
    flat = (plots(k, county=name).eval(checked) for k, name in enumerate("BC"))
    said = stored(fit(campaign(plots(shape=(12, 10), county="A"), *flat), within="county"), "fit")
    assert list(said["dependence.flat_grounds"].figures["levels"]) == ["B", "C"]


def test_the_variogram_pairs_and_shuffles_within_a_ground():
    raised = TWO.assign(z=TWO["z"] + 100 * (TWO["county"] == "B"))
    apart = fit(raised, within="county", shared="county")
    found = apart.spatlm.variogram(bins=[0, 2.5]).isel(direction=0, lag=0)
    steps = np.diff(apart["z"].to_numpy().reshape(2, 8, 7), axis=1)
    assert found["variogram_pairs"] == steps.size
    assert found["variogram_gamma"].item() == pytest.approx((steps**2).mean() / 2)
    assert found["variogram_upper"] < 20


def test_the_curves_of_ar1_are_at_whole_plots_and_have_the_known_errors():
    ar1 = fit(covariance="ar1", error_sd="sd")
    nugget, sill, *rhos = ar1["fit_estimate"].to_numpy()[1:]
    _, *curves = ar1.spatlm.variogram().spatlm.plot.variogram()
    for curve, rho, step in zip(curves, rhos, [2, 3], strict=True):
        lags = np.arange(1, len(curve.get_xdata()) + 1)
        gamma = nugget + float((ONE["sd"] ** 2).mean()) + sill * (1 - rho**lags)
        np.testing.assert_allclose(curve.get_xydata(), np.column_stack([step * lags, gamma]))


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS, ids=str)
def test_the_refits_are_told_without_a_missing_figure(option):
    ds = fit(TWO if "within" in option else ONE, **option).spatlm.intervals().spatlm.influence()
    ds = ds.spatlm.bootstrap(3, resampling="parametric", seed=0, hold="nugget")
    held = [name for name in names(ds) if name.startswith("nugget")]
    assert record.require(ds, "bootstrap")["options"]["hold"] == held
    assert not re.search(r"\bnan\b", str(ds.spatlm.summary()), re.I)
    assert not ds.spatlm.table("intervals")[["lower", "upper"]].loc[names(ds)].isna().any(axis=None)


@pytest.mark.slow
def test_site_wise_intervals_hold_each_grounds_nugget():
    held = {"range": 5, "partial_sill": 0.5}
    ds = fit(TWO, within="county", family="t", df=4, mixing="site", fixed=held).spatlm.intervals()
    rows = ds.spatlm.table("intervals").loc[["nugget[A]", "nugget[B]"]]
    assert ((rows["lower"] <= rows["estimate"]) & (rows["estimate"] <= rows["upper"])).all()
