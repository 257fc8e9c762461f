"""Trials that are numbered alike, against depths and replicates at one place."""

from pathlib import Path

import numpy as np
import pytest

import geoxr
from geoxr.results.sample import Sample
from geoxr.steps.messages.places import shared_place_warnings
from tests.said import heard, warned

FAULTS = Path(__file__).parents[2] / "faults"
OVERLAP = "layout.trials_overlap"


def said(ds, formula):
    found = shared_place_warnings(ds, Sample.of(ds, formula, []))
    return {each.code: each.figures for each in found}


@pytest.fixture(scope="module")
def trials():
    return geoxr.open_campaign(FAULTS / "overlapping_trials.csv", x="col", y="row")


def thrice(shift=0.0):
    """Three rows at each of 36 places on a grid. `k` numbers them, and may shift their values."""
    place, k = np.indices((36, 3)).reshape(2, -1)
    rng = np.random.default_rng(0)
    z = rng.normal(size=36)[place] + shift * k + rng.normal(0, 0.3, 108)
    table = {"x": place // 6, "y": place % 6, "sample": place, "k": k, "z": z}
    return geoxr.campaign(table | {"soil": np.array(list("abc"))[place % 3]})


@pytest.mark.parametrize("terms", ["gen + trial", "gen", "1", "trial + (1 | gen)"])
def test_trials_that_share_places_are_named(trials, terms):
    sharing = said(trials, f"yield ~ {terms}")[OVERLAP]["sharing"]
    assert sharing.figures == {"count": 72, "places": 36, "columns": ["trial"]}


def test_trials_under_any_name_are_known_by_their_treatments(trials):
    assert OVERLAP in said(trials.rename(trial="q"), "yield ~ gen + q")


def test_setting_the_trials_apart_ends_the_warning_and_shows_the_effect(trials):
    with warned(OVERLAP, within="trial"):
        trials.spatlm.fit("yield ~ gen + trial")
    with heard() as found:
        apart = trials.spatlm.fit(
            "yield ~ gen + trial", method="reml", within="trial", shared="trial"
        )
    assert not [code for code in found if code.startswith("layout.")]
    tested = apart.spatlm.anova()
    assert tested.anova_pvalue.sel(anova_term="gen") == pytest.approx(0.007, abs=1e-3)


def test_real_trials_in_six_counties_are_named(shared):
    maize = geoxr.open_campaign(shared / "data/external/trials/besag_met.csv", x="col", y="row")
    assert OVERLAP in said(maize, "yield ~ gen + county")


def test_depths_at_one_place_are_not_trials():
    ds = thrice(shift=1)
    assert not said(ds, "z ~ soil + C(k)")
    texture = np.random.default_rng(1).choice(["sand", "silt", "clay"], 108)
    assert not said(ds.rename(k="depth").assign(t=("site", texture)), "z ~ t + C(depth)")


def test_replicates_with_a_term_for_their_sample_need_no_warning():
    assert not said(thrice(), "z ~ soil + (1 | sample)")
    assert not said(thrice().drop_vars("k"), "z ~ (1 | sample)")
    assert said(thrice(shift=1), "z ~ (1 | sample)")["layout.samples_pooled"]["terms"] == "C(k)"


def test_the_numbers_of_replicates_are_not_offered_as_a_factor():
    assert list(said(thrice().rename(k="rep"), "z ~ 1")) == ["layout.replicates"]
