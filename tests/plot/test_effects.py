import numpy as np

import geoxr
from tests.said import refused


def test_numbers_are_drawn_per_standard_deviation_and_levels_as_they_are():
    meuse = geoxr.datasets.load("meuse")
    ds = meuse.assign(side=("site", np.where(meuse.x > 180_000, "east", "west")))
    ds = ds.spatlm.fit("log(zinc) ~ dist + side").spatlm.intervals(0.9)
    dots = ds.spatlm.plot.effects()
    names = ["dist", "side[T.west]"]
    scales = np.array([meuse.dist.std(ddof=1), 1])
    np.testing.assert_allclose(dots.get_offsets()[:, 0], ds.interval_estimate.loc[names] * scales)
    ends = np.array(dots.axes.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, ds.interval_bounds.loc[names] * scales[:, None])
    assert [label.get_text() for label in dots.axes.get_yticklabels()] == ["dist", "side[west]"]
    assert "90%" in dots.axes.get_xlabel()


def test_a_constant_mean_has_no_effects_to_plot():
    with refused("plot.no_covariates", response="zinc"):
        geoxr.datasets.load("meuse").spatlm.fit("zinc ~ 1").spatlm.plot.effects()
