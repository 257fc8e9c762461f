"""Skew gets a transform, and outliers the robust fit."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import geoxr
from geoxr import GeoxrWarning
from tests.fields import ROBUST, changed, simulate

OXFORD = geoxr.datasets.load("oxford")


def notes(fitted):
    return " ".join(json.loads(fitted.attrs["geoxr_fit"])["notes"])


def advice(ds, formula="z ~ 1"):
    words = notes(ds.spatlm.fit(formula))
    return {name for name in ("boxcox", "--robust") if name in words}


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
    assert "robust" not in notes(fitted)
    response = re.search(r"Try a transform: (.+?) as the response, or boxcox", notes(fitted))[1]
    again = fitted.spatlm.fit(f"{response} ~ 1")
    assert abs(stats.skew(again.fit_residual)) < 0.6 * abs(stats.skew(fitted.fit_residual))


@pytest.mark.parametrize("seed", range(4))
def test_outliers_get_the_robust_fit_and_a_clean_field_nothing(seed):
    assert advice(field(seed)) == set()
    assert advice(field(seed, with_tails)) == {"--robust"}
    for rows, by in [([5], 15.0), ([5, 50, 90], 7.0), ([5, 50, 90], -7.0), (slice(10), 7.0)]:
        assert advice(changed(field(seed), rows, by)) == {"--robust"}


def test_real_skew_gets_a_transform(shared):
    assert "Try a transform: log(K) as the response" in notes(OXFORD.spatlm.fit("K ~ 1"))
    plume = geoxr.open_campaign(shared / "data" / "external" / "tce.csv")
    assert advice(plume) == {"boxcox"}
    with pytest.warns(GeoxrWarning, match=r"moves the field's mean by .* \(-9\d%\).* log\(z\)"):
        plume.spatlm.fit("z ~ 1", **ROBUST)


def test_a_transformed_response_is_advised_by_its_column():
    words = notes(field(0, lambda z: np.exp(2 * z)).spatlm.fit("sqrt(z) ~ 1"))
    assert 'log(z) as the response, or boxcox="estimate" with z as the response' in words


@pytest.mark.parametrize("seed", range(4))
def test_a_low_tail_gets_no_reflected_log(seed):
    words = notes(field(seed, lambda z: 50 - np.exp(z)).spatlm.fit("z ~ 1"))
    assert "tail of low values" in words
    assert "log(" not in words


def test_a_log_that_makes_the_skew_is_dropped(shared):
    ds = geoxr.open_campaign(shared / "data" / "external" / "counts" / "rongelap.csv")
    assert "Try I(count / time) as the response" in notes(ds.spatlm.fit("log(count/time) ~ 1"))
    assert notes(ds.spatlm.fit("I(count / time) ~ 1")) == ""


def test_a_harvester_is_named_for_its_low_tail(shared):
    ds = geoxr.open_campaign(shared / "data" / "external" / "gartner.txt")
    words = notes(ds.spatlm.fit("mass ~ elev"))
    assert "from the machine" in words
    assert not re.search(r"log\(|boxcox", words)


def test_an_interpolated_grid_is_named_in_place_of_its_tails(shared):
    ds = geoxr.open_campaign(shared / "data" / "external" / "pampas_wheat.csv")
    words = notes(ds.isel(site=slice(600)).spatlm.fit("Tg ~ 1"))
    assert "Tg looks already interpolated" in words
    assert "tail" not in words


def test_one_sided_weights_say_how_far_they_move_the_map():
    with pytest.warns(GeoxrWarning, match=r"mostly high ones.* \(-14%\).*K is skewed") as caught:
        robust = OXFORD.spatlm.fit("K ~ 1", **ROBUST)
    means = re.search(r"from (\S+) to (\S+) at", " ".join(str(w.message) for w in caught)).groups()
    for fitted, mean in zip((OXFORD.spatlm.fit("K ~ 1"), robust), means, strict=True):
        mapped = fitted.spatlm.predict({"x": OXFORD.x.values, "y": OXFORD.y.values})
        assert mapped.pred_mean.mean() == pytest.approx(float(mean), abs=0.1)


def test_only_one_sided_outliers_are_said_to_move_the_mean():
    with pytest.warns(GeoxrWarning, match="mostly low ones.* right if those values are errors"):
        changed(field(1), [5, 50, 90], -7.0).spatlm.fit("z ~ 1", **ROBUST)
    both = changed(field(1), [5, 50, 90, 20], [7.0, -7.0, 8.0, -8.0])
    assert "field's mean" not in both.spatlm.fit("z ~ 1", **ROBUST).attrs["geoxr_fit"]


def test_a_negative_map_of_a_positive_measurement_suggests_a_transform():
    ds = geoxr.open_campaign(Path(__file__).parents[2] / "faults" / "skewed_positive.csv")
    with pytest.warns(GeoxrWarning, match=r"are negative.*log\(P \+ 0.3\).*with I\(P \+ 0.3\)"):
        ds.spatlm.select("P ~ 1").spatlm.predict(spacing=10)
    logs = ds.spatlm.fit("log(P + 0.3) ~ 1").spatlm.predict(spacing=10)
    assert logs.pred_mean.min() < 0
    assert "negative" not in logs.attrs["geoxr_predict"]
