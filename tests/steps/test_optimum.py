import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import geoxr
from geoxr.report.findings import findings
from geoxr.results import record
from tests.rate_trials import COST, CURVE, PRICE, response, strips
from tests.said import refused, stored, warned

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
INDEPENDENT = {"fixed": {"partial_sill": 0}, "method": "reml"}
ZONED = f"grain ~ zone * ({CURVE})"


def best(ds, formula=f"grain ~ {CURVE}", cost=COST, **options):
    return ds.spatlm.fit(formula, **INDEPENDENT).spatlm.optimum("N", PRICE, cost, **options)


def said(ds):
    return {each.code: each.figures for own in findings(ds).topics.values() for each in own}


@pytest.fixture(scope="module")
def zoned():
    return best(strips(best=(60, 150, 400), noise=0.02), ZONED, by="zone")


def test_a_parabolas_optimum_and_interval_are_fiellers():
    ds = strips(noise=0.1)
    found, design = best(ds), np.vander(ds.N.values, 3, increasing=True)
    beta, (squares,), *_ = np.linalg.lstsq(design, ds.grain.values)
    df = len(design) - 3
    variance = squares / df * np.linalg.inv(design.T @ design)
    assert found.optimum_zone.values.tolist() == ["all"]
    assert found.optimum_rate.item() == pytest.approx((COST / PRICE - beta[1]) / (2 * beta[2]))
    for end, sign in ((found.optimum_lower, 1), (found.optimum_upper, -1)):
        slope = np.array([0, 1, 2 * end.item()])
        t = (slope @ beta - COST / PRICE) / np.sqrt(slope @ variance @ slope)
        assert t == pytest.approx(sign * stats.t.ppf(0.975, df), abs=0.1)
    curve = found.optimum_response_curve.sel(optimum_zone="all", optimum_band="estimate")
    np.testing.assert_allclose(curve, np.polyval(beta[::-1], found.optimum_applied))
    assert (found.optimum_rate.units, found.optimum_gain.item()) == ("kg/ha", 0)


def test_zones_get_their_own_rates_and_the_gain(zoned):
    table, true = zoned.spatlm.table("optimum"), np.array([60, 150, 400])
    np.testing.assert_allclose(table["rate"], [60, 150, 200, 200], atol=3)
    assert table["edge"].tolist() == [0, 0, 1, 1]
    rates = np.array([[60, 150, 200], [200] * 3])
    by_zone, flat = (PRICE * response(rates, true) - COST * rates).mean(axis=1)
    assert 0 < zoned.optimum_gain_lower < by_zone - flat < zoned.optimum_gain_upper
    assert zoned.optimum_gain < zoned.optimum_gain_apparent
    figures = said(zoned)
    assert (figures["optimum.at_edge"]["edge"], figures["optimum.zoning"]["verdict"]) == (
        "top",
        "pays",
    )
    assert record.require(zoned, "optimum")["by_columns"] == ["zone"]


def test_zones_that_do_not_differ_have_no_gain():
    found = best(strips(best=(120,) * 3), ZONED, by="zone")
    assert found.optimum_gain_lower < found.optimum_gain < found.optimum_gain_apparent
    assert said(found)["optimum.zoning"]["verdict"] == "unclear"
    alike = best(strips(), f"grain ~ zone + {CURVE}", by="zone")
    assert (alike.optimum_gain_lower, alike.optimum_gain_upper) == (0, 0)
    assert "optimum.one_curve" in stored(alike, "optimum")


def test_after_a_log_the_profit_is_of_the_mean_in_own_units():
    ds = strips(noise=0.3, log=True, length=30)
    fit = ds.spatlm.fit(f"log(grain) ~ {CURVE}", **INDEPENDENT)
    found, beta = fit.spatlm.optimum("N", PRICE, COST), fit.fit_estimate.values[2::-1]
    rates = np.linspace(0, 200, 2001)
    mean = np.exp(np.polyval(beta, rates) + fit.fit_residual.var().item() / 2)
    profit = PRICE * mean - COST * rates
    assert found.optimum_rate.item() == pytest.approx(rates[profit.argmax()], abs=0.1)
    assert found.optimum_profit.item() == pytest.approx(profit.max(), rel=1e-4)
    assert found.optimum_response.units == "t/ha"


