import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geoxr
from geoxr.results.prediction import MapError
from tests.fields import lattice, simulate
from tests.said import refused, stored, warned

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "error::geoxr.errors.GeoxrWarning",
        "ignore:The practical range",
        "ignore:With 56 coefficients",
    ),
]


def as_given(mapped):
    """The same map from its interpolated covariates, as if they had been measured."""
    names = {k: k.removeprefix("pred_covariate_") for k in mapped if "pred_covariate_" in k}
    grid = {new: (("y", "x"), mapped[old].values) for old, new in names.items()}
    return mapped.spatlm.predict(
        xr.Dataset(grid, {"x": mapped.grid_x.values, "y": mapped.grid_y.values})
    )


def headline(ds):
    return MapError.of(ds).rmse if "pred_mean" in ds else ds.cv_score.sel(score="rmse").item()


def test_a_linear_covariate_adds_its_slope_squared_times_its_variance():
    ds = simulate(80, 1)
    fitted = ds.assign(b=ds.z, z=ds.z + simulate(80, 1).a).spatlm.fit("z ~ b")
    mapped = fitted.spatlm.predict(spacing=100)
    given, own = as_given(mapped), fitted.spatlm.fit("b ~ 1").spatlm.predict(spacing=100)
    added = (fitted.fit_estimate.sel(parameter="b").item() * own.pred_sd) ** 2
    assert_allclose(mapped.pred_mean, given.pred_mean)
    for name in ("pred_sd", "pred_signal_sd"):
        assert_allclose(mapped[name] ** 2 - given[name] ** 2, added, rtol=1e-4)


def test_a_factor_adds_most_where_its_level_is_in_doubt():
    ds = simulate(points=lattice(12, 80.0), seed=2)
    ds = ds.assign(soil=("site", np.where(ds.x > 440, "clay", "sand")), z=ds.z + 5 * (ds.x > 440))
    mapped = ds.spatlm.fit("z ~ soil").spatlm.predict(spacing=20)
    added = (mapped.pred_sd**2 - as_given(mapped).pred_sd ** 2).mean("grid_y")
    edge, inside = (added.sel(grid_x=x, method="nearest") for x in (440, 120))
    assert edge > 4 * inside > 0


def test_the_headline_is_the_error_of_the_map_that_is_shown():
    fitted = (
        geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ log(lead)").spatlm.cross_validate()
    )
    mapped = fitted.spatlm.predict(spacing=100)
    assert headline(fitted) == pytest.approx(0.13, abs=0.005)
    assert headline(mapped) == pytest.approx(0.43, rel=0.05)
    assert MapError.of(mapped).covariates_are_idle
    assert headline(as_given(mapped)) == pytest.approx(headline(fitted))
    assert 0.92 < fitted.spatlm.cross_validate("mapped").cv_score.sel(score="coverage") < 0.98


def test_a_covariate_that_helps_is_not_talked_down():
    ds = simulate(points=lattice(10, 100.0), seed=2)
    ds = ds.assign(soil=("site", np.where(ds.x > 440, "clay", "sand")))
    ds = ds.assign(z=ds.z + 9 * (ds.x > 440))
    assert not MapError.of(ds.spatlm.fit("z ~ soil").spatlm.predict(spacing=50)).covariates_are_idle


def test_the_headline_of_transects_has_the_gaps_between_them():
    along = np.arange(0, 1000, 8.0)
    points = np.array([(x, y) for x in along for y in (0.0, 250.0, 500.0, 750.0)])
    places = np.random.default_rng(0).random((600, 2)) * [1000, 750]
    ds = simulate(points=np.vstack([points, places]), seed=3, nugget=0.02, reach=100)
    ds = ds.assign(z=ds.z - ds.a / 2)
    fitted = ds.isel(site=slice(500)).spatlm.fit("z ~ 1")
    error = (
        fitted.spatlm.predict({"x": places[:, 0], "y": places[:, 1]}).pred_mean - ds.z.values[500:]
    )
    real = np.sqrt((error**2).mean().item())
    assert headline(fitted.spatlm.cross_validate()) < 0.6 * real
    assert headline(fitted.spatlm.predict(spacing=20)) == pytest.approx(real, rel=0.15)


