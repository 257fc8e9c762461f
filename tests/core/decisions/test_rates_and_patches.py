import numpy as np
import pytest
import shapely
from scipy import ndimage

from geoxr.core.decisions.cover import shares_inside
from geoxr.core.decisions.patches import merged
from geoxr.core.decisions.rates import Settings
from tests.prescriptions import OUTLINE


def test_shares_are_those_of_clipping_each_cell():
    generator = np.random.default_rng(0)
    x, y = (np.r_[0, np.sort(generator.uniform(0, 1200, 17)), 1200] + 7e6 for _ in "xy")
    field = shapely.transform(OUTLINE | shapely.box(1050, 0, 1200, 300), lambda xy: xy + 7e6)
    cells = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None])
    clipped = shapely.area(shapely.intersection(cells, field)) / shapely.area(cells)
    np.testing.assert_allclose(shares_inside(field, x, y), clipped, atol=1e-7)


def test_settings_are_multiples_of_the_step_within_the_limits():
    wanted = np.array([0, 0.22, 0.23, 0.3, 0.74, 0.76, 4.04, 50])
    assert Settings(0.1, 0.45, 4.05).nearest(wanted).tolist() == [0, 0, 0.5, 0.5, 0.7, 0.8, 4, 4]


def merge(rates, smallest=0, window=None):
    areas = 1.0 * np.isfinite(rates)
    return merged(rates, rates, areas, smallest, window, areas > 0)


def test_a_speck_takes_the_nearest_rate_and_not_the_longest_border():
    rates = np.array([[1, 1, 1, 1, 6, 6], [1, 5, 5, 5, 6, 6], [1, 1, 1, 1, 6, 6.0]])
    np.testing.assert_array_equal(merge(rates, 4), np.where(rates == 5, 6, rates))


def test_a_long_strip_is_narrow_and_an_island_stays():
    rates = np.full((30, 12), 1.0)
    rates[:, 4:6], rates[:, 6:], rates[:, 10] = 2, 5, np.nan
    rates[:, 11] = 9
    np.testing.assert_array_equal(merge(rates, 0, (3, 3)), np.where(rates == 2, 1, rates))
    np.testing.assert_array_equal(merge(rates, 0, (2, 2)), rates)


@pytest.mark.parametrize(("smallest", "window"), [(40, None), (0, (5, 3)), (90, (6, 6))])
def test_no_patch_is_left_small_or_narrow_and_the_total_holds(smallest, window):
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(90, 110)), 3)
    wanted = 10 + 2 * noise / noise.std()
    ones = np.ones(wanted.shape)
    rates = merged(np.round(wanted), wanted, ones, smallest, window, ones > 0)
    assert len(np.unique(rates)) > 3
    assert rates.sum() == pytest.approx(wanted.sum(), rel=0.02)
    for rate in np.unique(rates):
        patches, count = ndimage.label(rates == rate)
        assert np.bincount(patches.ravel())[1:].min() >= smallest
        core = ndimage.binary_erosion(patches > 0, np.ones(window or (1, 1)))
        assert len(np.unique(patches[core])) == count