@pytest.mark.slow
def test_counts_give_the_profit_of_their_mean():
    ds = strips(noise=0.3, log=True)
    ds["grain"] = "site", np.random.default_rng(0).poisson(ds.grain / 2) * 1.0
    fit = ds.spatlm.fit(f"grain ~ {CURVE}", family="poisson", **INDEPENDENT)
    curve = fit.spatlm.optimum("N", PRICE, COST).optimum_response_curve[0, :, 0]
    at_sites = np.interp(ds.N, curve.optimum_applied, curve)
    assert at_sites.mean() == pytest.approx(ds.grain.mean().item(), rel=0.01)


def test_the_doubt_in_the_level_of_a_share_reaches_its_optimum():
    ds = strips()
    chance = stats.logistic.cdf(-1.5 + 0.02 * ds.N.values)
    ds["k"] = "site", np.random.default_rng(0).binomial(30, chance)
    fixed = {"partial_sill": 0, "nugget": 0}
    fit = ds.spatlm.fit("cbind(k, 30 - k) ~ N", family="binomial", fixed=fixed)
    found = fit.spatlm.optimum("N", 500, 1.8)
    assert "optimum.straight" not in stored(found, "optimum")
    draws = np.random.default_rng(0).multivariate_normal(
        fit.fit_estimate[:2], fit.fit_covariance[:2, :2], 20_000
    )
    # Where the logistic curve's slope is cost / price.
    share = (1 + np.sqrt(1 - 4 * 1.8 / 500 / draws[:, 1])) / 2
    ends = np.quantile((stats.logistic.ppf(share) - draws[:, 0]) / draws[:, 1], [0.025, 0.975])
    width = (found.optimum_upper - found.optimum_lower).item()
    assert width == pytest.approx(np.ptp(ends), rel=0.1)


def test_any_curve_of_the_formula_serves():
    ds = strips(noise=0.01)
    root = ds.assign(grain=ds.grain - response(ds.N, 120) + 0.1 * ds.N**0.5)
    assert best(root, "grain ~ sqrt(N)").optimum_rate.item() == pytest.approx(100, abs=3)
    assert best(ds, "grain ~ poly(N, 2)").optimum_rate.item() == pytest.approx(120, abs=1)
    assert best(ds, "grain ~ C(N)").optimum_rate.item() == 100
    line = best(ds, "grain ~ N", cost=10)
    assert (line.optimum_rate.item(), line.optimum_edge.item()) == (0, -1)
    assert "optimum.straight" in stored(line, "optimum")


def test_the_optimum_stays_within_the_rates_that_each_zone_tested():
    ds = strips(best=(400, 400), noise=0.02, length=20)
    ds = ds.isel(site=((ds.zone == "b") | (ds.N <= 100)).values)
    ds["N"][-1], ds["grain"][-1] = 400, response(400, 400)
    with warned("optimum.flat_untested", zones=["a"]):
        found = best(ds, ZONED, by="zone")
    assert found.optimum_rate.values.tolist() == [100, 200, 200]
    assert stored(found, "optimum")["optimum.stray_rates"].figures["count"] == 1


@pytest.mark.slow
def test_each_season_has_its_own_price():
    ds = strips(noise=0.01)
    ds["grain"] = ds.grain.expand_dims(year=[1, 2])
    price = xr.DataArray([PRICE, PRICE / 2], {"year": [1, 2]})
    found = ds.spatlm.fit(f"grain ~ {CURVE}", **INDEPENDENT).spatlm.optimum("N", price, COST)
    np.testing.assert_allclose(found.optimum_rate.sel(optimum_zone="all"), [120, 95], atol=1)


