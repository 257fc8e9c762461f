import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.report.findings import findings
from tests.fields import lattice, simulate
from tests.report.quoted import figure, quoted, sizes, topic
from tests.said import heard, warned

pytestmark = pytest.mark.slow

COUNT = 80


@pytest.fixture(scope="module")
def field():
    """Covariates, and faint noise to add to a response whose effects are known."""
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 300, (2, COUNT))
    table = {
        "x": x,
        "y": y,
        "C": rng.uniform(1, 4, COUNT),
        "N": np.resize([0.0, 50, 100, 150, 200], COUNT),
        "idle": rng.normal(size=COUNT),
        "lime": np.resize(["none", "some"], COUNT),
        "soil": np.resize(["clay", "loam", "sand"], COUNT),
        "noise": rng.normal(0, 1e-3, COUNT),
    }
    ds = geoxr.campaign(table, crs="EPSG:32722")
    return ds.assign(C=ds.C.assign_attrs(units="%"), N=ds.N.assign_attrs(units="kg/ha"))


def fit(field, response, formula, **options):
    crop = (response + field.noise).drop_attrs(deep=False).assign_attrs(units="g/m2")
    return field.assign(crop=crop).spatlm.fit(formula, **options)


def linked(field, response, formula, **options):
    return topic(fit(field, response, formula, **options).spatlm.anova(), "links")


def values(said):
    return [value for value, _ in figure(said, "effects.value", "value")]


def years(said):
    return figure(said, "labels.on_dimension", "value")


@pytest.mark.parametrize("term", ["C", "scale(C)", "I(C / 100)", "poly(C, 1)", "I(5 - C)"])
def test_a_slope_is_per_unit_of_the_column_however_it_is_written(field, term):
    said = linked(field, 200 + 71 * field.C, f"crop ~ {term}")
    assert (figure(said, "effects.step", "label"), values(said)) == (["C"], [1])
    assert figure(said, "effects.size", "ends") == [[pytest.approx(71, abs=0.01)] * 2 + ["g/m²"]]
    assert figure(said, "effects.with_interval", "level") == [pytest.approx(95)]
    assert "effects.association" in said


@pytest.mark.parametrize("left", ["log(crop)", "log10(crop)", "log2(crop / 5)", "I(-log(crop))"])
def test_after_a_log_an_effect_is_in_percent(field, left):
    said = linked(field, 200 * 0.75**field.C, f"{left} ~ C")
    assert sizes(said) == pytest.approx([-25], abs=0.01)
    assert figure(said, "effects.size", "relative") == [True]


@pytest.mark.parametrize(
    ("left", "options", "inverse", "forward"),
    [
        ("sqrt(crop)", {}, np.square, np.sqrt),
        ("crop", {"boxcox": 0.5}, np.square, np.sqrt),
        ("I(crop + 40)", {"boxcox": 0.5}, lambda z: z**2 - 40, lambda y: np.sqrt(y + 40)),
        ("I(400 - crop)", {"boxcox": 0.5}, lambda z: 400 - z**2, lambda y: np.sqrt(400 - y)),
        ("log(crop + 40)", {}, lambda z: np.exp(z / 2) - 40, lambda y: 2 * np.log(y + 40)),
        ("I(1 / crop)", {}, lambda z: 1e4 / z, lambda y: 1e4 / y),
    ],
)
def test_after_another_transform_an_effect_holds_near_the_median(
    field, left, options, inverse, forward
):
    crop = inverse(10 + field.C)
    middle = forward(float(crop.median()))
    change = inverse(middle + 0.5) - inverse(middle - 0.5)
    said = linked(field, crop, f"{left} ~ C", **options)
    assert sizes(said) == pytest.approx([change], abs=0.1)
    assert figure(said, "effects.near_median", "median") == pytest.approx(
        [crop.median().item()], abs=0.01
    )


def test_a_transformed_covariate_is_sized_between_two_of_its_values(field):
    said = linked(field, 500 - 100 * np.log(field.C), "crop ~ log(C)")
    low, high = values(said)
    assert 1 < low < high < 4
    assert sizes(said) == pytest.approx([-100 * np.log(high / low)], abs=0.01)


