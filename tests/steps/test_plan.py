"""Sampling plans, against dense kriging that shares no code with geoxr."""

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.spatial.distance import cdist

import geoxr
from geoxr.core.decisions.sampling import planner
from geoxr.results import record
from geoxr.steps import plan as step
from tests.benchmarks.calibration import plans
from tests.fields import lattice, simulate
from tests.said import refused

SQUARE = shapely.box(0, 0, 1000, 1000)
HELD = {"nugget": 0.2, "partial_sill": 0.8, "range": 200.0}


def points(ds, prefix=""):
    return np.column_stack([ds[f"{prefix}x"], ds[f"{prefix}y"]])


def cells(ds):
    x, y = np.meshgrid(ds.grid_x, ds.grid_y)
    return np.column_stack([x.ravel(), y.ravel()])[ds.pred_mean.notnull().values.ravel()]


def error_covariance(sites, places, nugget, sill, reach):
    """Of ordinary kriging."""
    ties = np.vstack([sill * np.exp(-cdist(sites, places) / reach), np.ones(len(places))])
    system = np.ones((len(sites) + 1,) * 2)
    system[:-1, :-1] = sill * np.exp(-cdist(sites, sites) / reach) + nugget * np.eye(len(sites))
    system[-1, -1] = 0
    return sill * np.exp(-cdist(places, places) / reach) - ties.T @ np.linalg.solve(system, ties)


@pytest.fixture(scope="module")
def mapped():
    fit = simulate(40).spatlm.fit("z ~ 1", fixed=HELD)
    return fit.spatlm.predict(spacing=62.5, boundary=SQUARE)


@pytest.fixture(scope="module")
def planned(mapped):
    return mapped.spatlm.plan(10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "response", "spacing"),
    [
        ("meuse", "log(zinc)", 100),
        ("oxford", "OM", 50),
        ("wheat", "yield", 1.5),
        ("cook", "yield", 28),
    ],
)
def test_it_gains_as_much_as_the_best_site_one_at_a_time(name, response, spacing):
    ds = geoxr.datasets.load(name)
    fit = (ds.sel(year=1999) if name == "cook" else ds).spatlm.fit(f"{response} ~ 1")
    ds, model = fit.spatlm.predict(spacing=spacing).spatlm.plan(20), fit.fit_estimate.values[1:]
    sites = points(ds)[ds.fit_used.values]
    left = error_covariance(sites, cells(ds), *model)
    for _ in range(20):
        sizes = left.diagonal() + model[0]
        best = (np.square(left).sum(axis=0) / sizes).argmax()
        left = left - np.outer(left[best], left[best]) / sizes[best]
    ours = error_covariance(np.vstack([sites, points(ds, "plan_")]), cells(ds), *model)
    assert ours.trace() <= left.trace() * (1 + 1e-9)


@pytest.mark.parametrize("keep", [True, False])
def test_the_curve_is_that_of_kriging_from_the_most_useful_samples(mapped, keep):
    ds = mapped.spatlm.plan(10, keep=keep)
    assert ds.plan_count.values.tolist() == list(range(0 if keep else 2, 11))
    for count in ds.plan_count.values[::2]:
        new = points(ds, "plan_")[ds.plan_rank.values <= count]
        sites = np.vstack([points(ds), new]) if keep else new
        variance = error_covariance(sites, cells(ds), *HELD.values()).diagonal().mean() + 0.2
        assert ds.plan_error.sel(plan_count=count) == pytest.approx(variance**0.5, rel=1e-5)
    assert ds.plan_error[-1] < ds.plan_grid_error[-1]
    assert ds.plan_least_error == pytest.approx(0.2**0.5)


