import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colors import LogNorm

import geoxr
from tests.said import refused

pytestmark = pytest.mark.slow


def test_the_map_puts_each_cell_at_its_place_inside_the_boundary(meuse):
    mesh = meuse.spatlm.plot.map()
    assert isinstance(mesh, QuadMesh)
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), meuse.pred_mean)
    corner = [meuse.grid_x[0] - 20, meuse.grid_y[0] - 20]
    np.testing.assert_array_equal(mesh.get_coordinates()[0, 0], corner)
    assert mesh.colorbar.ax.get_ylabel() == "predicted log(zinc)"
    assert (mesh.axes.get_ylabel(), mesh.axes.get_aspect()) == ("y (m)", 1)
    outline = geoxr.datasets.load_boundary("meuse").exterior.coords
    assert set(map(tuple, mesh.axes.lines[0].get_xydata())) == set(outline)


def test_the_standard_deviation_takes_a_style_and_the_sites_that_inform_it(awkward):
    mesh = awkward.spatlm.plot.map("pred_sd", sites=True, cmap="magma", vmin=0)
    assert (mesh.get_cmap().name, mesh.get_clim()) == ("magma", (0, awkward.pred_sd.max()))
    # One site lacks its covariate, so it informs the map though the fit leaves it out.
    assert len(mesh.axes.collections[1].get_offsets()) == awkward.fit_used.sum() + 1 == 126


def test_an_interpolated_covariate_is_mapped_by_its_name(awkward):
    assert awkward.spatlm.plot.map("a$^$").colorbar.ax.get_ylabel() == r"interpolated a\$^\$"
    with refused("results.unknown_map", name="clay"):
        awkward.spatlm.plot.map("clay")


@pytest.mark.parametrize("count", [1, 3])
def test_predictions_at_points_are_a_scatter(meuse, assert_legible, count):
    ds = meuse.spatlm.predict(meuse[["dist"]].isel(site=slice(count)).to_dataframe())
    dots = ds.spatlm.plot.map()
    assert isinstance(dots, PathCollection)
    np.testing.assert_array_equal(dots.get_array(), ds.pred_mean)
    assert_legible(dots.figure)


def test_a_flat_map_has_one_colour(nugget):
    mesh = nugget.spatlm.plot.map("pred_sd")
    assert np.ptp(mesh.norm(mesh.get_array())) < 1e-6


def test_the_zones_legend_has_the_areas_in_the_colours_of_the_map(meuse):
    mesh = meuse.spatlm.plot.zones()
    legend = mesh.axes.get_legend()
    for number, (entry, patch) in enumerate(zip(legend.texts, legend.get_patches(), strict=True)):
        area = float(entry.get_text().split(": ")[1].split(" ha")[0])
        assert area == pytest.approx(meuse.zone_area[number].item(), rel=0.006)
        assert patch.get_facecolor() == mesh.to_rgba(number + 1)


def test_many_zones_get_a_colour_bar(meuse):
    mesh = meuse.spatlm.zones(40).spatlm.plot.zones()
    assert mesh.axes.get_legend() is None
    assert mesh.colorbar is not None


@pytest.mark.parametrize("norm", [None, "log", LogNorm()])
def test_two_maps_share_their_scale_and_their_view(meuse, assert_legible, norm):
    other = meuse.spatlm.refit(formula="log(zinc * 3) ~ 1").spatlm.predict(spacing=200)
    first, second = meuse.spatlm.plot.compare(other, titles=("$a$", "b"), norm=norm)
    assert first.get_clim() == second.get_clim() == (meuse.pred_mean.min(), other.pred_mean.max())
    assert first.axes.get_xlim() == second.axes.get_xlim()
    assert first.axes.get_title() == r"\$a\$"
    assert_legible(first.figure)


def test_compare_takes_two_axes_two_titles_and_a_dataset(meuse):
    axes, plot = plt.subplots(1, 2)[1], meuse.spatlm.plot
    assert [mesh.axes for mesh in plot.compare(meuse, ax=axes)] == list(axes)
    with refused("plot.needs_two_axes"):
        plot.compare(meuse, ax=axes[0])
    with refused("plot.needs_two_titles"):
        plot.compare(meuse, titles="ab")
    with refused("plot.needs_dataset"):
        plot.compare(meuse.pred_mean)
