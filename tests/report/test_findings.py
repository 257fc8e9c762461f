import re
import warnings

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.report.findings import findings
from tests.fields import simulate

LINK, TRUST, NEXT = "What goes with it", "How far to trust it", "What to try next"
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
    return findings(fit(field, response, formula, **options).spatlm.anova()).topics[LINK]


@pytest.mark.parametrize("term", ["C", "scale(C)", "I(C / 100)", "poly(C, 1)", "I(5 - C)"])
def test_a_slope_is_per_unit_of_the_column_however_it_is_written(field, term):
    said = linked(field, 200 + 71 * field.C, f"crop ~ {term}")
    assert said.startswith(
        "Each extra 1% of C goes with 71 g/m² more crop (95% interval 71 to 71)."
    )
    assert "association" in said


@pytest.mark.parametrize("left", ["log(crop)", "log10(crop)", "log2(crop / 5)", "I(-log(crop))"])
def test_after_a_log_an_effect_is_in_percent(field, left):
    said = linked(field, 200 * 0.75**field.C, f"{left} ~ C")
    assert "Each extra 1% of C goes with 25% less crop" in said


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
    size, way = re.search(r"with ([\d.]+) g/m² (more|less) crop around its median", said).groups()
    assert float(size) == pytest.approx(abs(change), abs=0.6)
    assert way == ("more" if change > 0 else "less")


def test_a_transformed_covariate_is_sized_between_two_of_its_values(field):
    said = linked(field, 500 - 100 * np.log(field.C), "crop ~ log(C)")
    found = re.match(r"A rise in C from ([\d.]+)% to ([\d.]+)% goes with (\d+) g/m² less", said)
    low, high, size = map(float, found.groups())
    assert 1 < low < high < 4
    assert size == pytest.approx(100 * np.log(high / low), abs=0.5)


@pytest.mark.parametrize("terms", ["N + I(N**2)", "poly(N, 2)", "I((N - 150)**2)"])
def test_a_curve_is_given_by_its_peak_and_never_by_a_slope(field, terms):
    said = linked(field, 500 - (field.N - 150) ** 2 / 100, f"crop ~ {terms}")
    assert "by about 225 g/m² from its lowest, at 0 kg/ha, to its highest, at 150 kg/ha" in said
    assert "Each" not in said


def test_terms_that_interact_get_no_size(field):
    said = linked(field, 100 + field.C * field.N + 9 * field.idle, "crop ~ C * N + idle")
    assert "each of C and N depends on the other, so no one number gives its size" in said
    assert re.findall(r"goes with (\S+)", said) == ["9"]


@pytest.mark.parametrize("terms", ["soil", "0 + soil", "C(soil, 'sand')"])
def test_levels_are_compared_whatever_their_coding(field, terms):
    crop = 100 + 30 * (field.soil == "loam") - 12 * (field.soil == "sand")
    said = linked(field, crop, f"crop ~ {terms}")
    assert "lowest estimate (sand) to the highest (loam), crop rises by about 42 g/m²" in said


def test_a_falling_transform_does_not_swap_the_highest_level_and_the_lowest(field):
    crop = 100 + 30 * (field.soil == "loam") - 12 * (field.soil == "sand")
    assert "(sand) to the highest (loam)" in linked(field, crop, "I(1 / crop) ~ soil")


def test_two_levels_have_a_difference_and_an_idle_column_has_no_link(field):
    said = linked(field, 100 - 8 * (field.lime == "some"), "crop ~ idle + lime")
    assert said.startswith("A change in lime from none to some goes with 8 g/m² less crop")
    assert "There is no clear link with idle." in said


def test_a_computed_column_does_not_go_by_the_name_of_its_source(field):
    rich = field.assign(rich=(field.C > 2).assign_attrs(field.C.attrs))
    said = linked(rich, 100 + 8 * rich.rich, "crop ~ rich")
    assert said.startswith("A rise in rich from 0 to 1 goes with 8 g/m² more crop")


def test_a_trend_has_a_direction_and_no_talk_of_cause(field):
    said = linked(field, 100 + field.y / 20, "crop ~ y")
    assert said == "Each 100 m further north goes with 5 g/m² more crop (95% interval 5 to 5)."


