from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import geoxr
from geoxr.results.sample import Sample
from geoxr.steps.messages.strips import strip_warnings
from tests.fields import lattice
from tests.said import stored, warned

pytestmark = pytest.mark.slow

ORDER = np.array([0, 1, 2, 2, 0, 1, 1, 0, 2, 0, 2, 1])


def campaign(points, angle=0.4, **columns):
    x, y = (points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).T
    z = np.random.default_rng(0).normal(size=len(x))
    return geoxr.campaign({"x": x, "y": y, "z": z, **columns})


def said(ds, formula):
    """Each warning's term, and its unit, their count and the term to add, where it has them."""
    found = strip_warnings(ds, Sample.of(ds, formula, []))
    return [tuple(v for name, v in each.figures.items() if name != "sites") for each in found]


@pytest.fixture(scope="module")
def strips():
    """Twelve passes of a machine that wanders a little."""
    strip, step = np.indices((12, 15)).reshape(2, -1)
    points = np.column_stack([9.0 * strip, 5.0 * step])
    points += np.random.default_rng(1).normal(0, 0.5, points.shape)
    return campaign(points, rate=50 * ORDER[strip], rep=strip // 3, lane=strip)


@pytest.mark.parametrize("term", ["C(rate)", "rate", "C(rate) + (1 | rep)"])
def test_strips_are_found_with_the_columns_that_name_them(strips, term):
    label = term.split()[0]
    assert said(strips, f"z ~ {term}")[0][:3] == (label, "strip", 12)
    assert said(strips.drop_vars("lane"), f"z ~ {term}") == [(label, "strip", 12, "rep:rate")]
    assert said(strips.drop_vars(["lane", "rep"]), "z ~ rate")[0][3] is None


def test_the_fit_and_each_test_warn_until_the_strips_are_a_term(strips):
    fit = strips.spatlm.fit("z ~ C(rate)")
    with warned("layout.units_not_modelled", count=12, sites=15):
        ds = fit.spatlm.anova().spatlm.lr_test().spatlm.means("rate")
    steps = {"fit": "warning", "anova": "warning", "means": "warning", "lr_test": "caution"}
    assert {step: stored(ds, step)["layout.units_not_modelled"].severity for step in steps} == steps
    assert not said(strips, "z ~ C(rate) + C(rep) + (1 | lane)")


def test_plots_and_unreplicated_strips_are_found():
    points = lattice(24)
    plot = (points[:, 0] // 300 * 3 + points[:, 1] // 400).astype(int)
    ds = campaign(points, t=np.array(list("pqr"))[ORDER[plot]], band=points[:, 0] // 200)
    assert said(ds, "z ~ t") == [("t", "plot", 12, None)]
    assert said(ds, "z ~ C(band)") == [("C(band)",)]


@pytest.mark.parametrize("seed", range(10))
def test_natural_regions_and_treatments_site_by_site_are_left_alone(seed):
    generator = np.random.default_rng(seed)
    points = 1000 * generator.random((200, 2))
    wavy = np.cos(points @ generator.normal(size=(2, 30)) / 200 + 7 * generator.random(30)).sum(1)
    ds = campaign(
        points,
        soil=cdist(points, 1000 * generator.random((7, 2))).argmin(axis=1) % 3,
        zone=np.digitize(wavy, np.quantile(wavy, [0.3, 0.7])),
        half=1 * (points[:, 0] > 500),
        t=generator.integers(2, size=200),
    )
    assert not said(ds, "z ~ C(soil) + C(zone) + C(half) + C(t)")


def test_the_shipped_surveys_are_left_alone():
    assert not said(geoxr.datasets.load("meuse"), "zinc ~ C(soil) + C(ffreq)")
    assert not said(geoxr.datasets.load("wheat"), "yield ~ block + variety")


@pytest.mark.parametrize("year", [1999, 2001])
def test_a_real_strip_trial_warns_of_nitrogen_and_not_of_the_terrain(shared, year):
    maize = geoxr.open_campaign(shared / "data" / "external" / "lasrosas.txt")
    found = said(maize.isel(site=maize.year.values == year), "yield ~ topo + rep + nf")
    assert found == [("nf", "strip", 18, "rep:nf")]
    assert not said(maize.isel(site=maize.year.values == year), "yield ~ topo * nf + (1 | rep:nf)")


def test_an_interaction_needs_a_term_for_the_plots_where_its_strips_cross():
    points = lattice(9, 10.0)
    points = np.vstack([points + np.array([90 * rep, 0]) for rep in range(3)])
    (column, row), rep = (points // 30).astype(int).T, (points[:, 0] // 90).astype(int)
    ds = campaign(points, rep=rep, hybrid=ORDER[column], rate=ORDER[3 * rep + 3 + row])
    formula = "z ~ C(hybrid) * C(rate) + (1 | rep:hybrid) + (1 | rep:rate)"
    assert said(ds, formula) == [("C(hybrid):C(rate)", "plot", 27, "rep:hybrid:rate")]
    assert not said(ds, f"{formula} + (1 | rep:hybrid:rate)")


def test_the_advice_is_never_a_term_that_the_formula_already_spans():
    strip, step = np.indices((12, 16)).reshape(2, -1)
    ds = campaign(np.column_stack([9.0 * strip, 5.0 * step]), a=strip // 4, b=strip % 4)
    assert "a:b" in {each[-1] for each in said(ds, "z ~ C(a) + C(b)")}
    assert "a:b" not in {each[-1] for each in said(ds, "z ~ C(a) * C(b)")}


@pytest.mark.parametrize(("blocks", "waters", "varieties"), [(3, 2, 4), (4, 3, 6), (4, 2, 6)])
def test_a_split_plot_is_given_the_term_of_its_main_plots(blocks, waters, varieties):
    generator = np.random.default_rng(1)
    block, main, sub = np.indices((blocks, waters, varieties)).reshape(3, -1)
    water = generator.permuted(np.tile(np.arange(waters), (blocks, 1)), axis=1)[block, main]
    variety = generator.permuted(sub.reshape(-1, varieties), axis=1).ravel()
    points = 10.0 * np.column_stack([main * varieties // 2 + sub // 2, 2 * block + sub % 2])
    ds = campaign(points, block=block, water=water, variety=variety)
    formula = "z ~ C(water) * C(variety) + C(block)"
    assert said(ds, formula) == [("C(water)", "plot", blocks * waters, "block:water")]
    assert not said(ds, f"{formula} + (1 | block:water)")


@pytest.mark.parametrize("step", [0.3, 1.3, 2, 5])
@pytest.mark.parametrize(("count", "found"), [(3, ()), (6, ("strip", 5, None))])
def test_strips_with_bare_ground_between_are_found_at_any_spacing_of_fixes(step, count, found):
    strip, side, fix = np.indices((count, 2, int(100 / step))).reshape(3, -1)
    points = np.column_stack([step * fix, 35.0 * strip + 8 * side])
    points += np.random.default_rng(2).normal(0, 0.1, points.shape)
    assert said(campaign(points, rate=ORDER[strip]), "z ~ C(rate)") == [("C(rate)", *found)]


def test_three_bands_of_close_fixes_are_one_strip_each():
    ds = geoxr.open_campaign(Path(__file__).parents[2] / "faults" / "bands.csv")
    assert said(ds, "yield ~ C(rate)") == [("C(rate)",)]


def test_a_rate_and_its_square_get_one_warning(strips):
    assert len(said(strips, "z ~ rate + I(rate**2)")) == 1
