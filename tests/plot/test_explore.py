import numpy as np
import pytest

import geoxr
from geoxr.notices import phrase
from tests.said import refused


def legend_of(artist):
    return [entry.get_text() for entry in artist.axes.get_legend().get_texts()]


def test_the_boxplot_shows_the_response_and_names_its_farthest_outlier(meuse):
    median, *_ = meuse.spatlm.plot.boxplot()
    assert median.get_ydata()[0] == meuse.zinc.median()
    assert median.axes.get_ylabel() == "zinc (mg/kg)"
    assert median.axes.texts[0].get_text() == str(int(meuse.zinc.idxmax()))


def test_the_postplot_has_a_quarter_of_the_known_sites_in_each_colour(meuse):
    dots = meuse.spatlm.plot.postplot("om")
    counts = np.unique(dots.get_facecolors(), axis=0, return_counts=True)[1]
    assert counts.sum() == 153
    assert np.abs(counts - 153 / 4).max() < 3
    assert legend_of(dots)[0] == "1.00 to 5.30"
    assert (dots.axes.get_xlabel(), dots.axes.get_aspect()) == ("x (m)", 1)


def test_a_large_field_is_thinned(assert_legible):
    x, y, z = np.random.default_rng(0).uniform(0, 1000, (3, 100_000))
    dots = geoxr.campaign({"x": x + 5e5, "y": y + 7.2e6, "z": z}).spatlm.plot.postplot()
    assert len(dots.get_offsets()) < 50_000
    assert_legible(dots.figure)


@pytest.mark.parametrize("slope", [0, 1e6])
def test_sites_on_one_line_get_a_view_with_some_breadth(assert_legible, slope):
    along = np.arange(20.0)
    dots = geoxr.campaign({"x": along, "y": slope * along, "z": along % 7}).spatlm.plot.postplot()
    assert_legible(dots.figure)
    assert dots.axes.bbox.size.min() > dots.figure.dpi


def test_a_variable_that_cannot_be_drawn_is_named():
    plot = geoxr.datasets.load("wheat").spatlm.plot
    with refused("plot.not_numeric", name="variety"):
        plot.boxplot("variety")
    with pytest.raises(geoxr.GeoxrError, match="'yield'"):
        plot.boxplot("yeld")


def test_the_variogram_has_its_points_envelope_and_fitted_curve(meuse):
    points, curve = meuse.spatlm.plot.variogram()
    np.testing.assert_array_equal(points.get_ydata(), meuse.variogram_gamma[0])
    nugget, sill, reach = meuse.fit_estimate.values[-3:]
    expected = nugget + sill * (1 - np.exp(-curve.get_xdata() / reach))
    np.testing.assert_allclose(curve.get_ydata(), expected, rtol=1e-6)
    fitted = phrase("plot.curve", covariance="exponential", less=None)
    assert legend_of(points)[1:] == [str(phrase("plot.envelope")), str(fitted)]
    assert points.axes.get_xlabel() == "distance (m)"


def test_another_variable_has_its_directions_and_no_fitted_curve(meuse):
    ds = meuse.spatlm.variogram("lead", directions=[0, 45, 90, 135], permutations=0)
    lines = ds.spatlm.plot.variogram()
    assert legend_of(lines[0]) == ["0°", "45°", "90°", "135°"]
    assert len({line.get_marker() for line in lines}) == 4
    assert lines[0].axes.get_ylabel() == "semivariance ((mg/kg)²)"


def test_a_variogram_without_pairs_still_draws(meuse, assert_legible):
    with pytest.warns(geoxr.GeoxrWarning):
        ds = meuse.spatlm.variogram("lead", bins=[0, 1])
    (points,) = ds.spatlm.plot.variogram()
    assert not len(points.get_xdata())
    assert_legible(points.figure)
