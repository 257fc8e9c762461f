import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose
from shapely import Point, box

import geoxr
from geoxr.core.simulation import averages
from tests.dense_kriging import dense_kriging
from tests.fields import simulate
from tests.said import refused, warned

pytestmark = pytest.mark.slow

FIXED = {"nugget": 0.3, "partial_sill": 0.7, "range": 250.0}
BLOCKS = json.loads((Path(__file__).parents[1] / "reference" / "blocks.json").read_text())
HALVES = {"west": box(0, 0, 500, 1000), "east": box(500, 0, 1000, 1000)}


def grid(axis):
    return xr.Dataset({"a": (("y", "x"), np.add.outer(axis, -axis) / 500)}, {"x": axis, "y": axis})


def cells(at):
    return at.to_dataframe(["y", "x"]).reset_index()


def test_blocks_agree_with_gstat():
    fitted = geoxr.datasets.load("meuse")
    fitted = fitted.assign(z=np.log(fitted.zinc)).spatlm.fit("z ~ 1", fixed=BLOCKS["fixed"])
    for x, y, mean, sd in zip(*(BLOCKS[key] for key in ("x", "y", "mean", "sd")), strict=True):
        square = box(x - 200, y - 200, x + 200, y + 200)
        found = fitted.spatlm.predict(spacing=20, boundary=square).spatlm.average()
        assert_allclose([found.average_mean, found.average_sd], [[mean], [sd]], rtol=1e-6)
        assert_allclose(found.average_upper - mean, 1.959964 * sd, rtol=1e-5)
        assert found.average_size == pytest.approx(16)


@pytest.mark.parametrize("form", ["even", "uneven", "points"])
def test_areas_agree_with_the_dense_formula(field, form):
    at = grid(np.linspace(50, 950, 10) if form != "uneven" else np.array([50, 99, 400, 700, 950.0]))
    table, fitted = cells(at), field.spatlm.fit(fixed=FIXED)
    found = fitted.spatlm.predict(table if form == "points" else at).spatlm.average(HALVES)
    mean, covariance = dense_kriging(field, table, *FIXED.values())
    sizes = np.outer(np.gradient(at.y), np.gradient(at.x)).ravel()
    for name, inside in [("west", table.x < 500), ("east", table.x > 500)]:
        weights, own = sizes * inside / (sizes @ inside), found.sel(average_area=name)
        assert own.average_mean == pytest.approx(weights @ mean)
        assert own.average_sd == pytest.approx(np.sqrt(weights @ covariance @ weights))


def test_after_a_log_the_sd_is_the_lognormal_one(field):
    at, ds = grid(np.linspace(50, 950, 10)), field.assign(K=np.exp(field.z / 2))
    fixed = {"nugget": 0.1, "partial_sill": 0.2, "range": 250.0}
    found = ds.spatlm.fit("log(K) ~ a", fixed=fixed).spatlm.predict(at).spatlm.average()
    mean, covariance = dense_kriging(ds.assign(z=ds.z / 2), cells(at), *fixed.values())
    each = np.exp(mean + (covariance.diagonal() + 0.1) / 2) / 100
    assert found.average_mean == pytest.approx(each.sum())
    assert found.average_sd == pytest.approx(np.sqrt(each @ np.expm1(covariance) @ each), rel=0.06)
    assert found.average_upper - each.sum() > each.sum() - found.average_lower > 0


@pytest.mark.parametrize("formula", ["z ~ a", "z ~ 1 + (1 | block)"])
def test_thinned_realizations_agree_with_the_formula(field, monkeypatch, formula):
    block = np.arange(60) % 4
    ds = field.assign(a=field.a + field.x / 300, block=("site", block), z=field.z + block)
    held = {"block": 1} if "|" in formula else None
    mapped = ds.spatlm.fit(formula, anisotropy=(40, 0.4)).spatlm.predict(
        spacing=15, covariates=held
    )
    exact = mapped.spatlm.average(HALVES)
    for name, value in {"_PAIRS": 0, "_TARGETS": 0, "_TARGETS_PER_SITE": 0}.items():
        monkeypatch.setattr(averages, name, value)
    drawn = mapped.spatlm.average(HALVES)
    assert_allclose(drawn.average_mean, exact.average_mean)
    assert_allclose(drawn.average_sd, exact.average_sd, rtol=0.07)


@pytest.fixture(scope="module")
def zoned(field):
    mapped = geoxr.campaign(field, crs=32722).spatlm.fit("z ~ 1").spatlm.predict(spacing=100)
    return mapped.spatlm.zones(3)


def test_zones_add_up_to_the_map_and_take_their_averages_with_them(zoned):
    found, whole = zoned.spatlm.average("zones"), zoned.spatlm.average()
    assert_allclose(found.average_size, zoned.zone_area)
    assert_allclose(np.average(found.average_mean, weights=found.average_size), whole.average_mean)
    assert "average_mean" not in found.spatlm.zones(2)
    assert "average_mean" in whole.spatlm.zones(2)