def test_a_factor_that_nothing_has_tested_is_not_judged(field):
    found = findings(fit(field, 100 + field.idle, "crop ~ soil"))
    assert found.topics[LINK] == "Nothing has yet tested whether crop varies with soil."
    assert "anova()" in found.topics[NEXT]


def test_the_interval_is_that_of_intervals_where_it_has_run(field):
    ds = fit(field, 71 * field.C + 60 * field.idle, "crop ~ C").spatlm.intervals(0.9)
    low, high = ds.interval_bounds.sel(parameter="C").values
    assert f"(90% interval {low:.0f} to {high:.0f})" in findings(ds).topics[LINK]


def test_seasons_are_counted_and_one_without_a_fit_is_named(field):
    slope = xr.DataArray([50.0, 70, 60, -20, np.nan], {"year": [1, 2, 3, 4, 5]})
    found = findings(ds := fit(field, 300 + slope * field.C, "crop ~ C"))
    assert found.topics[LINK].startswith(
        "Each extra 1% of C goes with more crop in 3 of 4 years (estimated at 50 to 70 g/m²), but "
        "less crop in year 4 (estimated at 20 g/m²)."
    )
    two = findings(ds.sel(year=[1, 4])).topics[LINK]
    assert "50 g/m² more crop (95% interval 50 to 50) in year 1, and 20 g/m² less crop (" in two
    assert found.warnings[0].startswith("There is no fit for year 5: ")


def test_a_field_without_dependence_says_so_without_jargon(field):
    found = findings(fit(field, 20 + field.idle, "crop ~ 1").spatlm.predict(spacing=30))
    assert "no better than one average" in found.topics[TRUST]
    assert len(found.warnings) == 1
    assert "Do not act on local patterns" in found.warnings[0]
    assert not re.search("nugget|sill|range", " ".join(found.sentences + found.warnings))


def test_a_wild_value_is_named_and_a_remedy_follows(field):
    crop = 20 + field.x / 50 + field.idle / 3 + 15 * (field.site == 7)
    ds = fit(field, crop, "crop ~ 1").spatlm.predict(spacing=30)
    found = findings(ds.spatlm.influence(simulations=99, seed=0))
    assert found.topics["Samples to re-check"].startswith("Re-check sample 7: it sways the fit")
    assert "Try a robust fit" in found.topics[NEXT]
    assert any("may bend the map" in warning for warning in found.warnings)


def test_a_campaign_without_a_fit_has_one_sentence(field):
    assert "No step has run" in findings(field).sentences[0]
    assert "No model has been fitted" in findings(field.spatlm.describe()).sentences[0]


def test_places_that_a_season_never_had_are_not_counted_as_missing(field):
    table = field.to_dataframe().reset_index(drop=True).assign(year=np.arange(COUNT) % 2)
    table.loc[:1, "C"] = np.nan
    ds = geoxr.campaign(table[["x", "y", "year", "C", "idle"]], by="year")
    with pytest.warns(geoxr.GeoxrWarning, match="1 of 40 sites has missing values"):
        fitted = ds.spatlm.fit("idle ~ C")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*missing values")
        ds.spatlm.variogram("idle").spatlm.fit("idle ~ 1")
    said = " ".join(findings(fitted).topics.values())
    assert "Of 80 sites, each fit uses 39 that have its values." in said


def test_a_few_gaps_in_a_season_are_counted_alike_in_the_warning_and_the_findings(field):
    crop = xr.concat([field.idle, field.idle.where(np.arange(COUNT) >= 6)], "year")
    with pytest.warns(geoxr.GeoxrWarning, match="year 1: 6 of 80 sites have missing values"):
        fitted = field.assign(crop=crop).assign_coords(year=[0, 1]).spatlm.fit("crop ~ 1")
    assert "Of 80 sites, 0 to 6 have missing values" in findings(fitted).topics[TRUST]