@pytest.mark.parametrize("terms", ["N + I(N**2)", "poly(N, 2)", "I((N - 150)**2)"])
def test_a_curve_is_given_by_its_peak_and_never_by_a_slope(field, terms):
    said = linked(field, 500 - (field.N - 150) ** 2 / 100, f"crop ~ {terms}")
    assert figure(said, "effects.size", "ends")[0][0] == pytest.approx(225, abs=0.01)
    assert values(said) == [0, 150]
    assert "effects.goes_with" not in said


def test_terms_that_interact_get_no_size(field):
    said = linked(field, 100 + field.C * field.N + 9 * field.idle, "crop ~ C * N + idle")
    assert figure(said, "effects.interaction", "names") == [["C", "N"]]
    assert sizes(said) == pytest.approx([9], abs=0.01)


@pytest.mark.parametrize(
    "formula", ["crop ~ soil", "crop ~ 0 + soil", "crop ~ C(soil, 'sand')", "I(1 / crop) ~ soil"]
)
def test_levels_are_compared_whatever_their_coding_and_transform(field, formula):
    crop = 100 + 30 * (field.soil == "loam") - 12 * (field.soil == "sand")
    said = linked(field, crop, formula)
    (levels,) = said["effects.levels"]
    assert (levels["low"], levels["high"]) == ("sand", "loam")
    if formula.startswith("crop"):
        assert figure(said, "effects.size", "ends")[0][0] == pytest.approx(42, abs=0.01)


def test_two_levels_have_a_difference_and_an_idle_column_has_no_link(field):
    said = linked(field, 100 - 8 * (field.lime == "some"), "crop ~ idle + lime")
    assert said["effects.contrast"] == [
        {"label": "lime", "start": "none", "end": "some", "levels": True}
    ]
    assert sizes(said) == pytest.approx([-8], abs=0.01)
    assert figure(said, "effects.no_link", "names") == [["idle"]]


def test_a_computed_column_does_not_go_by_the_name_of_its_source(field):
    rich = field.assign(rich=(field.C > 2).assign_attrs(field.C.attrs))
    said = linked(rich, 100 + 8 * rich.rich, "crop ~ rich")
    assert figure(said, "effects.contrast", "label") == ["rich"]
    assert figure(said, "effects.value", "kind") == ["other"] * 2
    assert sizes(said) == pytest.approx([8], abs=0.01)


def test_a_trend_has_a_direction_and_no_talk_of_cause(field):
    said = linked(field, 100 + field.y / 20, "crop ~ y")
    assert [(each["axis"], each["compass"]) for each in said["effects.further"]] == [("y", True)]
    assert values(said) + sizes(said) == pytest.approx([100, 5], abs=0.01)
    assert "effects.association" not in said


def test_a_factor_that_nothing_has_tested_is_not_judged(field):
    ds = fit(field, 100 + field.idle, "crop ~ soil")
    assert topic(ds, "links") == {"effects.untested": [{"name": "crop", "names": ["soil"]}]}
    assert "advice.test_terms" in topic(ds, "next")


def test_the_interval_is_that_of_intervals_where_it_has_run(field):
    ds = fit(field, 71 * field.C + 60 * field.idle, "crop ~ C").spatlm.intervals(0.9)
    said = topic(ds, "links")
    (ends,) = said["effects.ends"]
    assert [ends["low"], ends["high"]] == pytest.approx(
        ds.interval_bounds.sel(parameter="C").values
    )
    assert figure(said, "effects.with_interval", "level") == [pytest.approx(90)]


def test_seasons_are_counted_and_one_without_a_fit_is_named(field):
    slope = xr.DataArray([50.0, 70, 60, -20, np.nan], {"year": [1, 2, 3, 4, 5]})
    said = topic(ds := fit(field, 300 + slope * field.C, "crop ~ C"), "links")
    assert figure(said, "effects.direction", "rises") == [True, False]
    spans = [ends[:2] for ends in figure(said, "effects.size", "ends")]
    assert spans == [pytest.approx([50, 70], abs=0.01), pytest.approx([20, 20], abs=0.01)]
    assert (figure(said, "findings.some", "count"), years(said)) == ([3], ["4"])
    two = topic(ds.sel(year=[1, 4]), "links")
    assert (sizes(two), years(two)) == (pytest.approx([50, -20], abs=0.01), ["1", "4"])
    failed = findings(ds).warnings[0]
    assert (failed.code, years(quoted(failed))) == ("advice.no_fit", ["5"])


