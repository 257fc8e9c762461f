import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import geoxr
from geoxr.analysis.options import SKIPPABLE
from tests.fields import lattice
from tests.said import heard, stored

pytestmark = pytest.mark.slow


def field(stretch):
    points, rng = lattice(11, 1.0), np.random.default_rng(0)
    squeezed = points / [stretch, 1]
    z = np.linalg.cholesky(np.exp(-cdist(squeezed, squeezed))) @ rng.normal(size=len(points))
    return geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "z": z})


def run(ds, **fit):
    options = {"formula": "z ~ 1", "covariance": "exponential", **fit}
    return geoxr.analyze(ds, skip=set(SKIPPABLE) - {"select"}, **options)


@pytest.mark.parametrize(
    ("stretch", "fit", "warned"),
    [
        (10, {}, True),
        (1, {}, False),
        (10, {"anisotropy": "estimate"}, False),
        (10, {"anisotropy": False}, False),
    ],
)
def test_a_named_covariance_is_told_of_a_clear_anisotropy(stretch, fit, warned):
    ds = run(field(stretch), **fit)
    assert ("fit.anisotropy_missed" in stored(ds, "fit")) == warned
    assert ("anisotropy_ratio" in ds.parameter) == (fit.get("anisotropy") == "estimate")


def test_the_seasons_with_a_clear_anisotropy_are_named():
    z = xr.concat([field(1).z, field(10).z], "year").assign_coords(year=[2020, 2021])
    with heard() as said:
        run(field(1).assign(z=z))
    assert str(said["fit.anisotropy_missed"]["for_labels"]) == "year 2021"
