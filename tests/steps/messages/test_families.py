import numpy as np
import pandas as pd
import pytest

import geoxr
from geoxr.analysis.family import why_binomial
from geoxr.inspection.roles import read_roles
from geoxr.inspection.suggestion import suggest
from geoxr.intake.counts import are_small_counts
from tests.said import heard, refused, stored

HELD = {"fixed": {"range": 40, "nugget": 0.01, "partial_sill": 1}, "kappa": 2.5}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(4)
    x, y = rng.uniform(0, 200, (2, 60))
    latent = 2.5 * np.sin(x / 30) * np.cos(y / 40)
    n, time = rng.integers(6, 15, 60), rng.choice([1.0, 5, 9], 60)
    damaged = rng.binomial(n, 1 / (1 + np.exp(-2 * latent)))
    level = np.exp(latent + rng.normal(0, 0.3, 60)).round(2)
    columns = {
        "presence": (latent > 0).astype(int),
        "state": np.where(latent > 0, "sick", "sound"),
        "larvae": rng.poisson(np.exp(latent / 3) * time / 2),
        "time": time,
        "damaged": damaged,
        "n": n,
        "share": damaged / n,
        "Cd": np.maximum(level, 0.5),
        "censored": (level < 0.5).astype(int),
        "age": rng.choice(["1", "2", ">2"], 60),
    }
    return pd.DataFrame({"x": x, "y": y} | columns)


def campaign(table, names):
    return geoxr.campaign(table[["x", "y", *names.split()]])


@pytest.mark.parametrize(
    ("names", "left", "response", "offset", "top"),
    [
        ("presence", "presence", "presence", None, 1),
        ("presence", "log(presence + 1)", "presence", None, "none"),
        ("Cd", "I(Cd > 1)", "I(Cd > 1)", None, 1),
        ("damaged n", "I(100 * damaged / n)", "cbind(damaged, n - damaged)", None, 100),
        ("larvae time", "larvae", "larvae", "offset(log(time))", "none"),
        ("damaged", "damaged", "damaged", None, None),
    ],
)
def test_a_gaussian_fit_and_its_map_name_the_family(table, names, left, response, offset, top):
    ds = campaign(table, names).spatlm.fit(f"{left} ~ 1", **HELD).spatlm.predict(spacing=20)
    said = stored(ds, "fit") | stored(ds, "predict")
    remedy = said["family.not_gaussian"].remedy
    assert (remedy.figures["response"], remedy.figures.get("offset")) == (response, offset)
    assert not any(code.startswith("tails.") for code in said)
    outside = said.get("family.impossible_map")
    assert (outside.figures["top"] if outside else "none") == top
    if outside:
        mean = ds.pred_mean
        assert outside.figures["count"] == ((mean < 0) | (mean > (top or np.inf))).sum()


def test_a_share_without_its_counts_is_not_sent_to_a_log(table):
    ds = campaign(table, "share").spatlm.fit("share ~ 1", **HELD).spatlm.predict(spacing=20)
    said = stored(ds, "predict")
    assert said["family.impossible_map"].remedy.code == "family.read_as_end"
    assert "tails.negative_map" not in said


def test_whole_numbers_that_are_not_counts():
    rng = np.random.default_rng(1)
    skewed = rng.negative_binomial(2, 0.5, 200).astype(float)
    assert are_small_counts("z", None, skewed)
    assert are_small_counts("weeds", "plants/m2", skewed)
    for name, units in [("Al", None), ("z", "mg/kg"), ("weed_cover", None), ("Nota", None)]:
        assert not are_small_counts(name, units, skewed)
    scores = [np.minimum(skewed, 4), rng.binomial(9, 0.5, 200), rng.integers(0, 6, 200)]
    scores += [np.clip(rng.normal(4, 2, 200).round(), 0, 9)]
    for values in (*scores, 5 * skewed, skewed + 1, rng.poisson(40, 200)):
        assert not are_small_counts("z", None, values.astype(float))


@pytest.mark.parametrize(
    ("names", "options"),
    [
        ("presence Cd", ["presence ~ 1", "--family", "binomial"]),
        ("state", ["state ~ 1", "--family", "binomial"]),
        ("damaged n", ["cbind(damaged, n - damaged) ~ 1", "--family", "binomial"]),
        ("larvae time presence", ["larvae ~ offset(log(time))", "--family", "poisson"]),
        ("Cd censored share", ["log(Cd) ~ 1", "--censored=-censored"]),
    ],
)
def test_inspect_suggests_the_family(table, names, options):
    ds = campaign(table, names)
    assert suggest(ds, read_roles(ds)).options == ["--formula", *options]


def test_only_successes_with_their_failures_and_two_levels_imply_the_binomial(table):
    ds = geoxr.campaign(table)
    for left in ("cbind(damaged, n - damaged)", "cbind(I(n-damaged), damaged)", "state"):
        assert why_binomial(ds, f"{left} ~ 1")
    for left in ("cbind(damaged, n)", "cbind(Cd, n - Cd)", "presence", "nothing"):
        assert not why_binomial(ds, f"{left} ~ 1")
    with refused("family.needs_binomial"):
        ds.spatlm.fit("state ~ 1")


@pytest.mark.slow
def test_analyze_fits_successes_and_failures_as_one_response(table):
    skip = "select,tests,cross_validation,influence,bootstrap,kriging,zones,variogram,intervals"
    with heard() as said:
        ds = geoxr.analyze(table, "cbind(damaged, n - damaged) ~ 1", skip=skip, anisotropy=False)
    assert "family.successes_and_failures" in said
    assert "response" not in ds.dims
    assert stored(ds, "fit")["observed.link"].figures["family"] == "binomial"


def test_cells_and_reversed_marks_give_one_fit(table):
    cells = np.where(table.censored, "<0.5", table.Cd.astype(str))
    read = campaign(table.assign(Cd=cells), "Cd").spatlm.fit("log(Cd) ~ 1", **HELD)
    marked = campaign(table, "Cd censored").spatlm.fit("log(Cd) ~ 1", censored="-censored", **HELD)
    assert read.fit_loglik == pytest.approx(marked.fit_loglik.item())
    assert stored(read, "fit")["observed.censored"].figures["count"] == table.censored.sum()


def test_a_factor_keeps_an_open_class_apart(table):
    ds = campaign(table, "Cd age").spatlm.fit("Cd ~ C(age)", **HELD)
    named = geoxr.campaign(table.astype({"age": "category"})).spatlm.fit("Cd ~ C(age)", **HELD)
    maps = [each.spatlm.predict(table[["x", "y", "age"]]).pred_mean for each in (ds, named)]
    assert ds.sizes["parameter"] == 6
    np.testing.assert_allclose(*maps)
    with refused("observed.censored_covariate"):
        ds.spatlm.fit("Cd ~ age")
