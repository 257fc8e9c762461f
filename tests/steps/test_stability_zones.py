"""`zones(method="stability")`, on a farm whose patches are known."""

import json

import numpy as np
import pytest
import xarray as xr

import geoxr
from geoxr.core.stability import HIGH, LOW, MEDIUM, UNSTABLE, Stability
from tests.benchmarks.calibration.stability import AXIS, CELLS, farm, patches
from tests.said import refused


@pytest.fixture(scope="module")
def mapped():
    """Four seasons, each with three crops in strips."""
    points, crops, values = zip(*farm(0, (150, 4, 0.2, 3, "same"), "patches")[0], strict=True)
    columns = {"z": np.array(values), "Crop name": np.take(["maize", "soy", "wheat"], crops)}
    ds = xr.Dataset(
        {name: (("year", "site"), each) for name, each in columns.items()},
        {"year": range(4), "x": ("site", points[0][:, 0]), "y": ("site", points[0][:, 1])},
    )
    fitted = ds.spatlm.fit("z ~ 1", fixed={"range": 100})
    return fitted.spatlm.predict(xr.Dataset(coords={"x": AXIS, "y": AXIS}))


def found(zoned):
    """The share of each planted patch that has its class."""
    classes = zoned.zone_class.transpose("grid_y", "grid_x").values.ravel()
    pairs = zip(patches(CELLS, 70), (LOW, HIGH, UNSTABLE, MEDIUM), strict=True)
    return np.array([np.mean(classes[inside] == number) for inside, number in pairs])


@pytest.mark.slow
def test_planted_patches_are_found_whatever_the_crops(mapped, tmp_path):
    mapped.spatlm.zones(method="stability", min_area=2000).to_netcdf(tmp_path / "zones.nc")
    zoned = geoxr.open_campaign(tmp_path / "zones.nc")
    zoned.spatlm.validate()
    assert found(zoned).min() > 0.75
    assert zoned.zone_name.values.tolist() == ["low", "medium", "high", "unstable"]
    assert zoned.zone_area.sum() == 600**2
    assert (zoned.zone_mean.sel(zone_number=UNSTABLE) * [1, -1, 1, -1] > 0.5).all()
    assert {"seasons.classes", "seasons.several_crops"} <= {*zoned.spatlm.table("notices").code}
    zoned.spatlm.export(tmp_path / "zones.geojson")
    features = json.loads((tmp_path / "zones.geojson").read_text())["features"]
    assert [each["properties"]["name"] for each in features] == zoned.zone_name.values.tolist()


@pytest.mark.slow
def test_a_crop_column_of_another_name_must_be_named(mapped):
    renamed = mapped.rename({"Crop name": "sown"})
    assert found(renamed.spatlm.zones(method="stability")).min() < 0.5
    assert found(renamed.spatlm.zones(method="stability", crop_column="sown")).min() > 0.75


@pytest.mark.slow
def test_what_has_no_stability_is_refused(mapped):
    with refused("seasons.one_season"):
        mapped.sel(year=0).spatlm.zones(method="stability")
    with refused("seasons.own_classes"):
        mapped.spatlm.zones(3, method="stability")
    with refused("seasons.crops_unused"):
        mapped.spatlm.zones(crop_column="Crop name")


def kriged(truth, random, noise=1.0):
    """Each cell from one noisy value of it, where the truth has a variance of 1."""
    values = truth + noise**0.5 * random.normal(size=truth.shape)
    return values / (1 + noise), np.full(truth.shape, (noise / (1 + noise)) ** 0.5)


def test_each_class_is_said_in_error_about_once_in_twenty_cells():
    random = np.random.default_rng(0)
    same = np.tile(random.normal(size=20_000), (5, 1))
    unstable = Stability.of(*kriged(same, random)).classes == UNSTABLE
    assert 0.035 < unstable.mean() < 0.055
    apart = Stability.of(*kriged(random.normal(size=(5, 20_000)), random, 4.0)).classes
    assert 0.035 < np.mean(apart == HIGH) < 0.055
    assert 0.035 < np.mean(apart == LOW) < 0.055


def test_a_cell_needs_two_seasons_and_a_flat_season_does_not_count():
    maps = np.tile(np.linspace(-2, 2, 50), (3, 1))
    maps[1:, 0], maps[0, 1] = np.nan, np.nan
    errors = np.where(np.isnan(maps), np.nan, 0.2)
    classes = Stability.of(maps, errors).classes
    assert classes[[0, 1, 25, 49]].tolist() == [0, LOW, MEDIUM, HIGH]
    maps, errors = (np.vstack([each, np.full(50, 0.3)]) for each in (maps, errors))
    assert (Stability.of(maps, errors).classes[1:] == classes[1:]).all()
