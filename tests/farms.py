"""Simulated fields with seasons, and what it means for a slice to equal its own analysis."""

import json

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import geoxr
from geoxr.broadcast.labels import slices
from geoxr.results import record


def seasons(n=45, years=(2001, 2002, 2003), seed=0, missing=0.1):
    """z and w on (year, site) with gaps, a factor g whose levels differ by year, and a on site."""
    generator = np.random.default_rng(seed)
    points, shape = generator.uniform(0, 1000, (n, 2)), (len(years), n)
    root = np.linalg.cholesky(0.3 * np.eye(n) + 0.7 * np.exp(-cdist(points, points) / 200))
    a = generator.normal(size=n)
    z, w = (
        8 + generator.normal(size=(len(years), 1)) * a + generator.normal(size=shape) @ root.T
        for _ in "zw"
    )
    z[generator.random(shape) < missing] = np.nan
    g = [np.resize(["p", "qrs"[at % 3], "t"][: 2 + at % 2], n) for at in range(len(years))]
    both = ("year", "site")
    variables = {"z": (both, z, {"units": "t/ha"}), "w": (both, w), "a": ("site", a)}
    variables["g"] = both, np.array(g, dtype=object)
    coords = {"year": list(years), "x": ("site", points[:, 0]), "y": ("site", points[:, 1])}
    return geoxr.campaign(xr.Dataset(variables, coords))


def assert_same(part, alone):
    """A selection from a broadcast result has the variables and records of its own analysis."""
    part, alone = slices.unpacked(part), slices.unpacked(alone)
    assert record.present(part) == record.present(alone) != []
    assert record.results(part) == record.results(alone)
    for name in record.results(alone):
        own, other = part.variables[name], alone.variables[name]
        assert (own.dims, own.attrs) == (other.dims, other.attrs), name
        assert own.dtype.kind.replace("U", "O") == other.dtype.kind.replace("U", "O"), name
        np.testing.assert_array_equal(own, other, name)
    for step in record.present(alone):
        assert json.loads(part.attrs[f"geoxr_{step}"]) == json.loads(alone.attrs[f"geoxr_{step}"])


def reopened(ds, folder):
    return geoxr.open_campaign(ds.spatlm.export(folder / "archive.nc"))