def test_the_effective_size_is_that_of_the_correlation_matrix(planned):
    correlation = 0.8 * np.exp(-cdist(points(planned), points(planned)) / 200) + 0.2 * np.eye(40)
    assert planned.plan_effective_size == pytest.approx(np.linalg.inv(correlation).sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("z ~ x + y", {"anisotropy": (30, 0.5)}),
        ("z ~ 1", {"structures": 2, "fixed": HELD | {"partial_sill_2": 0.3, "range_2": 700}}),
        ("z ~ (1 | g)", {"fixed": HELD | {"variance[g]": 0.3}}),
        ("z ~ 1", {"error_sd": "0.5 + 0 * x"}),
        ("z ~ 1", {"neighbors": 39}),
    ],
    ids=["trend", "structures", "random", "known error", "Vecchia"],
)
def test_the_map_then_has_the_promised_variance(formula, options):
    def mapped(places):
        z, g = np.sin(places[:, 0] / 150), np.arange(len(places)) % 4
        # A new sample's level is not known, so each has one of its own.
        g = np.where(np.arange(len(places)) < 30, g, 100 + np.arange(len(places)))
        ds = geoxr.campaign({"x": places[:, 0], "y": places[:, 1], "z": z, "g": g})
        fit = ds.spatlm.fit(formula, **{"fixed": HELD} | options)
        return fit.spatlm.predict(spacing=100, boundary=SQUARE)

    ds = mapped(sites := points(simulate(30))).spatlm.plan(5)
    after = mapped(np.vstack([sites, points(ds, "plan_")]))
    expected = [np.sqrt((each.pred_sd**2).mean()) for each in (ds, after)]
    np.testing.assert_allclose(ds.plan_error[[0, -1]], expected, rtol=1e-5)


def test_a_log_has_its_error_in_own_units(mapped):
    ds = simulate(40)
    fit = ds.assign(z=np.exp(ds.z)).spatlm.fit("log(z) ~ 1", fixed=HELD)
    ds = fit.spatlm.predict(spacing=62.5, boundary=SQUARE).spatlm.plan(10)
    sites = np.vstack([points(ds), points(ds, "plan_")])
    left = error_covariance(sites, cells(ds), *HELD.values()).diagonal() + 0.2
    square = np.exp(2 * ds.pred_mean + 2 * ds.pred_sd**2).values.ravel() * (1 - np.exp(-left))
    assert ds.plan_error[-1] == pytest.approx(square.mean() ** 0.5, rel=1e-4)


@pytest.mark.slow
def test_a_large_map_of_many_sites_is_searched_in_part_and_loses_little(monkeypatch):
    sites = np.random.default_rng(0).random((300, 2)) * [600, 1000]
    fit = simulate(points=sites).spatlm.fit("z ~ 1", fixed=HELD)
    ds = fit.spatlm.predict(spacing=40, boundary=SQUARE)
    best = ds.spatlm.plan(8).plan_error.values
    monkeypatch.setattr(step, "FULL", planner.Effort(1000, 120, 100, 1.5e5, refined=True))
    quick = ds.spatlm.plan(8)
    left = error_covariance(np.vstack([sites, points(quick, "plan_")]), cells(ds), *HELD.values())
    real = (left.diagonal().mean() + 0.2) ** 0.5
    assert best[0] - real > 0.97 * (best[0] - best[-1])
    assert quick.plan_error[-1] == pytest.approx(real, rel=0.02)


def test_samples_are_inside_the_boundary_and_clear_of_its_edge():
    area = SQUARE.difference(shapely.Point(500, 500).buffer(260))
    fit = simulate(points=lattice(5, 60.0)).spatlm.fit("z ~ 1", fixed=HELD)
    ds = fit.spatlm.predict(spacing=65, boundary=area).spatlm.plan(60)
    assert shapely.contains_xy(area.buffer(-8), points(ds, "plan_")).all()
    assert len(np.unique(points(ds, "plan_"), axis=0)) == 60


@pytest.mark.slow
def test_an_error_gives_the_smallest_count_that_reaches_it(mapped, planned):
    goal = planned.plan_error.item(-1) + 1e-6
    found = mapped.spatlm.plan(error=goal)
    xr.testing.assert_equal(found.plan_x, planned.plan_x)
    assert mapped.spatlm.plan(9).plan_error[-1] > goal
    enough = mapped.spatlm.plan(error=5)
    assert enough.sizes["plan_sample"] == 0
    assert enough.spatlm.summary()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"correlated": "response"}], ids=str)
