"""Counts, proportions and censored values that cannot be fitted, and the marks of limits."""

import numpy as np
import pandas as pd
import pytest

import geoxr
from tests.said import refused, stored

pytestmark = pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
N = 40
FLAT = {"fixed": {"partial_sill": 0}}


@pytest.fixture(scope="module")
def ds():
    rng = np.random.default_rng(3)
    value, clay, count = rng.normal(5, 1, N), rng.normal(size=N), rng.poisson(3, N)
    low, soil = value < 4.6, np.resize(["a", "b", "c", "d"], N)
    columns = {
        "x": rng.uniform(0, 500, N),
        "y": rng.uniform(0, 500, N),
        "clay": clay,
        "soil": soil,
        "count": count,
        "none_on_c": count * (soil != "c"),
        "area": np.arange(N),
        "zeros": 0,
        "threes": 3,
        "split": (clay > 0).astype(int),
        "value": np.maximum(value, 4.6),
        "below": low,
        "flag": low.astype(int),
        "gaps": np.where(low, 1, np.nan),
        "remark": np.where(low, "trace", "fine"),
        "cd": np.where(low, "<4.6", value.round(2).astype(str)),
    }
    return geoxr.campaign(pd.DataFrame(columns), crs="local")


POISSON, BINOMIAL = {"family": "poisson"}, {"family": "binomial"}


@pytest.mark.parametrize(
    ("formula", "options", "code"),
    [
        ("I(count - 2) ~ 1", POISSON, "observed.negative"),
        ("I(count / 2) ~ 1", {"family": "negbin"}, "observed.fractional"),
        ("cbind(count / 2, 20) ~ 1", BINOMIAL, "observed.fractional"),
        ("cbind(count, 3 - count) ~ 1", BINOMIAL, "observed.too_many_successes"),
        ("cbind(split, zeros) ~ 1", BINOMIAL, "observed.no_trials"),
        ("count ~ 1", BINOMIAL, "observed.not_binary"),
        ("soil ~ 1", BINOMIAL, "observed.not_two_levels"),
        ("zeros ~ 1", POISSON, "observed.all_equal"),
        ("threes ~ 1", POISSON, "observed.all_equal"),
        ("zeros ~ 1", BINOMIAL, "observed.all_equal"),
        ("cbind(count + 1, zeros) ~ 1", BINOMIAL, "observed.all_equal"),
        ("split ~ soil + clay", BINOMIAL, "observed.separated"),
        ("none_on_c ~ soil + clay", POISSON, "observed.separated"),
        ("value ~ below", {"censored": "below"}, "observed.separated"),
        ("value ~ 1", {"censored": "threes > 0"}, "observed.all_censored"),
        ("threes ~ 1", {"censored": "threes > 0"}, "observed.all_censored"),
        ("value ~ 1", {"censored": "remark"}, "observed.bad_mark"),
        ("value ~ 1", {"censored": "2 * flag"}, "observed.bad_mark"),
        ("value ~ cd", {}, "observed.censored_covariate"),
        ("cd ~ 1", POISSON, "observed.censored_family"),
        ("cd ~ 1", {"family": "t", "df": 4}, "observed.censored_family"),
        ("count ~ offset(log(threes))", {}, "observed.offset_needs_counts"),
        ("count ~ offset(log(area))", POISSON, "term.not_finite"),
        ("count ~ 1", POISSON | {"boxcox": 0}, "observed.option_with_counts"),
    ],
)
def test_bad_input_is_refused_by_its_cause(ds, formula, options, code):
    with refused(code):
        ds.spatlm.fit(formula, **options)


def test_a_separation_names_its_term_and_its_level(ds):
    with refused("observed.separated", terms=["soil"], levels=["c"]):
        ds.spatlm.fit("none_on_c ~ soil + clay", **POISSON)


@pytest.mark.parametrize(
    "marks", ["-flag", "-gaps", "flag == 1", "gaps != 0", 'remark == "trace"', "I(value <= 4.6)"]
)
def test_censored_takes_an_expression(ds, marks):
    expected = ds.spatlm.fit("value ~ 1", censored="below", **FLAT).fit_estimate
    found = ds.spatlm.fit("value ~ 1", censored=marks, **FLAT).fit_estimate
    np.testing.assert_allclose(found, expected)


def test_the_remedy_for_reversed_marks_puts_them_right(ds):
    def reversal(marks):
        fitted = ds.spatlm.fit("value ~ 1", censored=marks, **FLAT)
        return stored(fitted, "fit").get("observed.marks_reversed")

    assert reversal(reversal("flag").remedy.figures["marks"]) is None
