import itertools

import numpy as np
import pytest

from geoxr.core.decisions.sampling import exchange, route
from geoxr.core.decisions.sampling.places import Places
from tests.fields import lattice


@pytest.mark.parametrize("width", [1, 3])
def test_no_exchange_improves_the_design_and_the_first_is_greedy(width):
    random = np.random.default_rng(width)
    systems = []
    for _ in range(2):
        root = random.normal(size=(12 * width, 5))
        ties = root @ random.normal(size=(5, 30))
        systems.append(exchange.System(root @ root.T + np.eye(len(root)), ties @ ties.T, width))

    def gain(chosen):
        own = (each.among(np.array(chosen)) for each in systems)
        return sum(np.linalg.solve(each.misses, each.products).trace() for each in own)

    greedy = []
    for _ in range(4):
        greedy.append(max(set(range(12)) - {*greedy}, key=lambda new: gain([*greedy, new])))
    assert exchange.one_by_one(systems, 4).tolist() == greedy
    best = exchange.exchanged(systems, np.arange(4)).tolist()
    for slot, new in itertools.product(range(4), set(range(12)) - {*best}):
        assert gain([*best[:slot], new, *best[slot + 1 :]]) <= gain(best) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_short_walk_is_the_shortest(seed):
    points = np.random.default_rng(seed).random((7, 2))
    orders = np.array(list(itertools.permutations(range(7))))
    shortest = np.linalg.norm(np.diff(points[orders], axis=1), axis=2).sum(axis=1).min()
    assert route.length(points[route.walking_order(points)]) == pytest.approx(shortest)


def test_a_walk_through_a_grid_wastes_few_steps():
    points = np.random.default_rng(0).permutation(lattice(9, 1.0))
    order = route.walking_order(points)
    assert sorted(order) == list(range(81))
    assert route.length(points[order]) < 1.03 * 80


def test_a_regular_grid_has_the_size_asked_and_thinning_keeps_the_area():
    points = lattice(60, 1.0)
    places = Places(points, np.ones(3600), np.arange(3600), 1.0)
    assert [len(set(places.regular(count))) for count in (1, 7, 23)] == [1, 7, 23]
    x, y = points[places.regular(16)].T
    assert len(set(x)) == len(set(y)) == 4
    some, sizes = places.thinned(places.allowed, 400, np.random.default_rng(0))
    assert (len(some), sizes.sum()) == (pytest.approx(400, rel=0.15), 3600)
