import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geoxr
from geoxr.core.influence import local_influence
from geoxr.core.model.correlation import Matern, Spherical, SquaredExponential
from geoxr.core.model.rows import Rows
from geoxr.core.solvers.dense import DenseSolver
from geoxr.core.solvers.vecchia import posterior, smoother
from geoxr.core.solvers.vecchia.solver import VecchiaSolver
from geoxr.results.state import State
from tests.fields import covariance_at, held, simulate

pytestmark = pytest.mark.slow

N = 900
RNG = np.random.default_rng(0)
WIDER = RNG.random((3 * N, 2))
LAYOUTS = {
    "scatter": WIDER[:N],
    "transects": np.column_stack([RNG.random(N), np.arange(N) % 6 / 5]),
    "clusters": RNG.random((12, 2))[np.arange(N) % 12] + RNG.normal(0, 0.02, (N, 2)),
    "gap": WIDER[np.hypot(*(WIDER - 0.5).T) > 0.3][:N],
    "line": WIDER[:N] * [1, 0] + [0, 0.5],
    "repeats": np.vstack([WIDER[: N // 10]] * 10),
}
CORRELATIONS = {
    "exponential": Matern(0.5),
    "matern": Matern(2.5),
    "gaussian": SquaredExponential(),
    "spherical": Spherical(),
}
TARGETS = RNG.random((300, 2))


def at(points):
    return Rows(points).targets(points)


def both(layout, model, reach, share, weights=None):
    """The exact smoother and Vecchia's, of four fields drawn from the model."""
    points, correlation = LAYOUTS[layout], CORRELATIONS[model]
    covariance = covariance_at(correlation, share, 1 - share, reach / correlation.practical)
    exact = DenseSolver(Rows(points)).factor(covariance, weights)
    columns = exact.color(np.random.default_rng(1).normal(size=(N, 4)))
    near = VecchiaSolver(Rows(points), 30).factor(covariance, weights)
    return exact.smoother(columns, 1), near.smoother(columns, 1)


def assert_close(exact, near, mean=0.1, sd=0.05):
    (wanted, explained), (found, also) = exact(at(TARGETS)), near(at(TARGETS))
    assert np.mean((found - wanted) ** 2) < mean**2 * wanted.var(axis=0).mean()
    sill = exact.structure.sill
    assert_allclose(np.sqrt(sill - also), np.sqrt(sill - explained), rtol=sd)


@pytest.mark.parametrize("reach", [0.15, 2.0])
@pytest.mark.parametrize("model", CORRELATIONS)
def test_a_noisy_map_is_close_to_the_exact_one(model, reach):
    assert_close(*both("scatter", model, reach, 0.95))


@pytest.mark.parametrize("layout", list(LAYOUTS)[1:])
@pytest.mark.parametrize(
    ("model", "share"), [("exponential", 0.95), ("exponential", 0.001), ("matern", 0.5)]
)
def test_so_is_that_of_an_uneven_layout(layout, model, share):
    assert_close(*both(layout, model, 0.5, share))


def test_sites_keep_their_weights():
    weights = np.exp(np.random.default_rng(2).normal(0, 3, N))
    assert_close(*both("scatter", "exponential", 0.5, 0.95, weights), mean=0.03)


def test_a_smooth_signal_with_little_noise_finds_a_stable_factor():
    assert_close(*both("gap", "gaussian", 0.3, 0.01), sd=0.25)


def test_with_no_stable_factor_the_nearest_sites_make_the_map(monkeypatch):
    monkeypatch.setattr(posterior.Posterior, "settles", lambda *_: False)
    assert_close(*both("scatter", "exponential", 0.3, 0.05))


@pytest.mark.parametrize(
    ("layout", "share", "saved"),
    [("scatter", 0.05, True), ("scatter", 0.95, False), ("clusters", 0.05, False)],
)
def test_a_large_field_saves_the_posterior_only_without_noise_and_gaps(
    layout, share, saved, monkeypatch
):
    monkeypatch.setattr(smoother, "_MANY_SITES", 0)
    exact, near = both(layout, "exponential", 0.5, share)
    assert (near.errors is None) == saved
    assert_close(exact, near)


@pytest.mark.parametrize(("layout", "share"), [("scatter", 0.95), ("gap", 0.01)])
def test_the_map_has_no_seams(layout, share):
    path = np.linspace([0.02, 0.4], [0.98, 0.6], 2000)
    (wanted, _), (found, _) = (each(at(path)) for each in both(layout, "exponential", 1.0, share))
    assert (np.abs(np.diff(found - wanted, axis=0)) < 0.03 * wanted.std(axis=0)).all()


def test_a_place_does_not_depend_on_the_others_or_on_the_process():
    near = both("gap", "exponential", 0.5, 0.9)[1]
    whole, part = near(at(TARGETS)), pickle.loads(pickle.dumps(near))(at(TARGETS[::-37]))
    for all_of_them, some in zip(whole, part, strict=True):
        assert_allclose(some, all_of_them[::-37], rtol=1e-10)
    assert near(at(TARGETS[:0]))[0].shape == (0, 4)


def test_a_column_does_not_depend_on_the_others():
    factor = VecchiaSolver(Rows(LAYOUTS["scatter"]), 30).factor(
        covariance_at(Matern(1.5), 0.9, 0.1, 0.1)
    )
    columns = np.random.default_rng(3).normal(size=(N, 20)) * np.append(0, np.logspace(-9, 9, 19))
    together = factor.smoother(columns, 1)(at(TARGETS))[0]
    assert not together[:, 0].any()
    assert_allclose(
        together[:, 1:2], factor.smoother(columns[:, 1:2], 1)(at(TARGETS))[0], rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
def test_a_raw_yield_monitor_is_mapped_as_by_exact_kriging(shared):
    table = pd.read_csv(shared / "data/external/barley.csv")
    table = table[(table.index % 3 == 0) | (table.Yield > 20)]
    ds = geoxr.campaign({"x": table.X, "y": table.Y, "z": table.Yield})
    near = ds.spatlm.fit(fixed={"nugget": 35.0, "partial_sill": 3.0, "range": 500.0}, neighbors=30)
    exact = ds.spatlm.fit(fixed=held(near), neighbors=None)
    found, wanted = (each.spatlm.predict(spacing=25) for each in (near, exact))
    assert ((found.pred_mean - wanted.pred_mean) ** 2).mean() < 0.1**2 * wanted.pred_mean.var()
    assert_allclose(found.pred_signal_sd, wanted.pred_signal_sd, rtol=0.03)


@pytest.mark.filterwarnings("ignore::geoxr.GeoxrWarning")
def test_a_noisy_anisotropic_map_is_close_to_the_exact_one():
    model = {"fixed": {"nugget": 2.0, "partial_sill": 0.2, "range": 400.0}, "anisotropy": (30, 0.3)}
    wanted, found = (
        simulate(700).spatlm.fit(**model, neighbors=m).spatlm.predict(spacing=50)
        for m in (None, 30)
    )
    assert ((found.pred_mean - wanted.pred_mean) ** 2).mean() < 0.1**2 * wanted.pred_mean.var()
    assert_allclose(found.pred_signal_sd, wanted.pred_signal_sd, rtol=0.03)


def test_the_sites_that_predict_one_place_average_a_large_nugget():
    ds, fixed = simulate(N), {"nugget": 0.95, "partial_sill": 0.05, "range": 300.0}
    exact, near = (State.of(ds.spatlm.fit(fixed=fixed, neighbors=m)).fitted for m in (None, 30))
    curvature = local_influence(exact, ["additive"], ["likelihood"])
    place, design = exact.field.rows.targets(np.array([[500.0, 500.0]])), np.array([1.0, 0.0])
    wanted, found = (
        replace(curvature, fitted=each).at(place, design, slice(None)).values[0, 0, -1]
        for each in (exact, near)
    )
    assert_allclose(found, wanted, atol=0.01 * wanted.max())