def test_a_field_without_dependence_says_so_without_jargon(field):
    ds = fit(field, 20 + field.idle, "crop ~ 1").spatlm.predict(spacing=30)
    assert "findings.no_gain" in topic(ds, "trust")
    assert [each.code for each in findings(ds).warnings] == ["fit.no_dependence"]
    assert "advice.sample_closer" in topic(ds, "next")


def test_a_caution_is_only_counted():
    ds = simulate(60, 1).assign(z=lambda ds: np.sin(ds.x / 300) + ds.y / 500)
    with heard() as raised:
        found = findings(ds.spatlm.fit("z ~ 1"))
    assert "fit.no_nugget" in raised
    assert "fit.no_nugget" not in quoted(found.warnings)
    assert found.lesser == len(raised.keys() - quoted(found.warnings).keys())


def test_a_wild_value_is_named_and_a_remedy_follows(field):
    crop = 20 + field.x / 50 + field.idle / 3 + 15 * (field.site == 7)
    ds = fit(field, crop, "crop ~ 1").spatlm.predict(spacing=30)
    ds = ds.spatlm.influence(simulations=99, seed=0)
    assert topic(ds, "samples")["findings.recheck"] == [
        {"sites": [7], "total": 1, "reason": "sway"}
    ]
    assert "tails.robust_fit" in topic(ds, "next")
    assert [each.remedy for each in findings(ds).warnings if each.code == "tails.heavy"] == [None]


def test_a_campaign_without_a_fit_has_one_sentence(field):
    assert "findings.no_fit" not in topic(field, "data")
    assert list(topic(field.spatlm.describe(), "data")) == ["findings.no_fit"]
    assert len(findings(field).sentences) == 1


def test_places_that_a_season_never_had_are_not_counted_as_missing(field):
    table = field.to_dataframe().reset_index(drop=True).assign(year=np.arange(COUNT) % 2)
    table.loc[:1, "C"] = np.nan
    ds = geoxr.campaign(table[["x", "y", "year", "C", "idle"]], by="year")
    with warned("layout.missing_values", count=1, total=40):
        fitted = ds.spatlm.fit("idle ~ C")
    with heard() as raised:
        ds.spatlm.variogram("idle").spatlm.fit("idle ~ 1")
    assert "layout.missing_values" not in raised
    said = topic(fitted, "trust")
    assert said["findings.sites_used"] == [{"total": 80, "used": [39, 39, None], "fits": 2}]


def test_a_few_gaps_in_a_season_are_counted_alike_in_the_warning_and_the_findings(field):
    crop = xr.concat([field.idle, field.idle.where(np.arange(COUNT) >= 6)], "year")
    with warned("layout.missing_values", count=6, total=80):
        fitted = field.assign(crop=crop).assign_coords(year=[0, 1]).spatlm.fit("crop ~ 1")
    assert figure(topic(fitted, "trust"), "findings.sites_missing", "missing") == [[0, 6, None]]
    assert "layout.missing_values" not in quoted(findings(fitted).warnings)


def test_the_sentence_on_trust_leads_with_what_holds_for_most():
    generator, ds = np.random.default_rng(0), simulate(COUNT, 1, nugget=0.01, reach=400)
    crops = np.vstack([ds.z, generator.normal(size=(3, COUNT))])
    ds = ds.assign(z=(("year", "site"), crops)).assign_coords(year=[1, 2, 3, 4])
    ds = ds.spatlm.fit("z ~ 1").spatlm.predict(spacing=100)
    said, errors = topic(ds, "trust"), ds.pred_typical_error.values
    assert "findings.no_gain_except" in said
    assert years(said) == ["1"]
    assert figure(said, "findings.error", "error") == [[errors.min(), errors.max(), None]]


def test_seasons_give_their_averages_and_their_shares_above_a_threshold(field):
    crop = xr.DataArray([20.0, 40], {"year": [1, 2]}) + field.idle - field.idle.mean()
    ds = fit(field, crop, "crop ~ 1").spatlm.predict(spacing=60).spatlm.exceedance([30])
    said = topic(ds.spatlm.average(), "map")
    assert len(said["findings.means_of_labels"]) == 1
    means = [mean for mean, _ in figure(said, "decision.mean_and_interval", "mean")]
    assert means == pytest.approx([20, 40], abs=0.05)
    (shares,) = said["findings.shares_of_labels"]
    assert (shares["least"], shares["most"]) == pytest.approx((0, 1), abs=0.015)
    assert years(said) == ["1", "2"] * 2


