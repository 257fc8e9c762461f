import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import geoxr
from geoxr.core.solvers import dense_kriging
from tests.fields import COVARIANCES, FAMILIES, held, named
from tests.said import refused, stored, warned

pytestmark = pytest.mark.slow

PLACES = {"x": [100.0, 480.0, 950.0], "y": [300.0, 510.0, 20.0], "a": [0.0, 1.0, -2.0]}


def test_kriging_agrees_with_gstat(peers):
    ds, values = peers
    kriging = values["kriging"]
    places = {{values["x"]: "x", values["y"]: "y"}.get(k, k): v for k, v in kriging["at"].items()}
    mapped = ds.spatlm.fit(fixed=kriging["fixed"]).spatlm.predict(places)
    assert_allclose(mapped.pred_mean, kriging["mean"], rtol=1e-6)
    assert_allclose(mapped.pred_sd, kriging["sd"], rtol=1e-6)
    nugget = mapped.pred_sd**2 - mapped.pred_signal_sd**2
    assert_allclose(nugget, kriging["fixed"]["nugget"], atol=1e-9 * mapped.pred_sd.max() ** 2)


def test_the_map_has_no_spike_at_a_site(fitted):
    x, y, a = (fitted[name].values[0] for name in "xya")
    mapped = fitted.spatlm.predict({"x": [x, x + 1e-6], "y": [y, y], "a": [a, a]})
    assert mapped.pred_mean[0] == pytest.approx(mapped.pred_mean[1].item(), rel=1e-6)
    assert mapped.pred_sd[0] == pytest.approx(mapped.pred_sd[1].item(), rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES[1:3], ids=named)
def test_the_t_variance_has_the_posterior_factor(fitted, family):
    gaussian = fitted.spatlm.predict(PLACES)
    heavy = fitted.spatlm.refit(fixed=held(fitted), **family).spatlm.predict(PLACES)
    delta, divisor = float((fitted.fit_whitened**2).sum()), 5 if "df" in family else 3
    assert_allclose(heavy.pred_mean, gaussian.pred_mean)
    assert_allclose(heavy.pred_sd**2, gaussian.pred_sd**2 * (divisor + delta) / (5 + 60 - 2))


def test_the_default_grid_is_masked_to_the_hull(fitted):
    mapped = fitted.spatlm.predict()
    assert mapped.pred_mean.dims == ("grid_y", "grid_x")
    assert 35_000 < mapped.pred_mean.size < 45_000
    hull = shapely.multipoints(np.column_stack([fitted.x, fitted.y])).convex_hull
    inside = shapely.intersects_xy(hull, *np.meshgrid(mapped.grid_x, mapped.grid_y))
    assert (mapped.pred_mean.notnull() == inside).all()


def test_a_boundary_with_a_hole(fitted):
    area = shapely.box(0, 0, 1000, 1000) - shapely.box(400, 400, 600, 600)
    mapped = fitted.spatlm.predict(spacing=100, boundary=area)
    assert int(mapped.pred_mean.count()) == 96
    assert mapped.pred_mean.sel(grid_x=450, grid_y=550).isnull()


def test_covariates_are_interpolated_stored_and_owned_up_to(field):
    ds = field.assign(a=field.a + field.x / 200, g=("site", np.where(field.y > 500, "n", "s")))
    fitted = ds.spatlm.fit("z ~ a + g")
    mapped = fitted.spatlm.predict(spacing=100)
    assert str(stored(mapped, "predict")["map.interpolated"]) in mapped.pred_sd.attrs["comment"]
    cell = mapped.isel(grid_x=4, grid_y=7)
    place = {"x": [float(cell.grid_x)], "y": [float(cell.grid_y)]}
    nearest = int(np.hypot(ds.x - cell.grid_x, ds.y - cell.grid_y).values.argmin())
    assert cell.pred_covariate_g == ds.g[nearest]
    kriged = ds.spatlm.fit("a ~ 1").spatlm.predict(place).pred_mean.item()
    assert cell.pred_covariate_a == pytest.approx(kriged)
    given = fitted.spatlm.predict(place | {"a": [kriged], "g": [cell.pred_covariate_g.item()]})
    assert cell.pred_mean == pytest.approx(given.pred_mean.item())


