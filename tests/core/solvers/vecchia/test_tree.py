import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from geoxr.core.solvers.vecchia.tree import Tree
from tests.fields import lattice

SCATTER = np.random.default_rng(0).random((300, 2))
LAYOUTS = {
    "scatter": SCATTER,
    "lattice": lattice(15),
    "line": SCATTER * [1, 0],
    "duplicates": np.vstack([SCATTER[:50]] * 3),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ordering_and_neighbours_agree_with_brute_force(layout):
    tree = Tree.of(LAYOUTS[layout])
    distance, earlier = cdist(tree.lattice, tree.lattice), tree.earlier(7)
    order = np.argsort(tree.rank)
    assert tree.rank[order].tolist() == list(range(len(order)))
    for place, site in list(enumerate(order))[1:]:
        gaps = distance[:, order[:place]].min(axis=1)
        assert gaps[site] == pytest.approx(gaps.max())
        found = earlier[site][earlier[site] >= 0]
        assert (tree.rank[found] < place).all()
        assert_allclose(distance[site, found], np.sort(distance[site, order[:place]])[:7])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("count", [1, 7, 60])
def test_a_search_does_not_depend_on_the_one_before_it(layout, count):
    tree, points = Tree.of(LAYOUTS[layout]), LAYOUTS[layout]
    targets = np.vstack([points[:40], np.linspace(points.min(axis=0), points.max(axis=0), 90)])
    together = tree.nearest(targets, count)
    assert together.tolist() == [tree.nearest(at[None], count)[0].tolist() for at in targets]
    found = np.take_along_axis(distance := cdist(targets, points[tree.stored]), together, axis=1)
    assert_allclose(found, np.sort(distance)[:, :count], atol=1e-7)
    distance = cdist(tree.lattice, tree.lattice)
    found = np.take_along_axis(distance, tree.others(count), axis=1)
    assert_allclose(found, np.sort(distance)[:, 1 : count + 1])
