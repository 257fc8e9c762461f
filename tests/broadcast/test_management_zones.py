import numpy as np
import pytest

from geoxr.broadcast.labels import slices
from geoxr.core.clustering import clusters
from geoxr.report.summary import sections
from tests.farms import reopened, seasons
from tests.said import refused, warned

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def mapped():
    return seasons(30, missing=0).spatlm.fit("cbind(z, w) ~ 1").spatlm.predict(spacing=70)


@pytest.fixture(scope="module")
def zoned(mapped):
    return mapped.spatlm.zones(3, method="kmeans")


def test_planted_clusters_are_found_whatever_the_units():
    generator = np.random.default_rng(0)
    truth = generator.integers(3, size=6000)
    maps = np.array([[0, 1, 2], [0, 2, 2.5], [7, 7, 7]])[:, truth]
    maps[:2] += generator.normal(0, 0.05, (2, 6000))
    np.testing.assert_array_equal(clusters(maps * [[1], [1e6], [0.1]], 3), truth + 1)
    assert set(clusters(np.ones((2, 9)), 3)) == {1}


def test_each_cell_is_in_the_zone_whose_standardized_means_are_nearest(zoned):
    grid = ["grid_x", "grid_y"]
    assert set(zoned.zone_class.dims) == set(grid)
    assert zoned.zone_mean.dims == ("response", "year", "zone_number")
    gaps = ((zoned.pred_mean - zoned.zone_mean) / zoned.pred_mean.std(grid)) ** 2
    nearest = gaps.sum(["year", "response"], skipna=False).idxmin("zone_number")
    np.testing.assert_array_equal(nearest, zoned.zone_class)
    means = zoned.pred_mean.where(zoned.zone_class == zoned.zone_number).mean(grid)
    np.testing.assert_allclose(zoned.zone_mean, means)
    assert zoned.zone_percent.sum() == pytest.approx(100)


def test_later_steps_continue_from_the_zones(zoned, tmp_path):
    stored = reopened(zoned, tmp_path)
    stored.spatlm.validate()
    averaged = stored.spatlm.average("zones")
    np.testing.assert_allclose(averaged.average_mean, zoned.zone_mean)
    for shown in (stored, slices.unpacked(stored.sel(year=2001, response="z"))):
        assert "kriging.clusters" in set(shown.spatlm.table("notices")["code"])
    figures = sections(stored)["zones"].findings[0].figures
    assert (figures["maps"], figures["count"]) == (6, 3)
    legend = stored.spatlm.plot.zones().axes.get_legend()
    assert [text.get_text()[:6] for text in legend.texts] == ["zone 1", "zone 2", "zone 3"]


def test_one_map_is_cut_into_intervals(mapped):
    one = mapped.sel(year=2001, response="z").spatlm.zones(4, method="kmeans")
    assert (one.zone_upper.values[:-1] < one.zone_lower.values[1:]).all()
    assert one.attrs["geoxr_format_version"] == 2


def test_specks_are_merged_and_limits_refused(mapped):
    with warned("zones.fewer_zones", count=1, asked=3):
        assert mapped.spatlm.zones(3, method="kmeans", min_area=1e9).sizes["zone_number"] == 1
    with refused("zones.kmeans_takes_count"):
        mapped.spatlm.zones([7, 8], method="kmeans")


def test_a_map_that_repeats_counts_once(mapped, zoned):
    repeated = mapped.isel(year=[0, 0, 0, 1, 2]).assign_coords(year=range(5))
    again = repeated.spatlm.zones(3, method="kmeans")
    np.testing.assert_array_equal(again.zone_class, zoned.zone_class)


def test_a_shapefile_says_which_cut_name_is_which(zoned, tmp_path):
    with warned("export.names_cut"):
        zoned.spatlm.export(tmp_path / "zones.shp")
