import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from geoxr.core.model.lattice import Lattice
from tests.fields import seeds

CELLS = np.column_stack(np.divmod(np.arange(120), 10))


@given(seeds)
def test_a_grid_is_found_through_gaps_and_rounding(seed):
    random = np.random.default_rng(seed)
    step, origin = random.uniform(1, 9, 2), random.uniform(0, 7e6, 2)
    cells = CELLS[(CELLS[:, 0] != 4) & (CELLS[:, 1] != 7) & (random.random(120) < 0.8)]
    points = origin + step * (cells + random.uniform(-0.01, 0.01, cells.shape) * (seed % 2))
    found = Lattice.of(points.round(2))
    assert_allclose(found.step, step, rtol=0.01)
    assert_array_equal(found.cells(points), cells - cells.min(axis=0))


def test_a_single_row_is_a_grid():
    assert_allclose(Lattice.of(CELLS[:10] * 2.5).step, [1, 2.5])


@pytest.mark.parametrize("decimals", [0, 6])
@given(seeds)
def test_scattered_sites_have_none(decimals, seed):
    assert Lattice.of(np.random.default_rng(seed).uniform(0, 300, (120, 2)).round(decimals)) is None


def test_a_grid_that_is_turned_or_has_a_stray_plot_has_none():
    assert Lattice.of(CELLS @ np.array([[0.96, 0.28], [-0.28, 0.96]])) is None
    assert Lattice.of(np.vstack([CELLS, [3.37, 2]])) is None
