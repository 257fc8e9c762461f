import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import geoxr
from tests.prescriptions import FIXED, OUTLINE, RULES, boundary, mapped, own, soil
from tests.rate_trials import COST, CURVE, PRICE, strips
from tests.said import refused, warned

pytestmark = pytest.mark.slow
HECTARES = OUTLINE.area / 1e4


def rule(rate, **more):
    return {"p": {"rate": rate, "units": "kg/ha"} | more}


def rates(ds):
    return ds.prescription_rate.to_numpy()[0]


@pytest.fixture(scope="module")
def single():
    return mapped().sel(response="V")


def test_rules_read_several_responses_in_their_own_units(tmp_path):
    ds = mapped().spatlm.prescribe(RULES)
    v, ctc = own(ds, "V"), own(ds, "log(CTC)")
    known, wanted = np.isfinite(v), np.where(v < 60, (70 - v) * ctc / 85, 0)
    lime = np.where(wanted < 0.5, 0, np.clip(np.round(wanted * 2) / 2, 1, 4))
    table = np.select([v <= 50, v <= 60], [90, 62.5], 30)
    assert ds.prescription_rate.dims == ("prescription_product", "grid_y", "grid_x")
    expected = np.array([lime, table, 5000 * np.round(ctc)])
    np.testing.assert_array_equal(ds.prescription_rate.values[:, known], expected[:, known])

    x, y = np.meshgrid(ds.grid_x, ds.grid_y)
    areas = shapely.area(shapely.box(x - 20, y - 20, x + 20, y + 20) & boundary()) / 1e4
    np.testing.assert_array_equal(np.isfinite(rates(ds)), areas > 0)
    totals = np.nansum(ds.prescription_rate.values * areas, axis=(1, 2))
    np.testing.assert_allclose(ds.prescription_total, totals)
    np.testing.assert_allclose(ds.prescription_cost, [180 * totals[0], np.nan, np.nan])
    flat = round(2 * (70 - np.nanmean(v)) * np.nanmean(ctc) / 85) / 2
    assert ds.prescription_flat_total[0] == pytest.approx(flat * HECTARES)

    stored = geoxr.open_campaign(ds.spatlm.export(tmp_path / "a.nc"))
    stored.spatlm.validate()
    assert stored.attrs["geoxr_format_version"] == 3
    assert list(stored.spatlm.table("prescribe").index) == list(RULES)
    assert "cmolc/dm3" in stored.spatlm.summary().partition("Prescription\n")[2]
    assert len(stored.spatlm.plot.prescription()) == 3


def test_a_two_way_table_has_a_row_for_each_class_of_the_first_name():
    table = {"classes": {"V": [55], "CTC": [9, 11]}, "rates": [[1, 2, 3], [4, 5, 6]]}
    ds = mapped().spatlm.prescribe({"p": table | {"units": "lb/ac"}})
    v, ctc = own(ds, "V"), own(ds, "log(CTC)")
    expected = 1 + 3 * (v > 55) + (ctc > 9) + (ctc > 11)
    np.testing.assert_array_equal(rates(ds)[np.isfinite(v)], expected[np.isfinite(v)])
    acres = HECTARES / 0.40468564224
    assert ds.prescription_total.item() == pytest.approx(ds.prescription_mean.item() * acres)


def test_each_season_has_its_own_prescription_from_its_own_responses(tmp_path):
    farm = soil()
    farm["V"] = xr.concat([farm["V (%)"], farm["V (%)"] - 9], "year").assign_coords(year=[1, 2])
    farm = farm.drop_vars("V (%)")
    farm["V"].attrs = {}
    ds = farm.spatlm.fit("cbind(V, CTC) ~ 1", **FIXED).spatlm.predict(spacing=100)
    ds = ds.spatlm.prescribe(rule("(100 - V) * CTC"))
    expected = (100 - own(ds, "V")) * own(ds, "CTC")
    np.testing.assert_allclose(ds.prescription_rate.sel(prescription_product="p"), expected)
    assert list(ds.spatlm.table("prescribe").index) == [(1, "p"), (2, "p")]
    assert ds.sel(year=2).spatlm.table("prescribe").total.item() == ds.prescription_total[1].item()
    pyogrio = pytest.importorskip("pyogrio")
    written = ds.spatlm.export(tmp_path / "a.shp", "prescribe")
    assert list(pyogrio.read_info(written)["fields"]) == ["p_1", "p_2"]


