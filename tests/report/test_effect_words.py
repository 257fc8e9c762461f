"""Findings that a plain "no clear link" or "highest at" would get wrong."""

import numpy as np
import pytest

import geoxr
from tests.report.quoted import figure, topic


def linked(ds, formula, **options):
    return topic(ds.spatlm.fit(formula, **options).spatlm.anova(), "links")


@pytest.fixture(scope="module")
def slope():
    """A smooth field, with zones that follow it and a factor that was assigned site by site."""
    rng = np.random.default_rng(3)
    x, y = rng.uniform(0, 300, (2, 120))
    table = {
        "x": x,
        "y": y,
        "crop": 60 + 10 * np.sin(x / 60) + 3 * np.cos(y / 50) + rng.normal(0, 0.5, 120),
        "zone": np.array(["west", "middle", "east"])[(x // 100).astype(int)],
        "sham": rng.choice(["p", "q", "r"], 120),
        "N": rng.choice([0.0, 50, 100, 150], 120),
    }
    return geoxr.campaign(table)


def test_zones_that_follow_the_pattern_are_said_to_differ(slope):
    said = linked(slope, "crop ~ zone + sham", kappa=1.5)
    gap = np.ptp(slope.crop.groupby(slope.zone).mean().values)
    assert figure(said, "effects.zones_differ", "names") == [["zone"]]
    assert figure(said, "effects.size", "ends")[0][0] == pytest.approx(gap)
    assert figure(said, "effects.no_link", "names") == [["sham"]]


@pytest.mark.parametrize(("peak", "end"), [(250, "top"), (-100, "lowest"), (100, None)])
def test_a_curve_that_is_highest_at_an_end_is_not_given_a_peak(slope, peak, end):
    ds = slope.assign(crop=slope.crop + 200 - (slope.N - peak) ** 2 / 500)
    said = linked(ds, "crop ~ N + I(N**2)")
    assert said.get("effects.no_peak") == (end and [{"top": end == "top", "rates": True}])


def test_the_terrain_and_the_top_rate_of_a_real_trial(shared):
    maize = geoxr.open_campaign(shared / "data" / "external" / "lasrosas.txt")
    maize = maize.isel(site=maize.year.values == 1999)
    held = {"nugget": 9, "partial_sill": 88, "range": 245}
    said = linked(maize, "yield ~ nitro + I(nitro**2) + topo", fixed=held, neighbors=10)
    (zones,) = said["effects.zones_differ"]
    assert (zones["names"], round(zones["size"].figures["ends"][0])) == (["topo"], 18)
    assert said["effects.no_peak"] == [{"top": True, "rates": True}]
