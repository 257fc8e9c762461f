"""Skew gets a transform, and outliers the robust fit."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import geoxr
from tests.fields import ROBUST, changed, simulate
from tests.said import stored

pytestmark = pytest.mark.slow

OXFORD = geoxr.datasets.load("oxford")


def notes(fitted):
    return {code: each for code, each in stored(fitted, "fit").items() if not each.is_warning}


def remedies(fitted):
    return {each.remedy.code: each.remedy.figures for each in notes(fitted).values() if each.remedy}


def advice(ds, formula="z ~ 1"):
    """The kinds of remedy that the fit's notes offer."""
    robust = {"tails.robust_fit", "tails.check_then_robust_fit"}
    return {"robust" if code in robust else code for code in remedies(ds.spatlm.fit(formula))}


def field(seed, shape=lambda z: z + 8):
    ds = simulate(120, seed, reach=150)
    return ds.assign(z=("site", shape(ds.z.values - 2 - ds.a.values / 2)))


def with_tails(z):
    return z + 8 + stats.t(1.5).rvs(len(z), random_state=int(1e3 * abs(z[0])))


SKEWED = {
    "lognormal": np.exp,
    "with zeros": lambda z: np.maximum(z, 0) ** 2,
    "negative": lambda z: np.exp(z) - 40,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SKEWED)
def test_skew_gets_a_log_that_can_be_typed_and_removes_most_of_it(shape, seed):
    fitted = field(seed, SKEWED[shape]).spatlm.fit("z ~ 1")
    (remedy,) = remedies(fitted).values()
    response = remedy["response"]
    again = fitted.spatlm.fit(f"{response} ~ 1")
    assert abs(stats.skew(again.fit_residual)) < 0.6 * abs(stats.skew(fitted.fit_residual))


@pytest.mark.parametrize("seed", range(4))
def test_outliers_get_the_robust_fit_and_a_clean_field_nothing(seed):
    assert advice(field(seed)) == set()
    assert advice(field(seed, with_tails)) == {"robust"}
    for rows, by in [([5], 15.0), ([5, 50, 90], 7.0), ([5, 50, 90], -7.0), (slice(10), 7.0)]:
        assert advice(changed(field(seed), rows, by)) == {"robust"}


def test_real_skew_gets_a_transform(shared):
    assert remedies(OXFORD.spatlm.fit("K ~ 1"))["tails.transform"]["response"] == "log(K)"
    plume = geoxr.open_campaign(shared / "data" / "external" / "tce.csv")
    assert advice(plume) == {"tails.transform"}
    moved = stored(plume.spatlm.fit("z ~ 1", **ROBUST), "fit")["tails.mean_moved"]
    assert -100 < moved.figures["percent"] < -90
    assert moved.remedy.figures["response"] == "log(z)"


def test_a_transformed_response_is_advised_by_its_column():
    fitted = field(0, lambda z: np.exp(2 * z)).spatlm.fit("sqrt(z) ~ 1")
    assert remedies(fitted) == {"tails.transform_of": {"response": "log(z)", "base": "z"}}


@pytest.mark.parametrize("seed", range(4))
def test_a_low_tail_gets_no_reflected_log(seed):
    (note,) = notes(field(seed, lambda z: 50 - np.exp(z)).spatlm.fit("z ~ 1")).values()
    assert note.figures["skew"].figures["side"] == "low"
    assert "response" not in note.remedy.figures


def test_a_log_that_makes_the_skew_is_dropped(shared):
    ds = geoxr.open_campaign(shared / "data" / "external" / "counts" / "rongelap.csv")
    found = remedies(ds.spatlm.fit("log(count/time) ~ 1"))
    assert found == {"tails.without_log": {"response": "I(count / time)"}}
    assert not notes(ds.spatlm.fit("I(count / time) ~ 1"))


def test_a_raw_log_is_sent_to_cleaning_and_a_cleaned_one_no_further():
    raw = geoxr.datasets.load("harvest").isel(site=slice(1300))
    options = {"neighbors": 5, "fixed": {"range": 20}}
    assert list(remedies(raw.spatlm.fit("flow ~ 1", **options))) == ["tails.clean_first"]
    assert "tails.raw_log" not in notes(raw.spatlm.fit("column_17 ~ 1", **options))
    assert not remedies(raw.spatlm.clean().spatlm.fit("clean_yield ~ 1", **options))


def test_a_harvester_is_named_for_its_low_tail(shared):
    ds = geoxr.open_campaign(shared / "data" / "external" / "gartner.txt")
    fitted = ds[["mass", "elev"]].spatlm.fit("mass ~ elev")
    assert "tails.machine_readings" in notes(fitted)
    assert list(remedies(fitted)) == ["tails.drop_readings"]


def test_an_interpolated_grid_is_named_in_place_of_its_tails(shared):
    ds = geoxr.open_campaign(shared / "data" / "external" / "pampas_wheat.csv")
    (note,) = notes(ds.isel(site=slice(600)).spatlm.fit("Tg ~ 1")).values()
    assert (note.code, note.figures) == ("tails.interpolated", {"names": ["Tg"]})
    assert note.remedy.code == "tails.use_readings"


def test_one_sided_weights_say_how_far_they_move_the_map():
    robust = OXFORD.spatlm.fit("K ~ 1", **ROBUST)
    notice = stored(robust, "fit")["tails.mean_moved"]
    moved = notice.figures
    assert (notice.severity, moved["side"], round(moved["percent"])) == ("warning", "high", -14)
    assert moved["verdict"].code == "tails.real_tail"
    means = moved["before"], moved["after"]
    for fitted, mean in zip((OXFORD.spatlm.fit("K ~ 1"), robust), means, strict=True):
        mapped = fitted.spatlm.predict({"x": OXFORD.x.values, "y": OXFORD.y.values})
        assert mapped.pred_mean.mean() == pytest.approx(mean, abs=0.1)


def test_only_one_sided_outliers_are_said_to_move_the_mean():
    low = changed(field(1), [5, 50, 90], -7.0).spatlm.fit("z ~ 1", **ROBUST)
    moved = stored(low, "fit")["tails.mean_moved"]
    assert (moved.severity, moved.figures["side"], moved.remedy) == ("warning", "low", None)
    assert moved.figures["verdict"].code == "tails.errors_or_real"
    both = changed(field(1), [5, 50, 90, 20], [7.0, -7.0, 8.0, -8.0])
    assert "tails.mean_moved" not in stored(both.spatlm.fit("z ~ 1", **ROBUST), "fit")


def test_a_negative_map_of_a_positive_measurement_suggests_a_transform():
    ds = geoxr.open_campaign(Path(__file__).parents[2] / "faults" / "skewed_positive.csv")
    mapped = ds.spatlm.select("P ~ 1").spatlm.predict(spacing=10)
    negative = stored(mapped, "predict")["tails.negative_map"]
    assert negative.severity == "warning"
    assert negative.remedy.figures == {"response": "log(P + 0.3)", "base": "I(P + 0.3)"}
    logs = ds.spatlm.fit("log(P + 0.3) ~ 1").spatlm.predict(spacing=10)
    assert logs.pred_mean.min() < 0
    assert not [code for code in stored(logs, "predict") if code.startswith("tails.")]