def test_a_rule_reads_mapped_covariates_and_their_levels():
    ds = soil().spatlm.fit("V ~ CTC + soil", **FIXED).spatlm.predict(spacing=100)
    done = ds.spatlm.prescribe(rule("where(soil == 'clay', 2, 1) * CTC"))
    ctc = ds["pred_covariate_CTC (cmolc_dm3)"]
    np.testing.assert_allclose(rates(done), np.where(ds.pred_covariate_soil == "clay", 2, 1) * ctc)
    with refused("rules.unknown_level"):
        ds.spatlm.prescribe(rule("where(soil == 'Clay', 2, 1)"))


def test_the_expected_rate_and_the_chance_are_those_of_the_normal_signal(single):
    mean, sd = single.pred_mean.values, single.pred_signal_sd.values
    known, z = np.isfinite(mean), (55 - mean) / sd
    hinge = single.spatlm.prescribe(rule("max(55 - V, 0)"), basis="expected")
    exact = sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    np.testing.assert_allclose(rates(hinge)[known], exact[known], atol=0.01)
    table = {"p": {"classes": {"V": [55]}, "rates": [1, 0], "units": "kg/ha"}}
    ds = single.spatlm.prescribe(table)
    chance = stats.norm.cdf(np.abs(z))[known]
    np.testing.assert_allclose(ds.prescription_chance.values[0][known], chance, atol=0.01)
    assert ds.prescription_uncertain.item() == pytest.approx(np.mean(chance < 0.8), abs=0.02)


def test_a_straight_rule_has_one_rate_on_either_basis_after_a_log():
    on_map, mean = (
        mapped().spatlm.prescribe(rule("3 * CTC"), basis=b) for b in ("map", "expected")
    )
    np.testing.assert_allclose(rates(mean), rates(on_map), rtol=1e-5)


def test_the_expected_rate_follows_the_correlation_of_cokriged_errors():
    ds = soil()
    ds = ds.assign(W=ds["V (%)"] + 2 * np.random.default_rng(0).normal(size=50))
    ds = ds.spatlm.fit("cbind(V, W) ~ 1", correlated="response", **FIXED).spatlm.predict(
        spacing=200
    )
    drawn = ds.spatlm.simulate(600, seed=1, noise=False, parameters="held").sim_value
    gaps = (drawn.sel(response="V") - drawn.sel(response="W") + 3) ** 2
    done = ds.spatlm.prescribe(rule("(V - W + 3) ** 2"), basis="expected")
    assert done.prescription_mean.item() == pytest.approx(gaps.mean().item(), rel=0.05)
    assert (ds.pred_signal_sd**2).sum("response").mean() > gaps.mean()


@pytest.mark.parametrize("merging", [{}, {"width": 80, "min_area": 2}])
def test_rates_are_scaled_to_what_was_bought_within_step_and_limits(single, merging):
    bought = rule("max(70 - V, 0)", step=1, limits=[4, 25], total=1500)
    ds = single.spatlm.prescribe(bought, **merging)
    assert 0.985 * 1500 < ds.prescription_total.item() <= 1500
    assert set(np.unique(rates(ds)[np.isfinite(rates(ds))])) <= {0, *range(4, 26)}


def test_one_cell_may_stand_for_the_whole_field():
    ds = soil().spatlm.fit("V ~ 1", **FIXED).spatlm.predict(spacing=2000, boundary=boundary())
    assert ds.spatlm.prescribe(rule(7), width=18).prescription_total == pytest.approx(7 * HECTARES)


def test_a_grid_that_stops_short_still_covers_the_boundary(single):
    cropped = single.isel(grid_x=slice(15), grid_y=slice(None, None, -1))
    with warned("prescription.gaps"):
        ds = cropped.spatlm.prescribe(rule("7 + 0 * V"))
    assert ds.prescription_total.item() == pytest.approx(7 * HECTARES)


@pytest.mark.parametrize(
    ("rules", "code"),
    [
        (rule("10 * (70 - min(V, 60))", limits=[5, 30]), "prescription.beyond_limits"),
        (rule("V / 100", limits=[5, 30]), "prescription.beyond_limits"),
        (rule("V", total=5), "prescription.total_far"),
        (rule("V", total=7000, limits=[0, 60]), "prescription.left_over"),
    ],
)
def test_a_likely_slip_of_units_gets_a_warning(single, rules, code):
    with warned(code):
        single.spatlm.prescribe(rules)


