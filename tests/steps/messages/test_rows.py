"""Copied rows, shared places and misspelt levels."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geoxr
from tests.fields import simulate
from tests.said import heard, stored

pytestmark = pytest.mark.slow

FAULTS = Path(__file__).parents[2] / "faults"
PLAIN = simulate(80, seed=4)
POINTS = np.column_stack([PLAIN.x, PLAIN.y])


def said(ds, formula=None):
    with heard() as found:
        fitted = ds.spatlm.fit(formula)
    return fitted, found


def copies(found):
    return [tuple(each.figures.values()) for each in found["layout.copied_rows"]["copies"]]


def with_copies(ds, rows):
    return ds.isel(site=[*range(ds.sizes["site"]), *rows]).drop_vars("site")


def test_a_copied_row_is_left_out_and_named():
    ds = geoxr.open_campaign(FAULTS / "repeated_row.csv")
    fitted, found = said(ds, "z ~ elev")
    assert copies(found) == [(101, 1)]
    distinct = ds.isel(site=slice(100)).spatlm.fit("z ~ elev")
    assert_allclose(fitted.fit_estimate, distinct.fit_estimate)
    assert fitted.fit_estimate.sel(parameter="nugget") == pytest.approx(0.775, abs=1e-3)
    assert fitted.fit_used.values.tolist() == [True] * 100 + [False]
    assert_allclose(
        fitted.spatlm.cross_validate().cv_score, distinct.spatlm.cross_validate().cv_score
    )


@pytest.mark.parametrize("rows", [[7], [7, 7, 30], list(range(80))], ids=len)
@pytest.mark.parametrize("moved", [0.0, 0.004])
def test_equal_values_at_one_place_do_not_take_the_nugget_away(rows, moved):
    ds = with_copies(PLAIN, rows)
    count = np.arange(ds.sizes["site"])
    ds = ds.assign(bag=("site", count)).assign_coords(x=ds.x + moved * (count >= 80))
    assert_allclose(ds.spatlm.fit().fit_estimate, PLAIN.spatlm.fit().fit_estimate)


def test_replicates_that_are_equal_by_rounding_stay_among_others():
    ds = simulate(points=np.vstack([POINTS, POINTS]), nugget=0.05)
    ds = ds.assign(z=(ds.z - ds.a / 2).round(1)).drop_vars("a")
    assert (ds.z.values[:80] == ds.z.values[80:]).sum() > 5
    fitted, found = said(ds, "z ~ 1")
    assert fitted.fit_used.all()
    sharing = found["layout.replicates"]["sharing"].figures
    assert (sharing["count"], sharing["places"]) == (160, 80)


def test_a_copy_is_found_among_true_replicates():
    ds = with_copies(simulate(points=np.vstack([POINTS, POINTS[:8]])), [20])
    fitted, found = said(ds)
    assert fitted.fit_used.sum() == 88
    assert copies(found) == [(89, 21)]
    assert not found.keys() & {"layout.replicates", "layout.samples_pooled"}


@pytest.mark.parametrize(("count", "severity"), [(1, "caution"), (2, "warning"), (7, "warning")])
def test_copies_bear_on_the_conclusion_above_a_fiftieth_of_the_sites(count, severity):
    notice = stored(with_copies(PLAIN, range(count)).spatlm.fit(), "fit")["layout.copied_rows"]
    assert (notice.severity, notice.figures["count"]) == (severity, count)


def test_pooled_depths_are_named_until_the_formula_has_them():
    ds = geoxr.open_campaign(FAULTS / "three_depths.csv")
    pooled = "layout.samples_pooled"
    sharing = said(ds, "pH ~ 1")[1][pooled]["sharing"]
    assert sharing.figures == {"count": 120, "places": 40, "columns": ["depth"]}
    assert not said(ds, "pH ~ C(depth)")[1].keys() & {pooled, "layout.replicates"}
    years = with_copies(ds, range(120)).assign(year=("site", np.repeat([2020, 2021], 120)))
    years["pH"] = years.pH + np.random.default_rng(0).normal(0, 0.1, 240)
    assert said(years, "pH ~ 1")[1][pooled]["columns"] == ["depth", "year"]
    assert said(years, "pH ~ depth")[1][pooled]["columns"] == ["year"]


def test_levels_that_look_alike_are_named():
    use = np.resize(["Meadow", "MEADOW", "Meadow.", "Wood", "A+", "A-", "1.5", "15"], 80)
    alike = said(PLAIN.assign(use=("site", use)), "z ~ use")[1]["layout.levels_look_alike"]
    assert (alike["levels"], len(alike["sets"])) == (["MEADOW", "Meadow", "Meadow."], 1)