def test_covariates_that_hide_each_other_are_not_said_to_have_no_link(field):
    twins = field.assign(D=field.C + np.random.default_rng(2).normal(0, 0.03, COUNT))
    crop = twins.C + twins.D + 2000 * field.noise
    said = linked(twins, crop, "crop ~ C + D + idle")
    assert sorted(*figure(said, "effects.together", "names")) == ["C", "D"]
    assert figure(said, "effects.no_link", "names") == [["idle"]]
    seasons = xr.concat([crop, 2000 * field.noise], "year").assign_coords(year=[1, 2])
    said = linked(twins, seasons, "crop ~ C + D")
    assert ("effects.together_in" in said, years(said)) == (True, ["1"])
    assert "effects.no_link" not in said


def test_a_condition_is_a_step_and_not_a_rise(field):
    said = linked(field, 100 - 8 * (field.C < 2), "crop ~ I(C < 2)")
    assert said["effects.condition"] == [{"condition": "C < 2"}]
    assert sizes(said) == pytest.approx([-8], abs=0.01)


def test_a_held_treatment_is_named_and_takes_no_credit_for_the_map(field):
    fitted = fit(field, field.N + field.idle, "crop ~ N")
    held = fitted.spatlm.predict(spacing=60, covariates={"N": 120})
    assert "120 kg/ha" in str(findings(held).sentences[0])
    assert "findings.no_gain" in topic(held, "trust")
    with warned("map.held_outside"):
        fitted.spatlm.predict(spacing=60, covariates={"N": 280})


def test_a_rate_that_was_given_plot_by_plot_is_not_kriged_without_a_word(field):
    fitted = fit(field, field.N + field.idle, "crop ~ N")
    with warned("map.treatment_interpolated"):
        mapped = fitted.spatlm.predict(spacing=60)
    assert "advice.dense_covariate" not in topic(mapped, "next")


def test_a_season_of_one_response_is_named_without_it(field):
    crop = xr.DataArray([20.0, 40], {"year": [1, 2]}) + field.idle
    ds = fit(field.assign(K=2 * crop), crop, "cbind(sqrt(crop), K) ~ 1").spatlm.predict(spacing=60)
    said = topic(ds.spatlm.exceedance([500]), "map")
    assert {len(parts) for parts in figure(said, "labels.label", "parts")} == {1}
    assert len(said["findings.same_shares"]) == len(said["findings.both"]) == 2


def test_a_sample_that_goes_by_its_row_is_said_to():
    table = simulate(40).to_dataframe().reset_index(drop=True).assign(id=[*range(101, 140), 101])
    table.loc[7, "z"] = 60
    fitted = geoxr.campaign(table).spatlm.fit("z ~ 1", family="t", mixing="site")
    assert figure(topic(fitted, "samples"), "findings.recheck", "sites")[0][0] == 8
    assert any("'id'" in str(paragraph) for paragraph in findings(fitted).sentences)


def test_values_that_are_a_map_already_have_no_error_and_no_samples_to_recheck():
    ds = simulate(points=lattice(20, 10.0))
    ds = ds.assign(z=np.sin(ds.x / 40) + np.cos(ds.y / 50) + np.sin(ds.x * ds.y / 9000))
    ds = ds.spatlm.fit("z ~ 1").spatlm.predict(spacing=20).spatlm.cross_validate()
    for done in (ds.spatlm.influence(), ds.spatlm.influence(simulations=39, seed=0)):
        assert list(topic(done, "trust")) == ["findings.error_unknown"]
        assert not topic(done, "samples")
        assert list(topic(done, "next")) == ["tails.use_readings"]


def test_part_of_a_map_falls_back_on_cross_validation_unless_that_knew_more():
    for formula, expected in [("z ~ 1", ["findings.validated"]), ("z ~ a", [])]:
        ds = simulate(60, 1).spatlm.fit(formula).spatlm.cross_validate().spatlm.predict(spacing=100)
        assert list(topic(ds.isel(grid_x=slice(4)), "trust")) == expected