def test_sound_rules_get_no_warning():
    fields = mapped()
    with warnings.catch_warnings(action="error", category=geoxr.GeoxrWarning):
        assert fields.spatlm.prescribe(RULES, width=80).prescription_total.all()


TABLE = {"classes": {"V": [50, 60]}, "rates": [3, 2, 1], "units": "t/ha"}


@pytest.mark.parametrize(
    ("rules", "code"),
    [
        (rule("CTC"), "unmapped"),
        (rule("nothing"), "unmapped"),
        (rule("55 - V"), "negative"),
        (rule("55 - V", limits=[1, 9]), "negative"),
        (rule("sqrt(V - 55)"), "undefined"),
        (rule("where(log(V - 55) > 1, 1, 2)"), "undefined"),
        (rule("9 ** 9 ** 9"), "undefined"),
        (rule("'much'"), "rate_is_text"),
        (rule("where(V == 'a', 1, 2)"), "number_with_text"),
        (rule("optimum_rate"), "no_optimum"),
        (rule("__import__('os')"), "bad_rate"),
        (rule("scale(V)"), "bad_rate"),
        (rule("max(V)"), "bad_rate"),
        (rule("V if V else 0"), "unreadable_rate"),
        (rule("V[0]"), "unreadable_rate"),
        (rule("V", units=None), "no_units"),
        (rule("V", units="kg"), "bad_units"),
        (rule("V", limit=[1, 2]), "unknown_key"),
        (rule("V", limits=[2, 1]), "bad_limits"),
        (rule("V", step=0), "bad_number"),
        (rule("V", step=10, limits=[1, 9]), "no_setting"),
        ({"p": TABLE | {"rate": "V"}}, "rate_or_table"),
        ({"p": TABLE | {"rates": [3, 2]}}, "wrong_shape"),
        ({"p": TABLE | {"rates": [[3], [2], [1]]}}, "wrong_shape"),
        (
            {"p": TABLE | {"classes": {"V": [50, 60], "K": [1]}, "rates": [[1] * 3] * 2}},
            "wrong_shape",
        ),
        ({"p": TABLE | {"rates": [3, 2, -1]}}, "bad_number"),
        ({"p": TABLE | {"classes": {"V": [60, 50]}}}, "bad_classes"),
        (TABLE | {"classes": 1}, "not_a_rule"),
        ({}, "not_rules"),
    ],
)
def test_a_faulty_rule_is_refused(single, rules, code):
    with refused(f"rules.{code}"):
        single.spatlm.prescribe(rules)


def test_a_file_of_rules_is_the_same_as_their_mapping(single, tmp_path):
    path = tmp_path / "rules.toml"
    path.write_text('["calcário"]\nrate = "V"\nunits = "kg/ha"\n', encoding="utf-8-sig")
    assert single.spatlm.prescribe(path).prescription_product.item() == "calcário"
    path.write_text("[lime]\nrate = 70 - V\n")
    with refused("rules.not_toml"):
        single.spatlm.prescribe(path)


def test_the_example_for_lime_is_the_formula_of_base_saturation():
    ds = mapped().spatlm.prescribe(geoxr.datasets.load_rules("base_saturation"))
    v, ctc = own(ds, "V"), own(ds, "log(CTC)")
    np.testing.assert_allclose(
        rates(ds)[v < 60], np.minimum((70 - v) * ctc / 85, 4)[v < 60], atol=0.05
    )


@pytest.mark.parametrize("by", ["zone", None])
def test_each_cell_takes_the_optimum_of_its_zone(by):
    fitted = strips(best=(60, 150)).spatlm.fit(f"grain ~ zone * ({CURVE})", fixed={"range": 60})
    ds = fitted.spatlm.optimum("N", PRICE, COST, by=by)
    ds = ds.spatlm.predict(spacing=20, covariates={"N": 100}).spatlm.prescribe(rule("optimum_rate"))
    zones = ds.pred_covariate_zone.where(by is not None, "all")
    np.testing.assert_array_equal(rates(ds), ds.optimum_rate.sel(optimum_zone=zones))
    assert ds.prescription_flat_rate.item() == ds.optimum_rate[-1].item()
    assert "prescription_rate" not in ds.spatlm.optimum("N", PRICE, 2 * COST)
    with refused("rules.optimum_in_other_units"):
        ds.spatlm.prescribe(rule("optimum_rate", units="t/ha"))
