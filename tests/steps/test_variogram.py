import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from geoxr import GeoxrError
from tests.fields import simulate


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
    assert "random 20 of the 60" in found.attrs["geoxr_variogram"]


@pytest.mark.parametrize(
    "options", [{"bins": 0}, {"bins": [3, 1]}, {"bins": 10**6}, {"estimator": "median"}]
)
def test_bad_options(field, options):
    with pytest.raises(GeoxrError, match=next(iter(options))):
        field.spatlm.variogram("z", **options)
