from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import ndimage

import geoxr
from tests.said import refused, stored, warned


@pytest.fixture(scope="module")
def mapped():
    return geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ 1").spatlm.predict(spacing=50)


def test_equal_intervals_with_areas_in_hectares(mapped):
    zoned = mapped.spatlm.zones(4)
    counts, edges = np.histogram(mapped.pred_mean.to_series().dropna(), 4)
    assert_allclose(zoned.zone_lower, edges[:-1])
    assert_allclose(zoned.zone_area, counts / 4)
    assert_allclose(zoned.zone_percent, 100 * counts / counts.sum())
    assert zoned.zone_area.attrs["units"] == "ha"
    assert (zoned.zone_class.isnull() == mapped.pred_mean.isnull()).all()


def test_an_unknown_unit_gives_no_hectares(fitted):
    zoned = fitted.spatlm.predict(spacing=50).spatlm.zones(2, method="quantile")
    assert "units" not in zoned.zone_area.attrs
    assert zoned.zone_area.sum() == 2500 * zoned.pred_mean.count()
    assert_allclose(zoned.zone_percent, 50, atol=0.5)


def test_given_limits_cover_the_whole_map(mapped):
    zoned = mapped.spatlm.zones([5.5, 6.5])
    assert_allclose(zoned.zone_upper, [5.5, 6.5, mapped.pred_mean.max()])
    assert ((zoned.zone_class == 1) == (mapped.pred_mean <= 5.5)).all()


def test_specks_join_their_neighbours(mapped):
    def smallest(zoned):
        patches = (ndimage.label(zoned.zone_class == k)[0].ravel() for k in range(1, 8))
        return np.concatenate([np.bincount(labels)[1:] for labels in patches]).min() / 4

    plain, merged = mapped.spatlm.zones(7), mapped.spatlm.zones(7, min_area=5)
    assert smallest(plain) < 5 <= smallest(merged)
    assert merged.zone_area.sum() == pytest.approx(plain.zone_area.sum())


def test_zones_need_a_map(fitted):
    with refused("results.missing", step="predict"):
        fitted.spatlm.zones()
    with refused("results.not_gridded"):
        fitted.spatlm.predict({"x": [1], "y": [1], "a": [0]}).spatlm.zones()


def test_two_maps_are_compared_on_common_cells_and_limits():
    a = xr.DataArray([[0, 0, 0, 0, 1, 1, 1, 1, 1, 1, np.nan]], dims=("y", "x"))
    b = xr.DataArray([[0, 0, 0, 1, 1, 1, 1, 1, 0, 0, 9]], dims=("y", "x"))
    found = geoxr.compare_maps(a, b, classes=2)
    assert found.error_matrix.values.tolist() == [[3, 1], [2, 4]]
    assert_allclose([found.global_accuracy, found.kappa], [0.7, 0.4])
    assert (found.accuracy_class, found.kappa_class) == ("not similar", "low")


def test_a_map_agrees_with_itself_and_not_with_another_grid(mapped):
    found = geoxr.compare_maps(mapped, mapped.isel(grid_y=slice(None, None, -1)))
    assert (found.kappa, found.accuracy_class, found.kappa_class) == (1, "similar", "high")
    with refused("results.grids_differ"):
        geoxr.compare_maps(mapped, mapped.spatlm.predict(spacing=80))


def test_limits_that_miss_the_map_are_reported_with_their_logs():
    ds = geoxr.open_campaign(Path(__file__).parents[1] / "faults" / "samples.csv")
    logs, plain = (ds.spatlm.fit(f).spatlm.predict(spacing=25) for f in ("log(elev) ~ z", "z ~ 1"))
    with warned("zones.limits_off_scale", mapped="log(elev)", limits=[4.6052, 4.6444, 4.6821]):
        logs.spatlm.zones([100, 104, 108])
    with warned("zones.limits_miss"):
        plain.spatlm.zones([100, 104, 108])
    assert not stored(logs.spatlm.zones(np.log([100, 104, 108])), "zones")