@pytest.fixture(scope="module")
def trial():
    return geoxr.datasets.load("wheat").spatlm.fit("yield ~ variety")


def test_interpolated_varieties_are_warned_of(trial):
    with warned("map.treatment_interpolated", name="variety", rate=False):
        trial.spatlm.predict(spacing=2)


def test_a_held_level_gives_the_map_of_that_level(trial):
    held = trial.spatlm.predict(spacing=2, covariates={"variety": "LANCER"})
    grid = held.pred_mean.stack(cell=["grid_y", "grid_x"]).dropna("cell")
    places = {"x": grid.grid_x.values, "y": grid.grid_y.values}
    given = trial.spatlm.predict(places | {"variety": ["LANCER"] * grid.size})
    assert_allclose(grid, given.pred_mean)
    listed = trial.spatlm.predict(places, covariates=[{"variety": "LANCER"}])
    assert_allclose(listed.pred_sd, given.pred_sd)
    (value,) = stored(held, "predict")["map.holds"].figures["values"]
    assert value.figures == {"name": "variety", "value": "LANCER"}


def test_a_held_number_and_a_source_go_together():
    field = simulate(60, 4)
    fitted = field.assign(b=field.x / 500 + field.a**2).spatlm.fit("z ~ a * b")
    axis = np.arange(5.0, 1000, 10)
    source = xr.DataArray(np.ones((100, 100)), {"y": axis, "x": axis}, name="b")
    both = fitted.spatlm.predict(spacing=200, covariates=[source, {"a": "0.5"}])
    held = fitted.spatlm.predict(spacing=200, covariates={"a": 0.5, "b": 1})
    assert_allclose(both.pred_sd, held.pred_sd)
    assert_allclose(both.pred_mean, held.pred_mean)


@pytest.mark.parametrize(
    ("held", "code", "figures"),
    [
        ({"variety": "lancet"}, "map.held_unknown_level", {"level": "lancet"}),
        ({"x": 1}, "map.held_not_a_covariate", {"covariates": ["variety"]}),
    ],
)
def test_bad_held_values(trial, held, code, figures):
    with refused(code, **figures):
        trial.spatlm.predict(covariates=held)


@pytest.mark.parametrize("held", [None, {"a": 0.0}])
def test_cross_validation_is_the_same_before_and_after_a_map(held):
    ds = simulate(80, 1)
    fitted = ds.assign(b=simulate(80, 1, reach=300).z).spatlm.fit("z ~ a + b")
    with warnings.catch_warnings(action="ignore"):
        mapped = fitted.spatlm.predict(spacing=100, **({"covariates": held} if held else {}))
    before, after = (each.spatlm.cross_validate("mapped") for each in (fitted, mapped))
    assert_allclose(after.cv_error, before.cv_error, rtol=1e-10)
    assert_allclose(after.cv_sd, before.cv_sd, rtol=1e-10)


@pytest.mark.parametrize("wider", ["random", "anisotropy"])
def test_the_map_without_covariates_keeps_the_rest_of_the_model(wider):
    ds, options, term = simulate(120, 3, nugget=0.05), {"anisotropy": (0, 0.2)}, ""
    if wider == "random":
        options, term = {}, " + (1 | g)"
        ds = ds.assign(g=(ds.x // 250).astype(int), z=ds.z + 3 * (ds.x // 250 % 2))
    ds = ds.assign(junk=("site", np.random.default_rng(1).normal(size=120)))
    with warnings.catch_warnings(action="ignore"):
        both, plain = (
            MapError.of(ds.spatlm.fit(each + term, **options).spatlm.predict())
            for each in ("z ~ junk", "z ~ 1")
        )
    assert both.plain == pytest.approx(plain.rmse, rel=1e-4)
