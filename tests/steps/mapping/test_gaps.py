"""A map whose sites leave part of their hull empty."""

import numpy as np
import pytest
import shapely

import geoxr
from geoxr.core.model import footprint
from tests.said import refused, stored

HELD = {"nugget": 0.1, "partial_sill": 1, "range": 30}


def passes(*, bay):
    """Passes 8 m apart over 200 by 200 m, perhaps less a bay of 120 by 100 m."""
    x, y = (np.indices((51, 26)).reshape(2, -1).T * [4.0, 8.0]).T
    kept = ~((abs(x - 100) < 60) & (y > 100) & bay)
    z = np.random.default_rng(0).normal(size=len(x))
    ds = geoxr.campaign({"x": x[kept], "y": y[kept], "z": z[kept]})
    return ds.spatlm.fit(fixed=HELD, neighbors=5)


def warns_of_gaps(ds):
    return "map.empty_hull" in stored(ds, "predict")


@pytest.mark.slow
def test_a_bay_is_warned_of_until_the_map_is_cut_to_the_samples():
    fit = passes(bay=True)
    assert warns_of_gaps(fit.spatlm.predict(spacing=10))
    cut = fit.spatlm.predict(spacing=10, boundary="samples")
    assert not warns_of_gaps(cut)
    assert cut.pred_mean.sel(grid_x=100, grid_y=160, method="nearest").isnull()
    assert 100 * int(cut.pred_mean.count()) == pytest.approx(28_000, rel=0.2)


def test_a_full_field_and_scattered_surveys_are_left_alone():
    assert not warns_of_gaps(passes(bay=False).spatlm.predict(spacing=20))
    meuse = geoxr.datasets.load("meuse")
    assert footprint.gaps(np.column_stack([meuse.x, meuse.y]))[0] < 0.01
    for seed in range(20):
        assert footprint.gaps(np.random.default_rng(seed).random((20 + 10 * seed, 2)))[0] < 0.01


def test_sites_on_a_line_outline_no_area():
    line = geoxr.campaign({"x": np.arange(20.0), "y": np.zeros(20), "z": np.sin(np.arange(20))})
    with refused("boundary.sites_on_a_line"):
        line.spatlm.fit(fixed=HELD).spatlm.predict(boundary="samples")


def test_a_real_log_outlines_its_concave_field(shared):
    log = geoxr.open_campaign(shared / "data" / "shippable" / "basswood" / "log.txt")
    points = np.column_stack([log.x, log.y])
    area = footprint.outline(points)
    assert footprint.gaps(points)[0] > 0.1
    assert area.area == pytest.approx(103_000, rel=0.03)
    assert shapely.contains_xy(area, *points.T).all()