def test_the_sentence_on_trust_leads_with_what_holds_for_most():
    generator, ds = np.random.default_rng(0), simulate(COUNT, 1, nugget=0.01, reach=400)
    values = np.vstack([ds.z, generator.normal(size=(3, COUNT))])
    ds = ds.assign(z=(("year", "site"), values)).assign_coords(year=[1, 2, 3, 4])
    text = findings(ds.spatlm.fit("z ~ 1").spatlm.predict(spacing=100)).topics[TRUST]
    assert re.search(r"little or no better than .*, except in year 1, where it is \d+% less", text)


def test_seasons_give_their_averages_and_their_shares_above_a_threshold(field):
    crop = xr.DataArray([20.0, 40], {"year": [1, 2]}) + field.idle - field.idle.mean()
    ds = fit(field, crop, "crop ~ 1").spatlm.predict(spacing=60).spatlm.exceedance([30])
    said = findings(ds.spatlm.average()).topics["What the map shows"]
    assert re.search(r"from 20.0 g/m² \(95% interval 19.* in year 1 to 40.0 g/m² \(95%", said)
    assert re.search(r"above 30 g/m² is \D*[01]% in year 1 to \D*(99|100)% in year 2", said)


def test_covariates_that_hide_each_other_are_not_said_to_have_no_link(field):
    twins = field.assign(D=field.C + np.random.default_rng(2).normal(0, 0.03, COUNT))
    crop = twins.C + twins.D + 2000 * field.noise
    said = linked(twins, crop, "crop ~ C + D + idle")
    assert re.search("between crop and [CD] and [CD] taken together, but", said)
    assert "There is no clear link between crop and idle." in said
    seasons = xr.concat([crop, 2000 * field.noise], "year").assign_coords(year=[1, 2])
    said = linked(twins, seasons, "crop ~ C + D")
    assert "taken together in year 1, but" in said
    assert "no clear" not in said


def test_a_condition_is_a_step_and_not_a_rise(field):
    said = linked(field, 100 - 8 * (field.C < 2), "crop ~ I(C < 2)")
    assert said.startswith("A change in “C < 2” from no to yes goes with 8 g/m² less crop")


def test_a_held_treatment_is_named_and_takes_no_credit_for_the_map(field):
    fitted = fit(field, field.N + field.idle, "crop ~ N")
    said = findings(fitted.spatlm.predict(spacing=60, covariates={"N": 120})).topics
    assert "with N held at 120 kg/ha" in said["What the map shows"]
    assert "little or no better than one average for the whole field" in said[TRUST]
    with pytest.warns(geoxr.GeoxrWarning, match="N is held at 280 kg/ha, outside .* 0 to 200"):
        fitted.spatlm.predict(spacing=60, covariates={"N": 280})


def test_a_rate_that_was_given_plot_by_plot_is_not_kriged_without_a_word(field):
    fitted = fit(field, field.N + field.idle, "crop ~ N")
    with pytest.warns(geoxr.GeoxrWarning, match='hold it at one level: covariates={"N": 100}'):
        found = findings(fitted.spatlm.predict(spacing=60))
    assert "measured all over the field" not in found.topics[NEXT]


def test_a_season_of_one_response_is_named_without_it(field):
    crop = xr.DataArray([20.0, 40], {"year": [1, 2]}) + field.idle
    ds = fit(field.assign(K=2 * crop), crop, "cbind(sqrt(crop), K) ~ 1").spatlm.predict(spacing=60)
    said = findings(ds.spatlm.exceedance([500])).topics["What the map shows"]
    assert re.search(r"crop runs from \S+ g/m² in year 1 to", said)
    assert re.search(r"above 500 g/m² is <?[01]% in both years", said)


def test_a_sample_that_goes_by_its_row_is_said_to():
    table = simulate(40).to_dataframe().reset_index(drop=True).assign(id=[*range(101, 140), 101])
    table.loc[7, "z"] = 60
    fitted = geoxr.campaign(table).spatlm.fit("z ~ 1", family="t", mixing="site")
    said = findings(fitted).topics["Samples to re-check"]
    assert re.match(r"Re-check samples? 8\b.*numbered in the file's order, since 'id' has", said)
