import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from tests.fields import simulate
from tests.said import refused, stored


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("matheron", {}),
        ("cressie", {"estimator": "cressie"}),
        ("directional", {"directions": [0, 45, 90, 135]}),
    ],
)
def test_agrees_with_gstat(peers, key, options):
    ds, values = peers[0], peers[1]["variogram"]
    found = ds.spatlm.variogram(values["of"], bins=values["edges"], permutations=0, **options)
    filled = found.variogram_pairs.values > 0
    assert found.variogram_pairs.values[filled].tolist() == values[key]["np"]
    assert_allclose(found.variogram_gamma.values[filled], values[key]["gamma"], rtol=1e-8)
    assert_allclose(found.variogram_distance.values[filled], values[key]["dist"], rtol=1e-8)


def test_blocks_count_each_pair_once_up_to_half_the_largest_distance():
    ds = simulate(700)
    found = ds.spatlm.variogram("z", bins=1, permutations=0)
    distance = pdist(np.column_stack([ds.x, ds.y]))
    near = distance <= distance.max() / 2
    assert found.variogram_pairs.item() == near.sum()
    squares = pdist(ds.z.values[:, None]) ** 2
    assert found.variogram_gamma.item() == pytest.approx(squares[near].mean() / 2)


def test_after_a_fit_it_is_of_the_residuals(fitted):
    copy = fitted.assign(r=("site", fitted.fit_residual.values)).spatlm.variogram("r")
    assert_allclose(fitted.spatlm.variogram().variogram_gamma, copy.variogram_gamma)


def test_the_envelope_is_seeded_and_shows_dependence():
    ds = simulate(150, nugget=0.05)
    found, noise = ds.spatlm.variogram("z"), ds.spatlm.variogram("a")
    assert found.variogram_gamma[0, 0] < found.variogram_lower[0, 0]
    gamma = noise.variogram_gamma
    assert ((noise.variogram_lower < gamma) & (gamma < noise.variogram_upper)).mean() >= 0.8
    assert found.identical(ds.spatlm.variogram("z"))
    assert not found.variogram_lower.equals(ds.spatlm.variogram("z", seed=1).variogram_lower)


def test_a_large_field_is_sampled_and_says_so(field):
    found = field.spatlm.variogram("z", bins=[0, 1e4], max_sites=20)
    assert found.variogram_pairs.item() == 190
    assert stored(found, "variogram")["variogram.subsample"].figures == {"count": 20, "total": 60}


def test_gaps_and_empty_bins_are_cautions(field):
    gaps = field.assign(z=field.z.where(field.site > 2)).spatlm.variogram("z", permutations=0)
    assert stored(gaps, "variogram")["variogram.missing_values"].severity == "caution"
    empty = field.spatlm.variogram("z", bins=[1e6, 2e6], permutations=0)
    assert stored(empty, "variogram")["variogram.no_pairs"].severity == "caution"


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"bins": 0}, "argument.bad_whole_number"),
        ({"bins": [3, 1]}, "argument.not_rising"),
        ({"bins": 10**6}, "argument.past_limit"),
        ({"estimator": "median"}, "argument.unknown_choice"),
    ],
)
def test_bad_options(field, options, code):
    with refused(code):
        field.spatlm.variogram("z", **options)