@pytest.mark.parametrize("suffix", [None, ".gpkg", ".geojson"])
def test_polygons_are_labelled_and_projected(zoned, suffix, tmp_path):
    columns = {"farm": ["a", "a"], "name": list(HALVES)}
    areas = gpd.GeoDataFrame(columns, geometry=list(HALVES.values()), crs=32722).to_crs(32723)
    if suffix:
        areas.to_file(areas := tmp_path / f"areas{suffix}")
    found, plain = zoned.spatlm.average(areas), zoned.spatlm.average(HALVES)
    xr.testing.assert_allclose(found.average_sd, plain.average_sd)


def test_areas_off_the_map_are_named(zoned):
    with warned("average.some_empty", areas=[2]):
        found = zoned.spatlm.average([HALVES["west"], box(5000, 0, 6000, 900)])
    assert found.average_mean.isnull().values.tolist() == [False, True]
    with warned("average.partly_mapped", areas=[1]):
        zoned.spatlm.average(box(0, 0, 5000, 900))
    with refused("average.all_empty"):
        zoned.spatlm.average(box(5000, 0, 6000, 900))
    with refused("boundary.area_is_no_polygon"):
        zoned.spatlm.average([Point(1, 1)])


def test_each_decision_is_exported_and_shown(zoned, tmp_path):
    ds = zoned.spatlm.exceedance([2, 2.5]).spatlm.simulate(3, seed=1)
    wanted = ["pred_response_mean", "exceedance", "simulate"]
    with rasterio.open(ds.spatlm.export(tmp_path / "map.tif", wanted)) as raster:
        expected = [ds.pred_response_mean, *ds.exceedance_probability, *ds.sim_value]
        assert_allclose(raster.read()[:, ::-1], expected)
        assert raster.descriptions[2] == "chance that z is above the threshold: 2.5"
    table = pd.read_csv(ds.spatlm.export(tmp_path / "map.csv", wanted))
    row = table.iloc[7]
    cell = ds.sel(grid_x=row.x, grid_y=row.y, method="nearest")
    assert len(table) == ds.pred_mean.count()
    assert row["exceedance_probability_2.5"] == pytest.approx(cell.exceedance_probability[1].item())
    for areas in (None, HALVES, "zones"):
        found = ds.spatlm.average(areas)
        layer = gpd.read_file(found.spatlm.export(tmp_path / "means.gpkg", "average"))
        table = pd.read_csv(found.spatlm.export(tmp_path / "means.csv", "average"))
        assert_allclose([layer["upper"], table["upper"]], [found.average_upper] * 2)
    assert_allclose(layer.area / 1e4, found.average_size)
    assert_allclose(found.spatlm.plot.average().get_offsets()[:, 0], found.average_mean)
    mesh = found.spatlm.plot.exceedance(2.5)
    assert_allclose(mesh.get_array().filled(np.nan), ds.exceedance_probability[1])
    assert len(found.spatlm.plot.realizations()) == 3
    assert_allclose(found.spatlm.table("simulate")["mean"], ds.sim_value.mean(["grid_x", "grid_y"]))
    shares = found.spatlm.table("exceedance")["expected_above"]
    assert_allclose(shares, ds.exceedance_probability.mean(["grid_x", "grid_y"]))
    with refused("export.no_such_map", name="average"):
        found.spatlm.export(tmp_path / "map.tif", "average")


def test_a_long_tail_gives_the_quantiles_of_the_realizations():
    ds = simulate(30, 1, nugget=0.1, sill=8.0)
    mapped = ds.assign(z=np.exp(ds.z)).spatlm.fit("log(z) ~ 1").spatlm.predict(spacing=50)
    boxes = {k: box(200 * k, 400, 200 * k + 200, 600) for k in range(1, 4)}
    found = mapped.spatlm.average(boxes)
    drawn = mapped.spatlm.simulate(4000, seed=1, parameters="held").sim_value
    for at, area in enumerate(boxes.values()):
        left, bottom, right, top = area.bounds
        inside = drawn.sel(grid_x=slice(left, right), grid_y=slice(bottom, top))
        lower = inside.mean(["grid_x", "grid_y"]).quantile(0.025).item()
        assert found.average_lower[at] == pytest.approx(lower, rel=0.2)


def test_the_zones_intervals_carry_the_doubt_about_the_covariance():
    fitted = simulate(30, seed=3).spatlm.fit("z ~ 1")
    zoned = fitted.spatlm.predict(grid(np.linspace(50, 950, 10))).spatlm.zones(3)
    found, drawn = zoned.spatlm.average("zones"), zoned.spatlm.simulate(2000, seed=1, noise=False)
    means = drawn.sim_value.groupby(zoned.zone_class).mean().transpose("realization", ...)
    lower, upper = np.quantile(means, [0.025, 0.975], axis=0)
    held = 1.959964 * found.average_sd
    slack = 0.12 * (upper - lower)
    assert (abs(found.average_lower - np.minimum(lower, found.average_mean - held)) < slack).all()
    assert (abs(found.average_upper - np.maximum(upper, found.average_mean + held)) < slack).all()
    assert ((found.average_upper - found.average_lower) > 2.1 * held)[[0, 2]].all()