def test_a_covariate_grid_gives_what_its_cells_give_as_points():
    fitted, grid = geoxr.datasets.load("meuse").spatlm.fit(), geoxr.datasets.load_grid("meuse")
    mapped = fitted.spatlm.predict(grid.transpose("x", "y"))
    cells = grid[["dist"]].to_dataframe(["y", "x"]).dropna().reset_index()[["x", "y", "dist"]]
    values = mapped.pred_mean.values
    assert_allclose(values[np.isfinite(values)], fitted.spatlm.predict(cells).pred_mean)
    assert mapped.pred_mean.attrs["long_name"] == "predicted log(zinc)"


def test_a_bare_grid_suits_a_formula_without_covariates(field):
    grid = xr.Dataset(coords={"x": [0.0, 500.0, 900.0], "y": [700.0, 100.0]})
    assert int(field.spatlm.fit("z ~ x").spatlm.predict(grid).pred_mean.count()) == 6


@pytest.mark.parametrize("model", COVARIANCES, ids=named)
def test_the_compiled_correlation_gives_the_same_map(field, model, monkeypatch):
    fitted = field.spatlm.fit(**model)
    plain = fitted.spatlm.predict(PLACES)
    monkeypatch.setattr(dense_kriging, "_COMPILED_PAIRS", 0)
    xr.testing.assert_allclose(fitted.spatlm.predict(PLACES), plain, rtol=1e-6)


def test_a_point_with_a_missing_covariate_is_reported(fitted):
    with warned("map.missing_values", count=1, total=3):
        mapped = fitted.spatlm.predict(PLACES | {"a": [0, np.nan, 1]})
    assert mapped.pred_mean.isnull().values.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("options", "code", "figures"),
    [
        ({"at": {"x": [1.0], "y": [2.0]}}, "map.lacks_covariate", {"name": "a"}),
        ({"at": PLACES, "spacing": 5}, "map.places_and_spacing", {}),
        ({"spacing": 0}, "argument.bad_number", {"name": "spacing"}),
        ({"spacing": 1e-3}, "limit.too_large", {"limit": 25_000_000}),
        ({"spacing": 1e-320}, "limit.too_large", {"unit": "cells"}),
    ],
)
def test_bad_options(fitted, options, code, figures):
    with refused(code, **figures):
        fitted.spatlm.predict(**options)


def test_places_in_another_unit_or_far_away_do_not_pass_silently():
    fitted = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ 1")
    axes = {"x": ("x", [179.5, 180], {"units": "km"}), "y": ("y", [330.5, 331], {"units": "km"})}
    with refused("places.other_units", axis="x", units="km"):
        fitted.spatlm.predict(xr.Dataset(coords=axes))
    with warned("map.far_away"):
        fitted.spatlm.predict({"x": [330500], "y": [179500]})


def test_longitude_and_latitude_in_a_formula_are_coordinates(field):
    table = {
        "lon": field.x.values / 1e5 - 53,
        "lat": field.y.values / 1e5 - 25,
        "z": field.z.values,
    }
    ds, place = geoxr.campaign(table), {"lon": [-52.99], "lat": [-24.995]}
    degrees, planar = (ds.spatlm.fit(formula) for formula in ("z ~ lon + lat", "z ~ x + y"))
    for options in ({"at": place}, {"spacing": 100}):
        maps = [each.spatlm.predict(**options).pred_mean for each in (degrees, planar)]
        assert_allclose(*maps, atol=1e-3)
    values = [each.spatlm.influence(place).influence_value for each in (degrees, planar)]
    assert_allclose(*values, atol=0.02)