def test_one_plan_serves_responses_whatever_their_units(options):
    ds = simulate(30, nugget=0.1)
    ds["w"] = ds.z + simulate(points=points(ds), seed=1, nugget=0.1).z

    def plan(scale):
        fit = ds.assign(w=scale * ds.w).spatlm.fit(
            "cbind(z, w) ~ 1", fixed={"range": 200}, **options
        )
        return fit.spatlm.predict(spacing=125, boundary=SQUARE).spatlm.plan(4)

    one, other = plan(1), plan(1000)
    assert (one.plan_x.dims, one.plan_error.dims) == (("plan_sample",), ("response", "plan_count"))
    xr.testing.assert_equal(one.plan_x, other.plan_x)
    np.testing.assert_allclose(other.plan_error, one.plan_error * [[1], [1000]], rtol=1e-3)
    today = np.sqrt((one.pred_sd**2).mean(["grid_x", "grid_y"]))
    np.testing.assert_allclose(one.plan_error[:, 0], today)
    if not options:
        goal = one.plan_error.sel(response="w").item(-1) + 1e-6
        assert one.spatlm.plan(error={"w": goal}).sizes["plan_sample"] == 4


@pytest.mark.slow
def test_the_promised_error_comes_true_after_sampling_and_refitting():
    assert plans.promised_and_real({}, 4)["Ratio"] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_thinning_by_the_plan_beats_thinning_at_random(shared):
    ds = geoxr.open_campaign(shared / "data" / "external" / "responses" / "bahia.csv")
    own, others = plans.thinned(ds, "Clay_target", 60, 8)
    assert own < others.mean()


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({}, "plan.count_or_error"),
        ({"count": 3, "error": 1}, "plan.count_or_error"),
        ({"count": 0}, "argument.bad_whole_number"),
        ({"count": 3, "keep": "no"}, "plan.bad_keep"),
        ({"count": 257}, "plan.more_than_places"),
        ({"count": 1, "keep": False}, "plan.too_few"),
        ({"error": 0.44}, "plan.nugget_forbids"),
        ({"error": {"P": 1}}, "plan.unknown_response"),
    ],
)
def test_a_wrong_request_is_refused(mapped, options, code):
    with refused(code):
        mapped.spatlm.plan(**options)


def test_an_error_that_all_the_places_do_not_reach_is_refused(mapped):
    with refused("plan.out_of_reach", most=16):
        mapped.spatlm.predict(spacing=250, boundary=SQUARE).spatlm.plan(error=0.46)


def test_noise_gives_nothing_to_plan_from():
    ds = simulate(60, sill=0).spatlm.fit().spatlm.predict(simulate(9))
    with refused("plan.no_dependence"):
        ds.spatlm.plan(3)


@pytest.mark.slow
def test_an_analysis_stores_and_advises_what_twenty_more_would_gain():
    ds = geoxr.datasets.load("meuse")
    skip = "select,bootstrap,intervals,influence,tests,variogram,cross_validate,zones"
    ds = geoxr.analyze(ds, "log(zinc) ~ 1", spacing=100, skip=skip)
    errors = ds.spatlm.plan(20).plan_error.values
    stored = record.require(ds, "predict")["more_samples"]
    assert stored == {"count": 20, "gain": pytest.approx(1 - errors[-1] / errors[0], abs=0.015)}
    assert "plan.more_samples" in ds.spatlm.table("notices").code.values


@pytest.mark.slow
def test_one_sample_does_not_mend_an_interpolated_factor_everywhere():
    x, y = np.random.default_rng(1).uniform(0, 1000, (2, 60))
    soil = np.where(np.sin(x / 130) + np.cos(y / 170) > 0, "a", "b")
    z = 2.0 * (soil == "a") + 0.4 * np.sin(x / 90 + y / 200)
    fixed = {"nugget": 0.05, "partial_sill": 0.1, "range": 150}
    fit = geoxr.campaign({"x": x, "y": y, "soil": soil, "z": z}).spatlm.fit("z ~ soil", fixed=fixed)
    errors = fit.spatlm.predict(spacing=80, boundary=SQUARE).spatlm.plan(1).plan_error
    assert 0.97 < errors[1] / errors[0] < 1
