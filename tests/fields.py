"""Simulated fields, and dense textbook formulas that share no code with geoxr."""

from functools import cache

import numpy as np
from hypothesis import strategies as st
from scipy import optimize, special
from scipy.spatial.distance import cdist

import geoxr
from geoxr.core.model.field import Field
from geoxr.core.model.parameters import NUGGET, RANGE, SILL
from geoxr.core.model.rows import Rows
from geoxr.core.model.specification import Model

COVARIANCES = [
    {"covariance": "exponential"},
    {"kappa": 1},
    {"kappa": 2.5},
    {"covariance": "gaussian"},
    {"covariance": "spherical"},
]
FAMILIES = [
    {},
    {"family": "t", "df": 5},
    {"family": "t", "eta": 0.2},
    {"family": "slash", "eta": 0.25},
]
ROBUST = {"family": "t", "mixing": "site"}
seeds = st.integers(0, 10_000)


def named(options):
    return " ".join(f"{key}={value}" for key, value in options.items()) or "default"


def simulate(n=60, seed=0, nugget=0.3, sill=0.7, reach=200.0, points=None):
    """z = 2 + a/2 + an exponential field, on 1 km²."""
    generator = np.random.default_rng(seed)
    points = 1000 * generator.random((n, 2)) if points is None else points
    n = len(points)
    sigma = sill * np.exp(-cdist(points, points) / reach) + nugget * np.eye(n)
    a = generator.normal(size=n)
    z = 2 + a / 2 + np.linalg.cholesky(sigma) @ generator.normal(size=n)
    ds = geoxr.campaign({"x": points[:, 0], "y": points[:, 1], "a": a, "z": z})
    return ds.assign_attrs(formula="z ~ a")


def with_factor(ds, levels="pq"):
    """The campaign with a factor g in its formula, which has no effect."""
    g = np.resize(np.array(list(levels), dtype=object), ds.sizes["site"])
    return ds.assign(g=("site", g)).assign_attrs(formula=f"{ds.formula} + g")


def with_blups(ds, levels="kjml"):
    """A fit with blocks that differ clearly for its random term, and their predicted effects."""
    at = np.arange(ds.sizes["site"]) // 2 % len(levels)
    ds = changed(ds, slice(None), at - at.mean())
    ds = ds.assign(block=("site", np.array(list(levels), dtype=object)[at]))
    return ds.spatlm.fit(f"{ds.formula} + (1 | block)").spatlm.blups()


def lattice(side, spacing=50.0):
    return spacing * np.indices((side, side)).reshape(2, -1).T


def changed(ds, rows, by, name="z"):
    """The campaign with `by` added to some rows of one variable."""
    values = ds[name].values.astype(float)
    values[rows] += by
    return ds.assign({name: ds[name].copy(data=values)})


def arrays(ds):
    """The sites, X and y of a simulated field."""
    return np.column_stack([ds.x, ds.y]), np.column_stack([np.ones(ds.a.size), ds.a]), ds.z.values


def held(fitted):
    """A fit's covariance parameters, as `fixed` takes them."""
    return fitted.fit_estimate.to_series().iloc[-3:].dropna().to_dict()


def correlation(u, covariance="matern", kappa=0.5):
    if covariance == "gaussian":
        return np.exp(-(u**2))
    if covariance == "spherical":
        return np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0.0)
    v = np.where(u > 0, u, 1.0)
    value = 2 ** (1 - kappa) / special.gamma(kappa) * v**kappa * special.kv(kappa, v)
    return np.where(u > 0, value, 1.0)


def dense_covariance(points, nugget, sill, reach, **model):
    signal = sill * correlation(cdist(points, points) / reach, **model) if sill else 0.0
    return signal + nugget * np.eye(len(points))


def gaussian_loglik(ds, estimate, **model):
    points, design, y = arrays(ds)
    sigma, error = dense_covariance(points, *estimate[-3:], **model), y - design @ estimate[:-3]
    quadratic = error @ np.linalg.solve(sigma, error)
    return -0.5 * (len(y) * np.log(2 * np.pi) + np.linalg.slogdet(sigma)[1] + quadratic)


def grid_search(ds, ranges, **model):
    """The best Gaussian log-likelihood at any of these ranges, with the rest profiled out."""
    points, design, y = arrays(ds)
    best, n = -np.inf, len(y)
    for reach in ranges:
        roots, vectors = np.linalg.eigh(dense_covariance(points, 0, 1, reach, **model))
        rotated = vectors.T @ np.column_stack([design, y])

        def loss(share, roots=roots, rotated=rotated):
            variance = share + (1 - share) * np.maximum(roots, 1e-9)
            white = rotated / np.sqrt(variance)[:, None]
            delta = np.linalg.lstsq(white[:, :-1], white[:, -1])[1][0]
            return 0.5 * (n * np.log(2 * np.pi * delta / n) + n + np.log(variance).sum())

        inner = optimize.minimize_scalar(loss, bounds=(0, 1), method="bounded").fun
        best = max(best, -inner, -loss(0.0))
    return best


def every_step(ds, **options):
    """A small result of each step but `blups`, whose random term would slow every refit."""
    ds = ds.spatlm.describe().spatlm.select(**{"kappa": [0.5, 1.5]} | options)
    ds = ds.spatlm.variogram(permutations=9).spatlm.lr_test().spatlm.cross_validate()
    ds = ds.spatlm.anova().spatlm.intervals()
    if factors := [name.split("[T.")[0] for name in ds.parameter.values if "[T." in name]:
        ds = ds.spatlm.means(factors[0])
    ds = ds.spatlm.optimum("a", 2, 1)
    ds = ds.spatlm.influence(simulations=39, seed=1).spatlm.deletion().spatlm.bootstrap(4, seed=1)
    ds = ds.spatlm.predict(spacing=200).spatlm.zones(3).spatlm.exceedance(2).spatlm.average()
    ds = ds.spatlm.prescribe({"p": {"rate": "abs(z)", "units": "kg/ha", "price": 2}})
    return ds.spatlm.simulate(2, seed=1, parameters="held").spatlm.plan(2)


@cache
def analysed():
    """One field with a factor after `every_step`, for tests that leave it as it is."""
    return every_step(with_factor(simulate(30, seed=4)))


def covariance_at(correlation, nugget, sill, reach, others=None):
    """The core's covariance with one structure, and any other parameters at these values."""
    others = others or {}
    model = Model(correlation, others=tuple(others))
    return model.covariance({NUGGET: nugget, SILL: sill, RANGE: reach} | others)


def field_of(ds, levels=()):
    points, design, y = arrays(ds)
    return Field.of(Rows(points, levels), design, y)