@pytest.mark.slow
def test_what_has_no_optimum_is_refused():
    ds = strips()
    with refused("optimum.unknown_rate"):
        best(ds, "grain ~ zone")
    with refused("optimum.unknown_zones"):
        best(ds, by="zone")
    with refused("optimum.tied_column", other="square"):
        best(ds.assign(square=ds.N**2), "grain ~ N + square")
    with refused("optimum.one_rate_in_zones", zones=["a"]):
        best(ds.assign(N=ds.N.where(ds.zone == "b", 50)), ZONED, by="zone")
    with refused("optimum.zone_named_all"):
        best(ds.assign(zone=ds.zone.where(ds.zone == "b", "all")), ZONED, by="zone")
    with refused("argument.bad_number", name="cost"):
        best(ds, cost=-1)
    with refused("optimum.needs_all_three"):
        geoxr.analyze(ds, ZONED, optimum="N", price=PRICE)


def test_the_highest_yield_is_not_given_as_advice():
    fit = strips(best=(400, 400)).spatlm.fit(f"grain ~ {CURVE}", **INDEPENDENT)
    assert said(fit)["optimum.no_advice"]["rate"] == "N"
    assert "optimum.no_advice" not in said(fit.spatlm.optimum("N", PRICE, COST))


def test_the_plot_draws_the_stored_curves(zoned):
    lines = zoned.spatlm.plot.optimum()
    plt.close("all")
    curves = xr.concat([zoned.optimum_response_curve, zoned.optimum_profit_curve], "optimum_zone")
    np.testing.assert_array_equal([line.get_ydata() for line in lines], curves[..., 0])


# The zones E, HT, LO and W, then the flat rate; its interval; and the uncorrected gain.
LAS_ROSAS = {
    1999: ([55, 97, 77, 132, 93], [67, 132], 2.8),
    2001: ([22, 65, 0, 30, 52], [29, 65], 2.9),
}


@pytest.mark.slow
@pytest.mark.parametrize("year", LAS_ROSAS)
def test_las_rosas(shared, year):
    table = pd.read_csv(shared / "data" / "external" / "lasrosas.txt", sep="\t")
    formula = "yield ~ 0 + topo + topo:nitro + topo:I(nitro**2) + (1 | rep:nf)"
    ds = geoxr.campaign(table[table.year == year]).spatlm.fit(formula, method="reml", neighbors=20)
    found, (rates, ends, gain) = ds.spatlm.optimum("nitro", 10, 0.6, by="topo"), LAS_ROSAS[year]
    np.testing.assert_allclose(found.optimum_rate, rates, atol=0.6)
    # The reference's draws are normal, and t on about 15 degrees of freedom is a little wider.
    np.testing.assert_allclose([found.optimum_lower[-1], found.optimum_upper[-1]], ends, atol=4)
    assert found.optimum_gain_apparent.item() == pytest.approx(gain, abs=0.05)
    assert found.optimum_gain_lower < 0 < found.optimum_gain < gain


@pytest.mark.slow
def test_a_raw_log_and_its_applied_rates_give_an_optimum(shared):
    folder = shared / "data" / "external" / "harvest"
    log = geoxr.open_campaign(folder / "montana_2018.csv").isel(site=slice(5000))
    trial = log.spatlm.clean("wheat", units="bu/ac").spatlm.join(
        folder / "montana_2018_nitrogen.csv", crs="EPSG:32612", margin=(10, 4)
    )
    formula, quick = "clean_yield ~ rate_appld + I(rate_appld**2)", INDEPENDENT | {"neighbors": 5}
    with warned("layout.units_not_modelled", random="rate_appld_plot"):
        plain = trial.spatlm.fit(formula, **quick).spatlm.optimum("rate_appld", 5.5, 0.45)
    fit = trial.spatlm.fit(f"{formula} + (1 | rate_appld_plot)", **quick)
    found = fit.spatlm.optimum("rate_appld", 5.5, 0.45)
    assert "layout.units_not_modelled" not in stored(found, "optimum")
    widths = [each.optimum_profit_curve[0, 0, 1:].diff("optimum_band") for each in (plain, found)]
    assert widths[1] > 2 * widths[0]
